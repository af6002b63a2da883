//go:build long

package planning

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/pkg/planner"
)

var asPlanDoes = planner.Options{Objective: planner.Capacity, Headroom: planner.DefaultHeadroom}

func TestTheReferenceDayIsSmallAndTheNextRestartsNothing(t *testing.T) {
	first := planReference(t, "line3.tle", referenceDay, asPlanDoes)
	bytes, worst := first.packedBytes(t), first.worstPixels(t)
	t.Logf("%d bytes packed; footprints within %.2f pixels", bytes, worst)
	assert.Less(t, bytes, 20_000)
	assert.Less(t, worst, 0.5)

	next := planReference(t, "line3-drag.tle", Span{After: first.Plan}, asPlanDoes)
	assert.Equal(t, first.Instances, next.Instances)
}

func TestNewCoverageGroupsStartNoInstance(t *testing.T) {
	arctic := planReference(t, "line3.tle", Span{From: referenceDay.From, For: 10 * time.Minute}, asPlanDoes)
	o := asPlanDoes
	require.Contains(t, Changes(arctic.Plan, planReference(t, "line3.tle", Span{After: arctic.Plan}, o).Plan), "will start")

	KeepRunning(&o, arctic.Plan)
	next := planReference(t, "line3.tle", Span{After: arctic.Plan}, o)
	require.NotEqual(t, arctic.Coverage, next.Coverage)
	assert.NotContains(t, Changes(arctic.Plan, next.Plan), "start")
}
