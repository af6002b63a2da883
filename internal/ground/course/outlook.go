package course

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/orbitd/orbitd/internal/ground/orbit"
	"github.com/orbitd/orbitd/pkg/planio"
)

// Outlook is what lies ahead of a plan in orbit. It follows from the plan alone, so a saved plan
// has the same outlook as a new one.
type Outlook struct {
	Start       time.Time       `json:"start"`
	End         time.Time       `json:"end"`
	Frames      int64           `json:"frames"`
	FramesTaken int64           `json:"frames_taken"`
	Targets     []TargetVisits  `json:"targets"`
	Windows     []Window        `json:"windows"`
	Stations    []orbit.Station `json:"stations"`
	Passes      []Pass          `json:"passes"`         // those that reach into the span, as they rise
	Wait        *Wait           `json:"wait,omitempty"` // nil with no station, or no window

	// Satellites are leader first, or nil if the plan does not have their elements.
	Satellites []*orbit.Satellite `json:"-"`
}

// TargetVisits is a target, and how many windows touch it.
type TargetVisits struct {
	Name     string `json:"name"`
	Priority int    `json:"priority"`
	Windows  int    `json:"windows"`
}

// Window is a run of frames that are taken. Its times are the leader's.
type Window struct {
	FirstFrame int64      `json:"first_frame"`
	Frames     int64      `json:"frames"`
	Start      time.Time  `json:"start"`
	End        time.Time  `json:"end"`
	From       [2]float64 `json:"from"` // the first frame's longitude and latitude
	To         [2]float64 `json:"to"`   // the last frame's
	Turned     bool       `json:"turned"`
	Targets    []string   `json:"targets"`
	Priority   int        `json:"priority"` // the highest of its targets'
}

// Foresee returns the outlook of a valid plan, or nil if it has no orbit.
func Foresee(ctx context.Context, p *planio.Plan) (*Outlook, error) {
	if p.Orbit == nil {
		return nil, nil
	}
	if err := checkSpan(p.Frames, time.Duration(p.Frame.Deadline)); err != nil {
		return nil, err
	}
	o := &Outlook{
		Start: p.CaptureTime(p.FirstFrame, 0).UTC(), End: p.CaptureTime(p.FirstFrame+p.Frames, 0).UTC(), Frames: p.Frames,
		Targets: []TargetVisits{}, Windows: []Window{}, Stations: []orbit.Station{}, Passes: []Pass{},
	}
	o.addWindows(p)
	if err := o.addSource(p); err != nil {
		return nil, fmt.Errorf("the plan's orbit.source: %w", err)
	}
	if err := o.addPasses(ctx, p); err != nil {
		return nil, err
	}
	return o, o.addWait(ctx, p)
}

func (o *Outlook) addWindows(p *planio.Plan) {
	centre := func(frame int64) [2]float64 {
		lon, lat, _ := p.Grid(frame).Centre()
		return [2]float64{round(lon, 4), round(lat, 4)}
	}
	for _, w := range p.Orbit.Windows {
		first := p.FirstFrame + w.First
		end := first + w.Frames
		o.FramesTaken += w.Frames
		o.Windows = append(o.Windows, Window{
			FirstFrame: first, Frames: w.Frames, Start: p.CaptureTime(first, 0).UTC(), End: p.CaptureTime(end, 0).UTC(),
			From: centre(first), To: centre(end - 1), Turned: w.Turned, Targets: []string{},
		})
	}
}

func (o *Outlook) addSource(p *planio.Plan) error {
	src, err := readSource(p)
	if err != nil {
		return err
	}
	o.Stations = append(o.Stations, src.Stations...)
	for _, e := range src.Elements {
		sat, err := orbit.New(e)
		if err != nil {
			return err
		}
		o.Satellites = append(o.Satellites, sat)
	}
	for _, t := range src.Targets {
		visits := TargetVisits{Name: t.Name, Priority: t.Priority}
		for i := range o.Windows {
			if _, listed := slices.BinarySearch(t.Windows, i); listed || t.Every {
				o.Windows[i].addTarget(t)
				visits.Windows++
			}
		}
		o.Targets = append(o.Targets, visits)
	}
	return nil
}

func (w *Window) addTarget(t targetNote) {
	if len(w.Targets) == 0 || t.Priority > w.Priority {
		w.Priority = t.Priority
	}
	w.Targets = append(w.Targets, t.Name)
}
