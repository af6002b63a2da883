package planner

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/planner/internal/bound"
	"github.com/orbitd/orbitd/pkg/planner/internal/missiontest"
	"github.com/orbitd/orbitd/pkg/planner/internal/model"
)

// cbc solves the exported model. The value is NaN if it found no solution.
func cbc(t testing.TB, m *Mission, o Options, seconds float64) (value float64, proved bool) {
	t.Helper()
	problem, answer := filepath.Join(t.TempDir(), "model.lp"), filepath.Join(t.TempDir(), "answer")
	var text bytes.Buffer
	require.NoError(t, ExportLP(&text, m, o))
	require.NoError(t, os.WriteFile(problem, text.Bytes(), 0o600))
	log, err := exec.Command(testenv.Tool(t, "cbc"), problem, "seconds", fmt.Sprint(seconds), "solve", "solution", answer).CombinedOutput()
	require.NoError(t, err, "%s", log)
	solution, err := os.ReadFile(answer)
	require.NoError(t, err, "%s", log)
	status, number, _ := strings.Cut(string(solution), " - objective value ")
	status = strings.ToLower(status)
	if strings.Contains(status, "infeasible") || strings.Contains(status, "no integer") {
		return math.NaN(), strings.Contains(status, "infeasible")
	}
	_, err = fmt.Sscan(number, &value)
	require.NoError(t, err, "%s", solution)
	return math.Abs(value), status == "optimal"
}

// checkPlan runs the independent checker that comes with the reference missions.
func checkPlan(t testing.TB, path string, f *Forecast) {
	t.Helper()
	forecast, err := json.Marshal(f)
	require.NoError(t, err)
	cmd := exec.Command(testenv.Python(t, "yaml"), "-B", testenv.Shared(t, "tools", "check_plan.py"), path)
	cmd.Stdin = bytes.NewReader(forecast)
	out, err := cmd.CombinedOutput()
	assert.NoError(t, err, "%s", out)
}

func writeMission(t testing.TB, text string) string {
	path := filepath.Join(t.TempDir(), "mission.yaml")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func agreeWithCBC(t *testing.T, text string, objective Objective) {
	m, o := parse(t, text), Options{Objective: objective, Headroom: DefaultHeadroom}
	_, f, err := Plan(m, o)
	if err != nil {
		require.True(t, errors.As(err, new(*ImpossibleError)) || errors.As(err, new(*NoFitError)), err)
		best, proved := cbc(t, m, Options{Objective: Link}, 300)
		assert.True(t, proved && math.IsNaN(best), "CBC finds a plan, but: %v", err)
		return
	}
	require.False(t, f.Overloaded)
	if f.Headroom < o.Headroom-1e-3 {
		best, _ := cbc(t, m, Options{Objective: Link, Headroom: min(o.Headroom, f.Headroom+0.005)}, 300)
		assert.True(t, math.IsNaN(best), "CBC leaves more headroom than %g", f.Headroom)
		o.Headroom = max(0, f.Headroom-1e-4)
	}
	best, proved := cbc(t, m, o, 300)
	require.True(t, proved)
	switch objective {
	case Capacity:
		assert.InEpsilon(t, best, max(f.MaxTiles, f.FullMaxTiles), 0.005)
		if f.FullMaxTiles > 0 {
			assert.Greater(t, best, 3*float64(f.Tiles), "only a light load gives up capacity")
			assertTidy(t, f)
		}
		compiled, err := model.Compile(m)
		require.NoError(t, err)
		assert.GreaterOrEqual(t, bound.Relax(compiled).MaxTiles, best)
	case Link:
		assert.InDelta(t, best, f.LinkBytes, 0.05*best+0.01)
	case Power:
		assert.InEpsilon(t, best, f.PowerWatts, 0.01)
	}
	if _, near := plan(t, m, Options{Objective: objective, Headroom: DefaultHeadroom, Routing: Nearest}); !near.Overloaded {
		assert.LessOrEqual(t, f.LinkBytes, near.LinkBytes)
	}
	checkPlan(t, writeMission(t, text), f)
}

func forEachRandomMission(t *testing.T, seeds, satellites, functions int) {
	for seed := range seeds {
		objective := []Objective{Capacity, Link, Power}[seed%3]
		t.Run(fmt.Sprint(seed, "-", objective), func(t *testing.T) {
			t.Parallel()
			agreeWithCBC(t, missiontest.Random(uint64(seed), satellites-seed%2, functions), objective)
		})
	}
}

func TestSmallMissionsAgreeWithCBC(t *testing.T) { forEachRandomMission(t, 6, 3, 3) }

func TestPlansAreRepeatable(t *testing.T) {
	text := missiontest.Random(2, 3, 3)
	first, _ := plan(t, parse(t, text), Options{})
	second, _ := plan(t, parse(t, text), Options{})
	assert.Equal(t, first, second)
}
