package report

import (
	"image"
	"image/png"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/examples/flood"
	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/lab/bench"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/mask"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/tiles"
)

const markup = `</title></style></svg>"'><marquee onload=x>`

// run is one frame of 2 x 2 tiles, flooded at the top right, in which every name is markup.
func run(t *testing.T) *bench.Trace {
	dir := t.TempDir()
	scene, _ := flood.Scene(1, 128, 128)
	f, err := os.Create(filepath.Join(dir, "<marquee>.png"))
	require.NoError(t, err)
	require.NoError(t, png.Encode(f, scene))
	require.NoError(t, f.Close())
	return &bench.Trace{
		Plan: &planio.Plan{
			Constellation: markup, Frames: 1,
			Frame:      planio.Frame{Deadline: planio.Duration(time.Second), Grid: [2]int{2, 2}, TileSize: 64},
			Satellites: []planio.Satellite{{Name: markup}},
			Functions:  []planio.Function{{Name: "water"}, {Name: markup}},
			Instances:  []planio.Instance{{ID: "i", Function: markup, Satellite: markup, Device: planio.GPU, Slice: 1e8}},
		},
		Setting: bench.Setting{Speed: 1, Functions: "real", Imagery: "files"},
		Frames: []api.FrameReport{{Satellite: markup, File: f.Name(), Steps: []api.Step{
			{Tile: 1, Function: markup, Instance: "i", Outcome: tiles.Completed, Started: 0.1, Finished: 0.2},
			{Tile: 3, Function: markup, Instance: markup, Outcome: tiles.Shed},
			{Tile: 2, Function: markup, Instance: "i", Outcome: tiles.Failed, Reason: markup},
		}}},
		Results: []api.Result{{Tile: 1, Function: "water", Pixels: 64 * 64, Mask: mask.Encode(mask.Full(64, 64), 1)}},
		Samples: [][]bench.Sample{{{}, {Seconds: 1, Queued: 3}}},
		Scenes:  bench.Imagery{Dir: dir},
		Flood:   true,
	}
}

func TestChromiumShowsTheMasksAndKeepsNamesAsText(t *testing.T) {
	chromium, dir := testenv.Tool(t, "chromium"), t.TempDir()
	page, shot := filepath.Join(dir, "report.html"), filepath.Join(dir, "shot.png")
	require.NoError(t, Write(t.Context(), page, run(t), []bench.Baseline{{Name: markup, Error: markup}}))
	out, err := exec.CommandContext(t.Context(), chromium, "--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking",
		"--user-data-dir="+dir, "--window-size=1200,1100", "--screenshot="+shot, "--dump-dom", "file://"+page).Output()
	require.NoError(t, err)

	dom := string(out)
	assert.Contains(t, dom, "</span> &lt;/title&gt;&lt;/style&gt;")
	assert.Contains(t, dom, "Frame 1: &lt;marquee&gt;.png")
	assert.Contains(t, dom, "it lost 1 tile, the first at &lt;/title&gt;")
	for _, unwanted := range []string{"<marquee", "<script", "ZgotmplZ", "NaN", "http://", "https://"} {
		assert.NotContains(t, dom, unwanted)
	}
	for _, title := range []string{"GPU timelines", "Frame latency", "Queues", "Link backlog", "Planned beside measured", "Beside the baselines"} {
		assert.Contains(t, dom, "<h2>"+title)
	}

	f, err := os.Open(shot)
	require.NoError(t, err)
	defer f.Close()
	screen, err := png.Decode(f)
	require.NoError(t, err)
	blue := 0
	for i := range 1200 * 1000 {
		if r, _, b, _ := screen.At(i%1200, i/1200).RGBA(); b > r+0x4000 {
			blue++
		}
	}
	assert.Greater(t, blue, 250*250, "the flooded tile is drawn")
}

func TestMasksLandOnTheirOwnTiles(t *testing.T) {
	p, err := paint(run(t), 0, 32)
	require.NoError(t, err)
	require.Equal(t, image.Rect(0, 0, 32, 32), p.ground.Rect)
	water := p.layers[0].marks
	assert.Equal(t, 16*16, water.Count())
	assert.True(t, water.At(16, 0) && water.At(31, 15))
}

func TestARunWithNothingInItStillHasAPage(t *testing.T) {
	trace := run(t)
	trace.Frames, trace.Results, trace.Samples, trace.Scenes = nil, nil, [][]bench.Sample{{{}}}, bench.Imagery{}
	page := filepath.Join(t.TempDir(), "report.html")
	require.NoError(t, Write(t.Context(), page, trace, nil))
	text, err := os.ReadFile(page)
	require.NoError(t, err)
	assert.Contains(t, string(text), "4 expired")
	assert.NotContains(t, string(text), "NaN")
}

func TestTheSketchFillsItsColumns(t *testing.T) {
	var text strings.Builder
	require.NoError(t, Sketch(&text, run(t), 10))
	assert.Equal(t, 10*5, strings.Count(text.String(), "▀"))
}
