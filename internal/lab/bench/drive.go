package bench

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/ground"
	"github.com/orbitd/orbitd/internal/term"
	"github.com/orbitd/orbitd/pkg/planio"
)

const (
	callTimeout = time.Minute
	warmTimeout = 6 * time.Minute // just over the daemon's own limit, so that it can give the cause
	// settleTimeout bounds the wait for the links, before the first frame and after the last.
	settleTimeout = 2 * time.Minute
	idleTimeout   = time.Minute
	// farOff is when the plan that only warms the instances would start.
	farOff = 24 * time.Hour

	maxLaunches = 3

	minPoll = 200 * time.Millisecond
)

// driver takes a plan through daemons that are already running, as an operator would.
type driver struct {
	clients []api.Client // in flight order
	key     ed25519.PrivateKey
	local   bool
	files   int64    // replayed by local daemons
	cycle   int64    // the frames after which the stand-ins' truth repeats, if they have one
	cameras *cameras // of local daemons in an orbit
	show    *term.Progress

	lead    time.Duration // from applying a plan to its first frame; zero until one is staged
	flying  bool
	trace   Trace
	latest  []api.Satellite
	cursors []struct{ frames, results string }
}

// run warms the plan's instances, starts it just ahead, and follows it to its end.
func (d *driver) run(ctx context.Context, plan *planio.Plan) error {
	n := len(d.clients)
	d.trace.Plan, d.trace.Samples = plan, make([][]Sample, n)
	d.latest, d.cursors = make([]api.Satellite, n), make([]struct{ frames, results string }, n)
	plan.Forecast = nil // no satellite reads it, and it would only take time on the links

	d.show.Start("Warming up %s", term.Count(len(plan.Instances), "instance"))
	if err := d.idle(ctx); err != nil {
		return err
	}
	frames, began := plan.Frames, time.Now()
	d.schedule(farOff, 1)
	size, err := d.apply(ctx)
	if err != nil {
		return err
	}
	// The real start must leave time to apply the plan again, and for the satellites to tell each other.
	d.lead = 1500*time.Millisecond + 3*time.Since(began)
	if plan.LinkRate > 0 {
		d.lead += time.Duration(4*8*size) * time.Second / time.Duration(plan.LinkRate)
	}
	if err := d.warm(ctx); err != nil {
		return err
	}
	if err := d.settle(ctx); err != nil {
		return err
	}
	d.show.Done("Signed and applied the plan; %s warm", term.Count(len(plan.Instances), "instance"))

	d.show.Start("Waiting for the first frame")
	if err := d.launch(ctx, frames); err != nil {
		return err
	}
	if d.cameras != nil {
		d.cameras.launch(plan)
	}
	if err := d.follow(ctx); err != nil {
		return err
	}
	d.show.Done("Flew %s of %s", term.Count(int(plan.Frames), "frame"), term.Count(d.trace.TilesPerFrame(), "tile"))
	return nil
}

// launch starts the plan just ahead. If a busy machine was too slow for that, satellites have shed
// the frames that they missed, so it starts again further ahead.
func (d *driver) launch(ctx context.Context, frames int64) error {
	p := d.trace.Plan
	d.schedule(d.lead, frames)
	d.flying = true
	for range maxLaunches {
		if _, err := d.apply(ctx); err != nil || time.Now().Before(p.CaptureTime(p.FirstFrame, 0)) {
			return err
		}
		d.lead *= 3
		next := p.FrameAt(time.Now().Add(d.lead), 0) + 1
		d.startAt(next, p.CaptureTime(next, 0))
	}
	return errors.New("the daemons took too long to accept the plan; try on a quieter machine")
}

func (d *driver) each(ctx context.Context, f func(ctx context.Context, i int) error) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	g, ctx := errgroup.WithContext(ctx)
	for i := range d.clients {
		g.Go(func() error {
			if err := f(ctx, i); err != nil {
				return fmt.Errorf("%s: %w", d.trace.Plan.Satellites[i].Name, err)
			}
			return nil
		})
	}
	return g.Wait()
}

func (d *driver) poll(ctx context.Context) error {
	return d.each(ctx, func(ctx context.Context, i int) error {
		status, err := d.clients[i].Status(ctx)
		if err != nil {
			return err
		}
		if status.Satellite != d.trace.Plan.Satellites[i].Name || status.Self().Detail == nil {
			return fmt.Errorf("the daemon there is configured as %q", status.Satellite)
		}
		d.latest[i] = status.Self()
		return nil
	})
}

// schedule has the plan start after a delay, with the first frame number that none has used.
func (d *driver) schedule(delay time.Duration, frames int64) {
	p := d.trace.Plan
	p.Frames = frames
	var unused int64
	for _, s := range d.latest {
		unused = max(unused, s.Frame+1)
		for _, a := range s.Plans {
			if delay == farOff { // an earlier bench may have left its own warm-up staged
				unused = max(unused, a.Frame+1)
			}
		}
	}
	d.startAt(unused, time.Now().Add(delay))
}

// startAt has the plan start at a time, with a frame number of at least unused. Replay and the truth both go
// round by that number, so it is one at which both begin.
func (d *driver) startAt(unused int64, at time.Time) {
	p, round := d.trace.Plan, max(d.files, 1)*max(d.cycle, 1)
	p.FirstFrame = (unused + round - 1) / round * round
	p.Epoch = at.UTC().Add(-time.Duration(p.FirstFrame) * time.Duration(p.Frame.Deadline))
}

// apply gives every satellite the plan under the next serial, and returns its size on a link.
func (d *driver) apply(ctx context.Context) (int, error) {
	p := d.trace.Plan
	p.Serial, p.Created = p.Serial+1, time.Now().UTC().Truncate(time.Second)
	for _, s := range d.latest {
		p.Serial = max(p.Serial, s.SerialFloor+1)
	}
	file, err := planio.Sign(excerpt(p, p.FirstFrame, p.Frames), d.key) // an orbit must end where the plan does
	if err != nil {
		return 0, err
	}
	packed, err := planio.Pack(file)
	if err != nil {
		return 0, err
	}
	return len(packed), d.each(ctx, func(ctx context.Context, i int) error {
		receipt, err := d.clients[i].Apply(ctx, file, false)
		if err == nil && receipt.State == api.Refused {
			return fmt.Errorf("refused the plan: %s", receipt.Reason)
		}
		return err
	})
}

// until polls until done says so, and reports whether it did in time.
func (d *driver) until(ctx context.Context, every, limit time.Duration, done func() (bool, error)) (bool, error) {
	for deadline := time.Now().Add(limit); time.Now().Before(deadline); {
		if err := d.poll(ctx); err != nil {
			return false, err
		}
		if ok, err := done(); ok || err != nil {
			return ok, err
		}
		if err := ground.Pause(ctx, every); err != nil {
			return false, err
		}
	}
	return false, nil
}

// all reports whether every satellite's answer to the plan passes a test. It fails if one has
// given the plan up, or could only run it with help.
func (d *driver) all(test func(api.Answer) bool) (bool, error) {
	ok := true
	for _, s := range d.latest {
		var a api.Answer
		if at := slices.IndexFunc(s.Plans, func(a api.Answer) bool { return a.Serial == d.trace.Plan.Serial }); at >= 0 {
			a = s.Plans[at]
		}
		if a.State == api.Abandoned || a.State == api.Superseded || a.State == api.Held && a.Reason != "" {
			return false, fmt.Errorf("%s: the plan is %s: %s", s.Name, strings.ReplaceAll(string(a.State), "_", " "), a.Reason)
		}
		ok = ok && test(a)
	}
	return ok, nil
}

// idle gives an earlier run time to end. The bench does not take daemons from a plan at work.
func (d *driver) idle(ctx context.Context) error {
	var busy error
	_, err := d.until(ctx, minPoll, idleTimeout, func() (bool, error) {
		busy = nil
		for _, s := range d.latest {
			if at := slices.IndexFunc(s.Plans, func(a api.Answer) bool { return a.State == api.Active }); at >= 0 {
				busy = fmt.Errorf("%s is running plan %d, and the bench needs idle daemons; wait for its end, or apply a plan made with --frames 1",
					s.Name, s.Plans[at].Serial)
			}
		}
		return busy == nil, nil
	})
	return cmp.Or(err, busy)
}

func (d *driver) warm(ctx context.Context) error {
	const maxRestarts = 3
	ok, err := d.until(ctx, minPoll, warmTimeout, func() (bool, error) {
		for _, s := range d.latest {
			for _, in := range s.Detail.Instances {
				if in.State == "backoff" && in.Restarts >= maxRestarts {
					return false, fmt.Errorf("%s: %s does not start: %s", s.Name, in.Function, in.Error)
				}
			}
		}
		return d.all(func(a api.Answer) bool { return a.Warm })
	})
	if err == nil && !ok {
		return fmt.Errorf("the instances were not warm after %v%s", warmTimeout, d.conditions())
	}
	return err
}

// settle waits until the links have nothing left to send.
func (d *driver) settle(ctx context.Context) error {
	ok, err := d.until(ctx, minPoll, settleTimeout, func() (bool, error) {
		return !slices.ContainsFunc(d.latest, func(s api.Satellite) bool {
			return slices.ContainsFunc(s.Detail.Links, func(l api.Link) bool { return l.Backlog > 0 })
		}), nil
	})
	if err == nil && !ok {
		d.show.Warn("The links still have a backlog after %v%s", settleTimeout, d.conditions())
	}
	return err
}

func (d *driver) conditions() string {
	var text strings.Builder
	for _, s := range d.latest {
		for _, c := range s.Health {
			fmt.Fprintf(&text, "\n  %s: %s", s.Name, c.Message)
		}
	}
	return text.String()
}

// stop ends a run that was cut short on daemons that will outlive it, by a plan of one last frame.
func (d *driver) stop(ctx context.Context) error {
	ctx, p := context.WithoutCancel(ctx), d.trace.Plan
	switch last := max(p.FirstFrame, p.FrameAt(time.Now().Add(d.lead), 0)+1); {
	case !d.flying:
		d.schedule(d.lead, 1)
	case last < p.FirstFrame+p.Frames:
		p.FirstFrame, p.Frames = last, 1
	default:
		return nil
	}
	_, err := d.apply(ctx)
	return err
}
