package bench

import (
	"fmt"
	"math"
	"slices"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/lab/camera"
	"github.com/orbitd/orbitd/internal/term"
	"github.com/orbitd/orbitd/pkg/sensing"
)

// Alignment says how far the followers' tiles truly lay from the reference satellite's, by the worst
// corner of each. Only the bench knows that: the daemons are not told the cameras' errors.
type Alignment struct {
	// Frames counts the followers' frames, and Registered is the share of them that were registered.
	Frames     int     `json:"frames"`
	Registered float64 `json:"registered"`
	// Spread is over the registered frames.
	Spread
	// Cameras is over all the frames, as they would be cut with no registration.
	Cameras Spread `json:"cameras"`
	// Off is set if the plan did not register its frames.
	Off bool `json:"off,omitempty"`
}

// Spread is how many pixels out 95% of some tiles are, and the worst.
type Spread struct {
	P95 float64 `json:"p95_pixels"`
	Max float64 `json:"max_pixels"`
}

func spreadOf(pixels []float64) Spread {
	if len(pixels) == 0 {
		return Spread{}
	}
	slices.Sort(pixels)
	at := func(i int) float64 { return math.Round(100*pixels[i]) / 100 }
	return Spread{at((95*len(pixels)+99)/100 - 1), at(len(pixels) - 1)}
}

// measureAlignment compares the daemons' corrections with the cameras' errors. The rig's frame 0 is first.
func (t *Trace) measureAlignment(rig *camera.Rig, first int64, off bool) {
	a := &Alignment{Frames: int(t.Plan.Frames) * (len(t.Plan.Satellites) - 1), Off: off}
	var registered, uncorrected []float64
	for _, r := range t.Frames {
		place := t.Place(r.Satellite)
		if place == 0 || r.File == "" {
			continue
		}
		uncorrected = append(uncorrected, rig.Apart(r.Frame-first, place, 0, sensing.Correction{})...)
		if isRegistered(r) {
			registered = append(registered, rig.Apart(r.Frame-first, place, r.Alignment.Reference, r.Alignment.Correction)...)
		}
	}
	a.Registered = ratio(len(registered)/t.TilesPerFrame(), a.Frames)
	a.Spread, a.Cameras = spreadOf(registered), spreadOf(uncorrected)
	t.Alignment = a
}

func isRegistered(r api.FrameReport) bool { return r.Alignment != nil && r.Alignment.Registered }

// Before says in words how far apart the cameras were.
func (a *Alignment) Before() string {
	return fmt.Sprintf("up to %.0f pixels apart, and 95%% of tiles within %.0f", a.Cameras.Max, a.Cameras.P95)
}

// After says in words what registration left of that.
func (a *Alignment) After() string {
	switch {
	case a.Off:
		return "off"
	case a.Registered == 0:
		return fmt.Sprintf("none of the followers' %s matched", term.Count(a.Frames, "frame"))
	}
	return fmt.Sprintf("up to %.1f pixels apart, and 95%% within %.1f, in %s of the followers' frames", a.Max, a.P95, term.Percent(a.Registered))
}

// Alignment adds how far apart the satellites' tiles were, if that is known.
func (p *Page) Alignment(s Summary) {
	if a := s.Alignment; a != nil && a.Frames > 0 {
		p.Section("Is it the same tile?")
		p.Row("cameras", "%s", a.Before())
		p.Row("registration", "%s", a.After())
	}
}
