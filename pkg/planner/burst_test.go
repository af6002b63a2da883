package planner

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner/internal/missiontest"
)

// peaky gives missiontest.Pair 25 tiles that all pass at the peak. find takes 25 of the 40 analyses
// that there are in a deadline, so look needs 25/15 deadlines for such a frame.
var peaky = []string{"[5, 4]", "[5, 5]", "ratio: 0.5", "ratio: 0.5, peak_ratio: 1"}

func withPeaks(t *testing.T, oldNew ...string) *Mission {
	return parse(t, missiontest.Edit(t, missiontest.Edit(t, missiontest.Pair, peaky...), oldNew...))
}

// oneGPU has 5 s a frame. At the peak find takes 2 s of them, and the others want 2 s and 4 s.
const oneGPU = `name: gpu
frame: {deadline: 5s, grid: [5, 4], tile_size: 64}
constellation: {revisit: 10s, satellites: [{name: one, device: board}]}
devices:
  board: {cores: 4, memory: 4GiB, power: 7W, cpu_margin: 1, gpu_margin: 0.8, lend_slices: true}
functions:
  find: {image: a, profiles: {board: {gpu: {speed: 10, cores: 1, memory: 1GiB, power: 4W}}}}
  look: {image: b, profiles: {board: {gpu: {speed: 10, cores: 1, memory: 1GiB, power: 4W}}}}
  stare: {image: c, profiles: {board: {gpu: {speed: 5, cores: 1, memory: 1GiB, power: 4W}}}}
edges:
  - {from: find, to: look, ratio: 0.5, peak_ratio: 1, bytes: 100}
  - {from: find, to: stare, ratio: 0.1, peak_ratio: 1, bytes: 100}
`

func TestBurstIsTheDefaultOnlyWithPeaks(t *testing.T) {
	_, f := plan(t, withPeaks(t), Options{})
	assert.Equal(t, Burst, f.Objective)
	_, f = plan(t, withPeaks(t), Options{Objective: Capacity})
	assert.Equal(t, Capacity, f.Objective)
	assert.InDelta(t, 1.875, f.Burst.Slowdown, 0.01, "look gets a third of the cores")

	flat, f := plan(t, withPeaks(t, "peak_ratio: 1", "peak_ratio: 0.5"), Options{})
	without, _ := plan(t, withPeaks(t, ", peak_ratio: 1", ""), Options{})
	assert.Equal(t, without, flat)
	text, err := json.Marshal(f)
	require.NoError(t, err)
	assert.NotRegexp(t, "burst|peak|energy", string(text)+string(flat.Forecast))
}

func TestTheForecastOfABurst(t *testing.T) {
	p, f := plan(t, withPeaks(t), Options{})
	b := f.Burst
	assert.InDelta(t, 25.0/15, b.Slowdown, 0.005)
	assert.InDelta(t, 12*0.4, b.Growth, 0.03)
	assert.InDelta(t, 80, b.DrainSeconds, 0.6)
	assert.True(t, b.Assumed)
	assert.InDelta(t, 40*0.4+2, b.Satellites[1].SpoolFrames, 1, "40 frames come before the 24th is done")
	assert.Equal(t, planio.Format, p.Format)
	saved, err := ForecastOf(p)
	require.NoError(t, err)
	assert.Equal(t, f, saved)

	_, f = plan(t, withPeaks(t, "tile_size: 64", "tile_size: 64, burst: 30s"), Options{})
	assert.InDelta(t, 20, f.Burst.DrainSeconds, 0.2)
	assert.False(t, f.Burst.Assumed)

	_, f = plan(t, withPeaks(t), Options{Strategy: DataParallel})
	assert.InDelta(t, 1.875, f.Burst.Slowdown, 0.01)
}

func TestRootsKeepTheirHeadroomInABurst(t *testing.T) {
	_, f := plan(t, withPeaks(t), Options{Headroom: 0.05})
	assert.InDelta(t, 0.05, f.Headroom, 1e-3)
	assert.InDelta(t, 25/(40-26.25), f.Burst.Slowdown, 0.005)
}

func TestLentSlicesArePooledAtThePeak(t *testing.T) {
	_, f := plan(t, parse(t, oneGPU), Options{})
	assert.InDelta(t, 6.0/3, f.Burst.Slowdown, 0.005)

	// Slices may fill only 4 s, and look needs 1 s of them for the average.
	_, f = plan(t, parse(t, missiontest.Edit(t, oneGPU, "true", "false")), Options{})
	assert.InDelta(t, 4.0/1, f.Burst.Slowdown, 0.01)
}

func TestALinkCanBeTheSlowestPartOfABurst(t *testing.T) {
	// Every mask crosses: 25 of 102 bytes, where the link has 1000 less 350 in a deadline.
	m := withPeaks(t, "memory: 2GiB", "memory: 1GiB", "speed: 4", "speed: 8", "ratio: 0.5", "ratio: 0.1", "# line", "link_rate: 1600bps")
	_, f := plan(t, m, Options{})
	assert.InDelta(t, 2550.0/650, f.Burst.Slowdown, 0.005)
	assert.Contains(t, f.Burst.Bottleneck, "the link from")
	assert.InDelta(t, 2500, f.Burst.Links[0].LinkBytes+f.Burst.Links[1].LinkBytes, 0.01)
	for _, s := range f.Burst.Satellites {
		looks := f.Instances[0].Satellite == s.Name == (f.Instances[0].Function == "look")
		assert.Equal(t, looks, s.Slowdown > 3, "only the satellite that waits for masks keeps its frames")
	}
}

// chain gives peaky a third function, with the same speed. In a burst, look and stare each get
// every tile. In a spell, only look does.
func chain(t *testing.T, grid string) *Mission {
	return withPeaks(t, "[5, 5]", grid, "memory: 2GiB", "memory: 3GiB", "edges:", `  stare: {image: stare, profiles: *profiles}
edges:
  - {from: look, to: stare, ratio: 0.1, peak_ratio: 1, bytes: 100}`)
}

func TestASpellMayLeaveNoMoreBacklogThanABurst(t *testing.T) {
	// Of 20 analyses, an even split would give a slowdown of 2 in both. look must have more, to keep
	// the longer spell's backlog as short: 20/look = 1 + (20/(20-look) - 1)/5, so look is 13.9.
	_, f := plan(t, chain(t, "[5, 4]"), Options{})
	require.NotNil(t, f.Burst.Spell)
	assert.InDelta(t, 20/13.9, f.Burst.Spell.Slowdown, 0.02)
	assert.InEpsilon(t, f.Burst.DrainSeconds, f.Burst.Spell.DrainSeconds, 0.01)

	_, f = plan(t, withPeaks(t), Options{})
	assert.Nil(t, f.Burst.Spell, "with one edge, a spell is a burst")
}

func TestASpellKeepsUpOnlyIfThatCostsLittle(t *testing.T) {
	// look and stare share 40 - 15 analyses. With look at 15, stare's slowdown is 1.5, against 1.25 at best.
	_, f := plan(t, chain(t, "[5, 3]"), Options{})
	assert.Greater(t, f.Burst.Spell.Slowdown, 1.02)

	// With the GPU pooled, a spell costs the burst nothing.
	_, f = plan(t, parse(t, missiontest.Edit(t, oneGPU, "from: find, to: stare", "from: look, to: stare")), Options{})
	assert.Zero(t, f.Burst.Spell.DrainSeconds)
	assert.InDelta(t, 2, f.Burst.Slowdown, 0.005)
}

func TestABurstThatWouldShedGetsAWarning(t *testing.T) {
	warnings := func(m *Mission) string {
		_, f := plan(t, m, Options{})
		return strings.Join(f.Warnings, "\n")
	}
	assert.Contains(t, warnings(withPeaks(t)), "but frame.max_wait is 20s")
	assert.Contains(t, warnings(withPeaks(t, "cpu_margin: 1", "cpu_margin: 1, spool_frames: 10")), "which can keep 10; raise devices.pi.spool_frames")

	assert.Contains(t, warnings(withPeaks(t, "cpu_margin: 1", "cpu_margin: 1, spool_frames: 10")), "raise spool_frames, which sets it")
	_, other := plan(t, withPeaks(t), Options{Objective: Capacity})
	assert.Contains(t, strings.Join(other.Warnings, "\n"), "or plan with --objective burst")

	p, f := plan(t, withPeaks(t, "cpu_margin: 1", "cpu_margin: 1, spool_frames: 30"), Options{})
	assert.Empty(t, f.Warnings)
	assert.EqualValues(t, 150*time.Second, p.Frame.MaxWait)
	assert.Zero(t, p.Satellites[0].SpoolFrames)
}

// overWindows is a peaky mission in an orbit of 1000 frames, for two orbits.
func overWindows(t *testing.T, windows []planio.Window, oldNew ...string) (*planio.Plan, *Forecast) {
	m := parse(t, missiontest.Edit(t, inOrbit(t, peaky...), oldNew...))
	still := func(delay int64) planio.View {
		return planio.View{Delay: []int64{delay, delay}, Across: []int32{0, 0}, Skew: []int32{0, 0}}
	}
	track := planio.Track{Frames: []int64{0, 2000}, Lon: []int32{0, 0}, Lat: []int32{0, 0}, Heading: []int32{0, 0}, Views: []planio.View{still(0), still(10e6)}}
	return plan(t, m.WithCourse(Course{
		Frames: 2000, Deadline: 5 * time.Second, Revisit: 10 * time.Second, Period: 5000 * time.Second,
		Orbit: &planio.Orbit{PixelSize: 5, Camera: [2]int{320, 320}, Windows: windows, Track: track},
	}), Options{})
}

func TestWindowsBoundABurstAndSetTheEnergy(t *testing.T) {
	_, f := overWindows(t, []planio.Window{{First: 0, Frames: 8}, {First: 20, Frames: 10}, {First: 1500, Frames: 6}})
	assert.EqualValues(t, 8+4, f.Burst.Frames)

	// The four instances draw 1 W each, and 1 W a core. look is idle for a sixth of the time.
	var joules, mean, busiest float64
	for _, in := range f.Instances {
		joules += (1 + in.Cores) * 5 * in.Tiles / in.Capacity
	}
	for _, s := range f.Satellites {
		mean, busiest = mean+s.Energy.Mean, busiest+s.Energy.Busiest
	}
	assert.InEpsilon(t, 12*joules/3600, mean, 0.01)
	assert.InEpsilon(t, 18*joules/3600, busiest, 0.01)
}

func TestAnOrbitKeepsItsBacklog(t *testing.T) {
	const frame, device = "tile_size: 64", "cpu_margin: 1"
	// The two windows leave 400 and then 400 - 100 + 400 deadlines of work: 58 minutes.
	long := []planio.Window{{First: 0, Frames: 600}, {First: 700, Frames: 600}}
	p, _ := overWindows(t, long)
	assert.InDelta(t, 2*3500, p.Frame.Expiry.Seconds(), 120)
	assert.Equal(t, p.Frame.Expiry, p.Frame.MaxWait)
	assert.True(t, p.Satellites[0].LendSlices)

	p, _ = overWindows(t, long, device, device+", spool_frames: 60, lend_slices: false")
	assert.InDelta(t, 2*60*5*25/15, p.Frame.Expiry.Seconds(), 90)
	assert.Equal(t, 60, p.Satellites[1].SpoolFrames)
	assert.False(t, p.Satellites[0].LendSlices)

	p, _ = overWindows(t, nil)
	assert.EqualValues(t, 10*time.Minute, p.Frame.Expiry)

	p, _ = overWindows(t, long, frame, frame+", expiry: 3min, max_wait: 1min", device, device+", <<: {lend_slices: false}")
	assert.EqualValues(t, 3*time.Minute, p.Frame.Expiry)
	assert.EqualValues(t, time.Minute, p.Frame.MaxWait)
	assert.False(t, p.Satellites[0].LendSlices)

	_, err := ParseMission("m.yaml", []byte(inOrbit(t, frame, frame+", expiry: 0s")))
	assert.ErrorContains(t, err, "m.yaml:2: frame.expiry: 0s is too short")
}

func TestABurstPlanKeepsRunningInstances(t *testing.T) {
	m := withPeaks(t, "[5, 5]", "[5, 3]")
	earlier, _ := plan(t, m, Options{Strategy: ComputeParallel})
	p, f := plan(t, m, Options{Running: earlier.Instances})
	require.Len(t, p.Instances, 2)
	assert.Equal(t, earlier.Instances[0].ID, p.Instances[0].ID)
	assert.Equal(t, earlier.Instances[1].ID, p.Instances[1].ID)
	assert.LessOrEqual(t, f.Burst.Slowdown, 1.001)
}

func TestTheExportedBurstAgreesWithCBC(t *testing.T) {
	testenv.Tool(t, "cbc")
	for tiles, m := range map[float64]*Mission{25: withPeaks(t), 20: parse(t, oneGPU)} {
		best, proved := cbc(t, m, Options{}, 60)
		assert.True(t, proved)
		assert.InEpsilon(t, tiles, best, 0.005)
	}
}
