package course

import (
	"context"
	"slices"
	"time"

	"github.com/orbitd/orbitd/internal/ground/orbit"
	"github.com/orbitd/orbitd/pkg/planio"
)

// lookAhead is how long after a plan's end a pass is looked for, to fetch its last results.
const lookAhead = 3 * 24 * time.Hour

// Pass is a time during which a station can reach a satellite.
type Pass struct {
	Satellite string `json:"satellite"`
	Station   string `json:"station"`
	orbit.Pass
}

// Wait is the time from a frame's capture until its results can come down, over the frames taken.
// It leaves out the time to analyse them, and to cross the links.
type Wait struct {
	// Through are the gateways, of which any will do. Without gateways they are the satellites
	// that make results, and each needs a pass.
	Through  []string `json:"through"`
	Gateways bool     `json:"gateways"`
	Median   float64  `json:"median_s"`
	Worst    float64  `json:"worst_s"`
	// Stranded frames have no pass by three days after the plan's end, and count as waiting until then.
	Stranded int64 `json:"stranded_frames,omitempty"`

	ByFrame []time.Duration `json:"-"` // for each frame taken
}

// passesOf returns a satellite's passes that reach between two times, as they rise.
func (o *Outlook) passesOf(ctx context.Context, p *planio.Plan, satellite int, from, to time.Time) (passes []Pass, err error) {
	sat := o.Satellites[satellite]
	for _, station := range o.Stations {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		found, err := sat.Passes(station, from.Add(-sat.Period()), to.Add(sat.Period()))
		if err != nil {
			return nil, err
		}
		for _, pass := range found {
			if pass.Set.After(from) && pass.Rise.Before(to) {
				pass = orbit.Pass{
					Rise: pass.Rise.Round(time.Second), Peak: pass.Peak.Round(time.Second), Set: pass.Set.Round(time.Second), MaxElevation: round(pass.MaxElevation, 1),
				}
				passes = append(passes, Pass{p.Satellites[satellite].Name, station.Name, pass})
			}
		}
	}
	slices.SortStableFunc(passes, byRise)
	return passes, nil
}

func byRise(a, b Pass) int { return a.Rise.Compare(b.Rise) }

func (o *Outlook) addPasses(ctx context.Context, p *planio.Plan) error {
	for i := range o.Satellites {
		passes, err := o.passesOf(ctx, p, i, o.Start, o.End)
		if err != nil {
			return err
		}
		o.Passes = append(o.Passes, passes...)
	}
	slices.SortStableFunc(o.Passes, byRise)
	return nil
}

func (o *Outlook) addWait(ctx context.Context, p *planio.Plan) error {
	if len(o.Stations) == 0 || len(o.Windows) == 0 {
		return nil
	}
	holders, gateways := holdersOf(p)
	w := &Wait{Gateways: gateways}
	var stranded []bool
	for n, satellite := range holders {
		w.Through = append(w.Through, p.Satellites[satellite].Name)
		waits, err := o.waitsOf(ctx, p, satellite)
		if err != nil {
			return err
		}
		if n == 0 {
			w.ByFrame, stranded = make([]time.Duration, len(waits)), make([]bool, len(waits))
		}
		for i, wait := range waits {
			if n == 0 || gateways == (wait.time < w.ByFrame[i]) {
				w.ByFrame[i], stranded[i] = wait.time, wait.stranded
			}
		}
	}
	for _, is := range stranded {
		if is {
			w.Stranded++
		}
	}
	sorted := slices.Sorted(slices.Values(w.ByFrame))
	w.Median, w.Worst = round(sorted[len(sorted)/2].Seconds(), 0), round(sorted[len(sorted)-1].Seconds(), 0)
	o.Wait = w
	return nil
}

// holdersOf returns the satellites that results come down from.
func holdersOf(p *planio.Plan) (holders []int, gateways bool) {
	makes := map[string]bool{}
	for _, in := range p.Instances {
		last := !slices.ContainsFunc(p.Edges, func(e planio.Edge) bool { return e.From == in.Function })
		cued := slices.ContainsFunc(p.Cues, func(c planio.Cue) bool { return c.Instance == in.ID })
		makes[in.Satellite] = makes[in.Satellite] || last || cued
	}
	gateways = slices.ContainsFunc(p.Satellites, func(s planio.Satellite) bool { return s.Gateway })
	for i, s := range p.Satellites {
		if s.Gateway || !gateways && makes[s.Name] {
			holders = append(holders, i)
		}
	}
	return holders, gateways
}

type frameWait struct {
	time     time.Duration
	stranded bool
}

// waitsOf returns how long each frame taken waits for a pass of one satellite. A frame counts as
// captured once the last satellite has it, since only then can all its results exist.
func (o *Outlook) waitsOf(ctx context.Context, p *planio.Plan, satellite int) ([]frameWait, error) {
	passes := slices.DeleteFunc(slices.Clone(o.Passes), func(pass Pass) bool { return pass.Satellite != p.Satellites[satellite].Name })
	searched, horizon := o.End, o.End.Add(lookAhead)
	waits := make([]frameWait, 0, o.FramesTaken)
	for _, w := range o.Windows {
		for frame := range w.Frames {
			captured := p.CaptureTime(w.FirstFrame+frame, len(p.Satellites)-1)
			passes = notOver(passes, captured)
			for len(passes) == 0 && searched.Before(horizon) {
				const step = lookAhead / 12
				more, err := o.passesOf(ctx, p, satellite, searched, searched.Add(step))
				if err != nil {
					return nil, err
				}
				passes, searched = notOver(more, captured), searched.Add(step)
			}
			if len(passes) == 0 {
				waits = append(waits, frameWait{horizon.Sub(captured), true})
			} else {
				waits = append(waits, frameWait{max(0, passes[0].Rise.Sub(captured)), false})
			}
		}
	}
	return waits, nil
}

// notOver returns the passes from the first that has not set by a time.
func notOver(passes []Pass, at time.Time) []Pass {
	for len(passes) > 0 && !passes[0].Set.After(at) {
		passes = passes[1:]
	}
	return passes
}
