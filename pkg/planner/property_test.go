package planner

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/testkit/testenv"
)

// randomMission has mixed boards, curves with jumps, joins and several roots, and sometimes
// coverage groups that nest or overlap and a link that binds.
func randomMission(seed uint64, satellites, functions int) string {
	r := rand.New(rand.NewPCG(seed, 0))
	between := func(lo, hi float64) float64 { return round(lo+(hi-lo)*r.Float64(), 2) }
	var b strings.Builder
	line := func(format string, args ...any) { fmt.Fprintf(&b, format+"\n", args...) }
	tiles := satellites * (12 + r.IntN(40)) / functions
	line("name: random\nframe: {deadline: 5s, grid: [%d, 1], tile_size: 64}", tiles)
	line("constellation:\n  revisit: 1s\n  satellites:")
	var names []string
	for s := range satellites {
		names = append(names, fmt.Sprint("s", s))
		line("  - {name: s%d, device: %s}", s, []string{"gpu", "gpu", "cpu"}[r.IntN(3)])
	}
	if r.IntN(2) == 0 {
		line("  link_rate: %dkbps", 3+r.IntN(10))
	}
	line("  coverage: [")
	for first, groups := 0, r.IntN(3); first < min(groups, satellites); first++ {
		size := min(1+functions/4+r.IntN(satellites), satellites-1, satellites-first)
		line("    {satellites: [%s], tiles: %d},", strings.Join(names[first:first+size], ", "), 1+r.IntN(1+tiles*size/satellites/4))
	}
	line("  ]\ndevices:\n  gpu: {cores: 4, memory: 7GiB, power: %gW, cpu_margin: 0.95, gpu_margin: 0.95}", between(6, 8))
	line("  cpu: {cores: 4, memory: 4GiB, power: 5W, cpu_margin: 0.9}\nfunctions:")
	for f := range functions {
		speed, memory := between(0.8, 2), 900+r.IntN(600)
		cpu := fmt.Sprintf("cpu: {memory: %dMiB, curve: [{cores: 0.5, speed: %.3f, power: 0.7W}, {cores: 2, speed: %g, power: 1.6W}, {cores: 2, speed: %.3f, power: 1.6W}, {cores: 4, speed: %.3f, power: 2.8W}]}",
			memory, 0.3*speed, speed, between(0.9, 1.15)*speed, 1.5*speed)
		line("  f%d:\n    image: f\n    profiles:\n      cpu: {%s}", f, cpu)
		line("      gpu: {%s, gpu: {speed: %g, cores: 1, memory: %dMiB, power: %gW, min_slice: 250ms}}", cpu, between(6, 16), memory*17/10, between(3.5, 5))
	}
	line("edges: [")
	for f := 1; f < functions; f++ {
		for _, parent := range r.Perm(f)[:min(f, []int{0, 1, 1, 1, 1, 2}[r.IntN(6)])] {
			line("  {from: f%d, to: f%d, ratio: %g, bytes: %d},", parent, f, between(0.3, 0.8), 100+r.IntN(800))
		}
	}
	line(" ]")
	return b.String()
}

// cbc solves the exported model. The value is NaN if it found no solution.
func cbc(t testing.TB, m *Mission, o Options, seconds float64) (value float64, proved bool) {
	t.Helper()
	model, answer := filepath.Join(t.TempDir(), "model.lp"), filepath.Join(t.TempDir(), "answer")
	var text bytes.Buffer
	require.NoError(t, ExportLP(&text, m, o))
	require.NoError(t, os.WriteFile(model, text.Bytes(), 0o600))
	log, err := exec.Command(testenv.Tool(t, "cbc"), model, "seconds", fmt.Sprint(seconds), "solve", "solution", answer).CombinedOutput()
	require.NoError(t, err, "%s", log)
	solution, err := os.ReadFile(answer)
	require.NoError(t, err, "%s", log)
	status, number, _ := strings.Cut(string(solution), " - objective value ")
	if status = strings.ToLower(status); strings.Contains(status, "infeasible") || strings.Contains(status, "no integer") {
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
		assert.InEpsilon(t, best, f.MaxTiles, 0.005)
		model, err := compile(m)
		require.NoError(t, err)
		assert.GreaterOrEqual(t, model.relax().bound, best)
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
			agreeWithCBC(t, randomMission(uint64(seed), satellites-seed%2, functions), objective)
		})
	}
}

func TestSmallMissionsAgreeWithCBC(t *testing.T) { forEachRandomMission(t, 6, 3, 3) }

func TestPlansAreRepeatable(t *testing.T) {
	text := randomMission(2, 3, 3)
	first, _ := plan(t, parse(t, text), Options{})
	second, _ := plan(t, parse(t, text), Options{})
	assert.Equal(t, first, second)
}

func TestASweepShortensALongLine(t *testing.T) {
	m, err := compile(parse(t, randomMission(1, longLine+1, 5)))
	require.NoError(t, err)
	o := optimiser{m, m.relax()}
	widest := o.run(goal{aim: mostCapacity}, o.start, 0.01)
	arranged := o.arrange(widest)
	assert.InDelta(t, m.bottleneck(widest.instances).scale, m.bottleneck(arranged.instances).scale, 1e-6)

	g := goal{aim: leastBytes, load: 0.9 * widest.capacity}
	cost := func(p placement) float64 { return o.run(g, p, 0).value }
	assert.Less(t, cost(arranged.placement), cost(widest.placement))
	assert.Less(t, cost(o.sweep(g, arranged, 0.03).placement), cost(arranged.placement))
}
