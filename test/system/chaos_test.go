//go:build long

package system

import (
	"bytes"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/ground"
	"github.com/orbitd/orbitd/internal/lab/constellation"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/tiles"
)

// chaos injects faults, up to three at a time, into three daemons with containers, shaped links
// and small disks that their cameras write to, while the ground fetches from the gateway. The seed fixes the faults and
// their order; where each lands in the work is up to the machine.
func chaos(t *testing.T, seed uint64, faults int) {
	l := start(t, 3, constellation.Options{Runtime: "docker", Namespaces: true, Frames: scenes(t, 3, 400), Edit: spoolOnSmallDisks(t)})
	p := plantest.New(3, "a>b a>c b>c", "a@1g b@1g c@3", "a@3 b@2 c@1")
	p.LinkRate, p.Frame.Deadline, p.Satellites[1].Gateway = 500_000, planio.Duration(500*time.Millisecond), true
	p.Frame.MaxWait = 0
	stopCameras := l.runCameras(*l.run(p, 0))
	defer stopCameras()
	l.awaitState(p.Serial, api.Active)

	random := rand.New(rand.NewPCG(seed, 0))
	fetched := filepath.Join(l.Dir, "fetched.jsonl")
	fetch := func() error {
		ctx, cancel := context.WithTimeout(t.Context(), patience)
		defer cancel()
		return ground.Fetch(ctx, l.Satellites[1].Client(), fetched, false, io.Discard)
	}
	type fault struct {
		name string
		mend func()
	}
	var open []fault
	injected := map[string]int{}
	for n := 0; n < faults; {
		kind, place := chaosKinds[random.IntN(len(chaosKinds))], random.IntN(3)
		name := fmt.Sprint(kind.on, place%kind.places)
		pause, choice := time.Duration(random.IntN(800))*time.Millisecond, random.Int()
		if len(open) == 3 || strings.Contains(fmt.Sprint(open), name) {
			open[0].mend()
			open = open[1:]
			continue
		}
		open = append(open, fault{name, kind.inject(l, place%kind.places, choice)})
		injected[kind.name]++
		n++
		time.Sleep(pause) // the length of a fault, not a wait for anything
		_ = fetch()       // it may be cut anywhere
	}
	for _, f := range open {
		f.mend()
	}

	// The plan that ends the run must reach everyone in time, so the links have to be back first.
	l.eventually("links up", func(c *assert.CollectT) {
		for place := range l.Satellites {
			for _, link := range l.self(place).Detail.Links {
				assert.True(c, link.Up && link.Backlog < 20, "%+v", link)
			}
		}
	})
	// What counts is what is on the ground: a gateway with a full disk frees what was fetched.
	l.results = func() (onGround []api.Result) {
		assert.NoError(t, fetch())
		text, _ := os.ReadFile(fetched)
		for line := range bytes.Lines(text) {
			var r api.Result
			assert.NoError(t, json.Unmarshal(line, &r))
			onGround = append(onGround, r)
		}
		return onGround
	}
	calm := p.FrameAt(time.Now(), 0)
	l.eventually("a whole frame, once the faults have stopped", func(c *assert.CollectT) {
		analysed := map[int64]int{}
		for tile, outcome := range api.Merge(l.reports()...) {
			if tile.Frame > calm && (outcome == tiles.Completed || outcome == tiles.Filtered) {
				analysed[tile.Frame]++
			}
		}
		assert.Contains(c, slices.Collect(maps.Values(analysed)), 16)
	})
	l.awaitEnd(l.end(p, 2*lead))
	l.requireAccounted(p)
	t.Logf("seed %d: %v; %+v; %d results", seed, injected, l.tiles(), len(l.results()))
}

// runCameras has each satellite's camera capture every frame, whether or not there is room for it.
func (l *line) runCameras(p planio.Plan) (stop func()) {
	ctx, cancel := context.WithCancel(l.Context())
	var cameras sync.WaitGroup
	for place := range l.Satellites {
		cameras.Go(func() {
			for frame := p.FirstFrame; ground.Pause(ctx, time.Until(p.CaptureTime(frame, place))) == nil; frame++ {
				_ = l.capture(place, &p, frame) // the daemon will find it missing
			}
		})
	}
	return func() {
		cancel()
		cameras.Wait()
	}
}

// requireAccounted requires an outcome for every tile, and of each step that was completed the
// result of a direct call, once. A frame that met a full disk was never captured, so not all were.
func (l *line) requireAccounted(p *planio.Plan) {
	require.Equal(l, 16*p.Frames, l.tiles().Captured)
	results := l.results()
	got := plantest.Contents(results)
	require.Subset(l, l.direct(p), got)
	require.Equal(l, got, slices.Compact(slices.Clone(got)), "no result is repeated")
	for _, r := range l.reports() {
		for _, s := range r.Steps {
			arrived := slices.ContainsFunc(results, func(x api.Result) bool { return x.Frame == r.Frame && x.Tile == s.Tile && x.Function == s.Function })
			require.True(l, arrived || s.Outcome != tiles.Completed, "frame %d, tile %d: its result is lost", r.Frame, s.Tile)
		}
	}
}

// chaosKinds are the faults. Each returns what mends it.
var chaosKinds = []struct {
	name, on string
	places   int
	inject   func(l *line, place, choice int) (mend func())
}{
	{"kill -9", "daemon", 3, func(l *line, place, _ int) func() {
		l.Satellites[place].Kill()
		return func() { require.NoError(l, l.Satellites[place].Start(l.Context())) }
	}},
	{"kill a container", "containers", 3, func(l *line, place, choice int) func() {
		if ids := l.containers(place); len(ids) > 0 {
			_ = exec.Command("docker", "kill", ids[choice%len(ids)]).Run() // it may have just ended
		}
		return func() {}
	}},
	{"cut a link", "link", 2, func(l *line, link, _ int) func() {
		require.NoError(l, l.Lab.Cut(link))
		return func() { require.NoError(l, l.Lab.Heal(link)) }
	}},
	{"fill a disk", "disk", 3, func(l *line, place, _ int) func() { return l.fill(place) }},
}

var seed = flag.Uint64("seed", 1, "the seed of the chaos run")

func TestChaos(t *testing.T) { chaos(t, *seed, 200) }
