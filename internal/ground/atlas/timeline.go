package atlas

import (
	"fmt"
	"strings"
	"time"

	"github.com/orbitd/orbitd/internal/ground/course"
)

// The timeline's sizes, in pixels.
const (
	timelineWidth = 940
	rowHeight     = 22
	waitHeight    = 70
)

// timeline has a row for the windows and one for each station, and under them each frame's wait.
type timeline struct {
	Width, Height int
	ViewHeight    int // with the ticks' labels
	Rows          []row
	Ticks         []tick
	Waits         string // a path
	WaitTop       int
	WorstWait     string

	start time.Time
	span  time.Duration
}

type row struct {
	Name, Class string
	Y           int
	Bars        []bar
}

type bar struct{ X, Width, Tip string }

type tick struct{ X, Label string }

func timelineOf(o *course.Outlook, contacts []course.Contact) timeline {
	t := timeline{Width: timelineWidth, start: o.Start, span: o.End.Sub(o.Start)}
	windows := row{Name: "Windows", Class: "window"}
	for _, w := range o.Windows {
		windows.Bars = append(windows.Bars, t.bar(w.Start, w.End, windowTip(w)))
	}
	t.add(windows)
	for _, c := range contacts {
		passes := row{Name: c.Station, Class: "pass"}
		for _, p := range c.Passes {
			passes.Bars = append(passes.Bars, t.bar(p.Rise, p.Set, passTip(p)))
		}
		t.add(passes)
	}
	if o.Wait != nil && o.Wait.Worst > 0 {
		t.addWaits(o)
	}
	t.addTicks()
	t.ViewHeight = t.Height + rowHeight
	return t
}

func (t *timeline) x(at time.Time) float64 {
	return timelineWidth * max(0, min(at.Sub(t.start).Seconds()/t.span.Seconds(), 1))
}

func (t *timeline) bar(from, to time.Time, tip string) bar {
	return bar{fmt.Sprintf("%.1f", t.x(from)), fmt.Sprintf("%.1f", max(t.x(to)-t.x(from), 1)), tip}
}

func (t *timeline) add(r row) {
	r.Y = t.Height
	t.Rows = append(t.Rows, r)
	t.Height += rowHeight
}

// addWaits draws a column for each pixel that has frames, as high as their longest wait.
func (t *timeline) addWaits(o *course.Outlook) {
	longest := make([]time.Duration, timelineWidth+1)
	waits := o.Wait.ByFrame
	for _, w := range o.Windows {
		period := w.End.Sub(w.Start) / time.Duration(w.Frames)
		for i, wait := range waits[:w.Frames] {
			from := w.Start.Add(time.Duration(i) * period)
			for x := int(t.x(from)); x <= int(t.x(from.Add(period))); x++ {
				longest[x] = max(longest[x], wait)
			}
		}
		waits = waits[w.Frames:]
	}
	t.WaitTop = t.Height + rowHeight/2
	t.Height = t.WaitTop + waitHeight
	_, t.WorstWait = o.Wait.Figures()
	var d strings.Builder
	for x, wait := range longest {
		if wait > 0 {
			fmt.Fprintf(&d, "M%d %dh1v%.1fh-1z", x, t.Height, -waitHeight*wait.Seconds()/o.Wait.Worst)
		}
	}
	t.Waits = d.String()
}

func (t *timeline) addTicks() {
	const (
		mostTicks = 12
		slack     = 10 * time.Second // a plan "from noon" starts at the first frame after it
	)
	var every time.Duration
	for _, minutes := range []time.Duration{1, 2, 5, 10, 15, 30, 60, 2 * 60, 3 * 60, 6 * 60, 12 * 60, 24 * 60, 72 * 60} {
		if every = minutes * time.Minute; t.span/every <= mostTicks {
			break
		}
	}
	for at := t.start.Add(every - slack).Truncate(every); at.Sub(t.start) <= t.span; at = at.Add(every) {
		label := at.Format("15:04")
		if label == "00:00" {
			label = at.Format("2 Jan")
		}
		t.Ticks = append(t.Ticks, tick{fmt.Sprintf("%.1f", t.x(at)), label})
	}
}
