//go:build long

package planner

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/orbitd/orbitd/internal/testkit/testenv"
)

func TestEveryReferenceMission(t *testing.T) {
	for name := range expectations(t) {
		for _, objective := range []Objective{Capacity, Link} {
			t.Run(name+"/"+string(objective), func(t *testing.T) {
				t.Parallel()
				meetReference(t, name, objective)
			})
		}
	}
}

func TestLargerMissionsAgreeWithCBC(t *testing.T) { forEachRandomMission(t, 36, 4, 4) }

func TestTwoHundredSatellites(t *testing.T) {
	m := load(t, testenv.Shared(t, "missions", "jetson-50x10.yaml"))
	for _, s := range m.Constellation.Satellites {
		for _, copied := range []string{"b", "c", "d"} {
			m.Constellation.Satellites = append(m.Constellation.Satellites, Satellite{Name: s.Name + copied, Device: s.Device})
		}
	}
	m.Frame.Grid[0] *= 4
	if _, f := plan(t, m, Options{}); f.Overloaded || f.MaxTiles < 0.99*f.MaxTilesBound {
		t.Errorf("%g tiles of at most %g; warnings: %v", f.MaxTiles, f.MaxTilesBound, f.Warnings)
	}
}

func TestLargerLightMissionsAreTidy(t *testing.T) { lightMissionsAreTidy(t, 45, 4, 4) }

func TestTheReferenceWeatherIsPlannedForItsPeaks(t *testing.T) {
	m := load(t, testenv.Shared(t, "missions", "jetson-flood-weather.yaml"))
	_, f := plan(t, m, Options{Headroom: DefaultHeadroom})
	assert.Less(t, f.Burst.Slowdown, 2.005*1.025, "CBC proves 2.005 the least")

	// On a slow link, a spell that keeps up costs the burst little.
	m.Constellation.LinkRate = 5000
	_, f = plan(t, m, Options{Headroom: DefaultHeadroom})
	assert.Less(t, f.Burst.Slowdown, 2.326*1.025, "CBC proves 2.326 the least")
	assert.Less(t, f.Burst.Spell.Slowdown, 1.005)
}
