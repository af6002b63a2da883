package ground

import (
	"time"

	"github.com/orbitd/orbitd/internal/term"
	"github.com/orbitd/orbitd/pkg/planner"
)

// burst says what happens at the peak ratios.
func (o planPrinter) burst(b *planner.BurstLoad) {
	assumed := ""
	if b.Assumed {
		assumed = "; that is assumed, and frame.burst sets it"
	}
	o.line("")
	o.line("A burst, with every edge at its peak ratio")
	o.line("  Lasts\t%v, with %s%s", seconds(b.Seconds), term.Count(int(b.Frames), "frame"), assumed)
	o.line("  Each frame\ttakes %.2f deadlines; the slowest part is %s", b.Slowdown, b.Bottleneck)
	if b.Growth > 0 {
		o.line("  Backlog\tgrows by %.1f frames a minute, and drains %v after the burst ends", b.Growth, seconds(b.DrainSeconds).Round(time.Second))
	} else {
		o.line("  Backlog\tnone")
	}
	o.line("")
	o.line("  SATELLITE\tDEADLINES A FRAME\tSPOOL NEEDED\tSPOOL_FRAMES")
	for _, s := range b.Satellites {
		var limit any = "not given"
		if s.SpoolLimit > 0 {
			limit = s.SpoolLimit
		}
		o.line("  %s\t%.2f\t%s\t%v", s.Name, s.Slowdown, term.Count(s.SpoolFrames, "frame"), limit)
	}
	if len(b.Links) > 0 {
		o.line("")
		o.line("Links in a burst, in bytes a frame; over 100%%, a frame takes more than a deadline")
		o.linkTable(b.Links)
	}
}

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }
