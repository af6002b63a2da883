package bench

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/term"
	"github.com/orbitd/orbitd/pkg/planio"
)

// maxSamples spreads the polls of a long run.
const maxSamples = 4000

// follow samples the daemons until all have finished, and reads their records.
func (d *driver) follow(ctx context.Context) error {
	p := d.trace.Plan
	start, end := p.CaptureTime(p.FirstFrame, 0), p.CaptureTime(p.FirstFrame+p.Frames, len(p.Satellites)-1)
	// A period that shares no beat with the frames sees the queues in every phase.
	every := max(minPoll, time.Duration(p.Frame.Deadline)/5, end.Sub(start)/maxSamples) * 1013 / 1100
	sample := func() {
		for i, s := range d.latest {
			next := NewSample(time.Since(start).Seconds(), s.Detail, d.local)
			if next.Seconds < 0 {
				d.trace.Samples[i] = nil
			}
			d.trace.Samples[i] = append(d.trace.Samples[i], next)
		}
	}
	sample()
	read, before := time.Now(), slices.Clone(d.latest)
	limit := time.Until(end) + time.Duration(p.Frame.Expiry) + settleTimeout
	ok, err := d.until(ctx, every, limit, func() (bool, error) {
		sample()
		d.tell(start, end)
		if d.trace.Runtime == "" || time.Now().Before(end) {
			d.describe()
		}
		if time.Since(read) > 20*every { // their stores are bounded
			read = time.Now()
			if err := d.collect(ctx); err != nil {
				return false, err
			}
		}
		return d.all(func(a api.Answer) bool { return a.State == api.Finished })
	})
	if err != nil {
		return err
	}
	if !ok {
		d.show.Warn("Some satellites did not finish; their open tiles count as expired%s", d.conditions())
	}
	if err := d.settle(ctx); err != nil {
		return err
	}
	sample()
	if err := d.collect(ctx); err != nil {
		return err
	}
	for i, s := range d.latest {
		d.trace.noteQuotaTime(before[i].Detail.Instances, s.Detail.Instances)
	}
	return nil
}

func (d *driver) tell(start, end time.Time) {
	p := d.trace.Plan
	if time.Now().Before(start) {
		return
	}
	var details []string
	var queued int
	var sent int64
	for i, s := range d.latest {
		series := d.trace.Samples[i]
		first, now := series[0], series[len(series)-1]
		var bytes int64
		for side, l := range now.Links {
			bytes += l.PayloadBytes - first.Links[side].PayloadBytes
		}
		where := "approaching"
		if s.Frame >= p.FirstFrame {
			where = fmt.Sprintf("frame %d", s.Frame-p.FirstFrame+1)
		}
		details = append(details, fmt.Sprintf("%s  %-11s %4d queued  %8s sent", s.Name, where, now.Queued, term.Bytes(bytes)))
		queued, sent = queued+now.Queued, sent+bytes
	}
	share := min(0.99, time.Since(start).Seconds()/end.Sub(start).Seconds())
	d.show.Update(share, fmt.Sprintf("frame %d of %d, %s queued, %s sent",
		max(1, d.latest[0].Frame-p.FirstFrame+1), p.Frames, term.Count(queued, "tile"), term.Bytes(sent)), details...)
}

// collect reads the records that are new since it last did. It marks no result as fetched.
func (d *driver) collect(ctx context.Context) error {
	frames, results := make([][]api.FrameReport, len(d.clients)), make([][]api.Result, len(d.clients))
	err := d.each(ctx, func(ctx context.Context, i int) error {
		var err1, err2 error
		at := &d.cursors[i]
		frames[i], at.frames, err1 = api.ReadAll(ctx, d.clients[i].Frames, at.frames)
		results[i], at.results, err2 = api.ReadAll(ctx, d.clients[i].Results, at.results)
		return errors.Join(err1, err2)
	})
	serial := d.trace.Plan.Serial
	for i, s := range d.trace.Plan.Satellites {
		d.trace.Frames = append(d.trace.Frames, slices.DeleteFunc(frames[i], func(r api.FrameReport) bool { return r.Serial != serial })...)
		for _, r := range results[i] {
			// Every gateway has a copy of each result, and the first is enough.
			if r.Serial == serial && (!s.Gateway || i == slices.IndexFunc(d.trace.Plan.Satellites, isGateway)) {
				d.trace.Results = append(d.trace.Results, r)
			}
		}
	}
	return err
}

func isGateway(s planio.Satellite) bool { return s.Gateway }

// describe notes what the daemons say of themselves. Where they differ, it keeps the one that is
// furthest from flight.
func (d *driver) describe() {
	weaker := func(a, b string, order ...string) string {
		if slices.Index(order, b) > slices.Index(order, a) {
			return b
		}
		return a
	}
	s := &d.trace.Setting
	s.Runtime, s.GPU, s.Shaping, s.Enforced = "docker", "none", "none", true
	for _, sat := range d.latest {
		s.Runtime = weaker(s.Runtime, sat.Detail.Runtime, "docker", "process")
		for _, in := range sat.Detail.Instances {
			s.Enforced = s.Enforced && (in.Enforced || in.State != "ready")
			if in.Device == string(planio.GPU) {
				s.GPU = weaker(s.GPU, sat.Detail.GPU, "none", "nvidia", "emulated")
			}
		}
		for _, l := range sat.Detail.Links {
			s.Shaping = weaker(s.Shaping, l.Shaping, "none", "tbf", "htb", "paced")
		}
	}
}
