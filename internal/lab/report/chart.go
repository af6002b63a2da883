package report

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/orbitd/orbitd/internal/lab/bench"
	"github.com/orbitd/orbitd/pkg/planio"
)

// A chart's plot, in the units of its view box.
const (
	halfWidth  = 480
	fullWidth  = 1020
	plotHeight = 150
	laneHeight = 26

	maxPoints = 400 // in one line, and bars in one chart
	// timelineFrames is how many frames a timeline shows: with more, slices blur together.
	timelineFrames = 12
)

// chart is shapes on two axes. The template draws it, so that all its text is escaped.
type chart struct {
	Title, Note   string
	Left          float64 // room for the labels of the vertical axis
	Width, Height float64
	XTicks        []tick
	YTicks        []tick
	Lines         []line
	Bars          []bar
	Legend        []key
}

type tick struct {
	At    float64
	Label string
}

type line struct{ Colour, Points string }

type bar struct {
	X, Y, Width, Height float64
	Colour, Tip         string
}

type key struct{ Name, Colour string }

// ViewBox leaves room around the plot for its labels.
func (c chart) ViewBox() string {
	return fmt.Sprintf("%g -10 %g %g", -c.Left, c.Width+c.Left+20, c.Height+34)
}

// ticks returns round values from zero to at least most.
func ticks(most float64, about int) []float64 {
	if most <= 0 {
		most = 1
	}
	step := math.Pow(10, math.Floor(math.Log10(most/float64(about))))
	for _, factor := range []float64{1, 2, 5, 10} {
		if most/(step*factor) <= float64(about) {
			step *= factor
			break
		}
	}
	values := []float64{0}
	for values[len(values)-1] < most {
		values = append(values, step*float64(len(values)))
	}
	return values
}

func number(v float64) string { return strconv.FormatFloat(math.Round(v*1e4)/1e4, 'f', -1, 64) }

func tenth(v float64) float64 { return math.Round(v*10) / 10 }

// timeAxis lays seconds from zero to end along the chart, and returns their scale.
func (c *chart) timeAxis(end float64) float64 {
	end = max(end, 1e-3)
	for _, v := range ticks(end, int(c.Width/70)) {
		if v <= end {
			c.XTicks = append(c.XTicks, tick{tenth(v / end * c.Width), number(v) + " s"})
		}
	}
	return c.Width / end
}

// valueAxis lays values from zero to most up the chart, and returns their scale.
func (c *chart) valueAxis(most float64) float64 {
	values := ticks(most, 4)
	scale := c.Height / values[len(values)-1]
	for _, v := range values {
		c.YTicks = append(c.YTicks, tick{tenth(c.Height - v*scale), number(v)})
	}
	return scale
}

// overTime draws one line for each satellite. Where samples are too many it keeps their peaks.
func overTime(t *bench.Trace, title, unit string, value func(before, now bench.Sample) float64) chart {
	c := chart{Title: title, Note: unit, Left: 40, Width: halfWidth, Height: plotHeight, Legend: satelliteKeys(t.Plan)}
	type point struct{ x, y float64 }
	series := make([][]point, len(t.Samples))
	var end, most float64
	for i, samples := range t.Samples {
		stride := len(samples)/maxPoints + 1
		for from := 1; from < len(samples); from += stride {
			p := point{x: max(0, samples[from].Seconds)}
			for j := from; j < min(from+stride, len(samples)); j++ {
				p.y = max(p.y, value(samples[j-1], samples[j]))
			}
			series[i], end, most = append(series[i], p), max(end, p.x), max(most, p.y)
		}
	}
	xScale, yScale := c.timeAxis(end), c.valueAxis(most)
	for i, points := range series {
		var text strings.Builder
		for _, p := range points {
			fmt.Fprintf(&text, "%.1f,%.1f ", p.x*xScale, c.Height-p.y*yScale)
		}
		c.Lines = append(c.Lines, line{satelliteColour(i), text.String()})
	}
	return c
}

func loadCharts(t *bench.Trace) []chart {
	charts := []chart{
		overTime(t, "Queues", "tiles waiting for an instance", func(_, s bench.Sample) float64 { return float64(s.Queued) }),
		overTime(t, "Link backlog", "kB waiting in the outboxes", func(_, s bench.Sample) float64 { return float64(s.BacklogBytes()) / 1e3 }),
	}
	if t.Samples[0][0].Process == (bench.Process{}) {
		return charts
	}
	return append(charts,
		overTime(t, "Daemon CPU", "per cent of one core, without functions", func(before, s bench.Sample) float64 {
			return 100 * (s.Process.CPUSeconds - before.Process.CPUSeconds) / max((s.Seconds-before.Seconds)/t.Speed, 0.1)
		}),
		overTime(t, "Daemon memory", "MiB resident, without the tile store", func(_, s bench.Sample) float64 {
			return float64(s.Process.Anon+s.Process.File) / (1 << 20)
		}))
}

var latencyKeys = []key{{"Revisit", "#b9c2d0"}, {"Communication", "#e8a13a"}, {"Processing", "#3b6fd4"}}

// latencyChart stacks each frame's split. Where frames are too many it keeps the worst.
func latencyChart(t *bench.Trace, frames []bench.FrameLatency) chart {
	c := chart{Title: "Frame latency", Note: "seconds from the leader's capture, along the critical path",
		Left: 40, Width: fullWidth, Height: plotHeight, Legend: latencyKeys}
	var worst []bench.FrameLatency
	var most float64
	for some := range slices.Chunk(frames, len(frames)/maxPoints+1) {
		f := slices.MaxFunc(some, func(a, b bench.FrameLatency) int { return int(math.Copysign(1, a.Seconds-b.Seconds)) })
		worst, most = append(worst, f), max(most, f.Seconds)
	}
	scale, pitch := c.valueAxis(most), c.Width/float64(max(len(worst), 1))
	for i, f := range worst {
		n, middle, width, top := f.Frame-t.Plan.FirstFrame+1, (float64(i)+0.5)*pitch, min(0.75*pitch, 56), c.Height
		if i%(len(worst)/16+1) == 0 {
			c.XTicks = append(c.XTicks, tick{tenth(middle), fmt.Sprint(n)})
		}
		for part, seconds := range []float64{f.Revisit, f.Communication, f.Processing} {
			height := max(seconds, 0) * scale
			top -= height
			c.Bars = append(c.Bars, bar{tenth(middle - width/2), tenth(top), tenth(width), tenth(height),
				latencyKeys[part].Colour, fmt.Sprintf("Frame %d: %s %.2f s", n, latencyKeys[part].Name, seconds)})
		}
	}
	return c
}

// gpuChart gives each GPU a lane, and draws on it who held it. It is nil if no GPU is used.
func gpuChart(t *bench.Trace) *chart {
	c := &chart{Title: "GPU timelines", Note: "who held each GPU, over its planned slices", Left: 70, Width: fullWidth - 30}
	end := t.Offset(t.Plan.FirstFrame+min(t.Plan.Frames, timelineFrames)+1) + float64(len(t.Plan.Satellites)-1)*t.Plan.Revisit.Seconds()
	if t.Plan.Frames > timelineFrames {
		c.Note += ", in the first frames"
	}
	scale := c.timeAxis(end)
	for place, s := range t.Plan.Satellites {
		onGPU := func(in planio.Instance) bool { return in.Device == planio.GPU && in.Satellite == s.Name }
		if !slices.ContainsFunc(t.Plan.Instances, onGPU) {
			continue
		}
		c.YTicks = append(c.YTicks, tick{c.Height + laneHeight/2, s.Name})
		c.Bars = append(c.Bars, slicesOf(t, place, c.Height, end, scale)...)
		for _, turn := range turns(t.Spans(onGPU), 0.5/scale) {
			if turn.Start >= end {
				break
			}
			name := t.Plan.Instances[turn.Instance].Function
			k := key{name, functionColour(t.Plan, name)}
			if !slices.Contains(c.Legend, k) {
				c.Legend = append(c.Legend, k)
			}
			c.Bars = append(c.Bars, bar{tenth(turn.Start * scale), c.Height + 3, max(tenth((min(turn.End, end)-turn.Start)*scale), 1.5), laneHeight - 6,
				k.Colour, fmt.Sprintf("%s on %s, %.3f to %.3f s", name, s.Name, turn.Start, turn.End)})
		}
		c.Height += laneHeight
	}
	if c.Height == 0 {
		return nil
	}
	return c
}

// slicesOf draws a satellite's timetable faintly along the lane at y.
func slicesOf(t *bench.Trace, place int, y, end, scale float64) (bars []bar) {
	p := t.Plan
	for frame := range p.Frames {
		at := t.Offset(p.FirstFrame+frame) + float64(place)*p.Revisit.Seconds()
		for _, f := range p.Functions {
			for _, in := range p.Instances {
				if in.Function == f.Name && in.Satellite == p.Satellites[place].Name && in.Slice > 0 && at < end {
					bars = append(bars, bar{tenth(at * scale), y + 3, tenth(min(in.Slice.Seconds(), end-at) * scale), laneHeight - 6,
						functionColour(p, f.Name) + "30", fmt.Sprintf("The slice of %s: %.3f s", f.Name, in.Slice.Seconds())})
					at += in.Slice.Seconds()
				}
			}
		}
	}
	return bars
}

// turns joins the spans of one instance that are closer together than gap.
func turns(spans []bench.Span, gap float64) (joined []bench.Span) {
	for _, s := range spans {
		if n := len(joined) - 1; n >= 0 && joined[n].Instance == s.Instance && s.Start-joined[n].End < gap {
			joined[n].End = s.End
		} else {
			joined = append(joined, s)
		}
	}
	return joined
}
