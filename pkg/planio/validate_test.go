package planio_test

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/pkg/planio"
)

func TestValidateNamesTheFault(t *testing.T) {
	require.NoError(t, everyField().Validate())
	for want, spoil := range map[string]func(p *planio.Plan){
		"serial":                     func(p *planio.Plan) { p.Serial = 0 },
		`"a b" is not a name`:        func(p *planio.Plan) { p.Constellation = "a b" },
		"frame.deadline":             func(p *planio.Plan) { p.Frame.Deadline = 0 },
		"first_frame":                func(p *planio.Plan) { p.FirstFrame = 1 << 60 },
		"frame.grid tiles":           func(p *planio.Plan) { p.Frame.Grid = [2]int{1000, 1000} },
		"frame.scale":                func(p *planio.Plan) { p.Frame.Scale.Min = 1e6 },
		`"sat-1" appears twice`:      func(p *planio.Plan) { p.Satellites[1].Name = "sat-1" },
		"digest":                     func(p *planio.Plan) { p.Functions[0].Digest = "latest" },
		"without cycles":             func(p *planio.Plan) { p.Edges = append(p.Edges, planio.Edge{From: "crop", To: "cloud"}) },
		"no such function":           func(p *planio.Plan) { p.Edges[0].To = "fire" },
		`no satellite "sat-9"`:       func(p *planio.Plan) { p.Instances[0].Satellite = "sat-9" },
		"longer than a frame":        func(p *planio.Plan) { p.Instances[0].Slice = planio.Duration(time.Hour) },
		"have a slice":               func(p *planio.Plan) { p.Instances[0].Slice = 0 },
		"has 0 instances of crop":    func(p *planio.Plan) { p.Pipelines[0].Instances = p.Pipelines[0].Instances[:3] },
		"out by -4":                  func(p *planio.Plan) { p.Pipelines[0].Tiles = 12 },
		"sat-3 cannot see its tiles": func(p *planio.Plan) { p.Pipelines[0].SeenBy = []string{"sat-1", "sat-2"} },
		"not adjacent":               func(p *planio.Plan) { p.Coverage[0].Satellites = []string{"sat-1", "sat-3"} },
		"in two groups":              func(p *planio.Plan) { p.Coverage[0].Tiles = []int{1, 1} },
		`no instance "x"`:            func(p *planio.Plan) { p.Cues[0].Instance = "x" },
	} {
		p := everyField()
		spoil(p)
		assert.ErrorContains(t, p.Validate(), want)
	}
}

func TestSkewedClocksAgreeOnTheFrame(t *testing.T) {
	p := flood()
	almostHalf := time.Duration(p.Frame.Deadline)/2 - 1
	for _, frame := range []int64{-3, 0, 1, 5e9} {
		for satellite := range p.Satellites {
			for _, skew := range []time.Duration{-almostHalf, 0, almostHalf} {
				assert.Equal(t, frame, p.FrameAt(p.CaptureTime(frame, satellite).Add(skew), satellite))
			}
		}
	}
	assert.Equal(t, time.Duration(p.Revisit), p.CaptureTime(5, 2).Sub(p.CaptureTime(5, 1)))
}

func TestANameHasAtMost63Characters(t *testing.T) {
	assert.NoError(t, planio.CheckName(strings.Repeat("é", 63)))
	assert.ErrorContains(t, planio.CheckName(strings.Repeat("a", 64)), "1 to 63")
}
