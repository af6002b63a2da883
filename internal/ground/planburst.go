package ground

import (
	"fmt"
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
	o.stretch("A burst, with every edge at its peak ratio", b.Stretch, assumed)
	if b.Spell != nil {
		o.stretch("A spell, in which the first functions pass tiles at their peak ratios, and the next drop them all", *b.Spell, fmt.Sprintf("; that is %.0f bursts", b.Spell.Seconds/b.Seconds))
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

func (o planPrinter) stretch(title string, s planner.Stretch, aboutLength string) {
	o.line("")
	o.line("%s", title)
	o.line("  Lasts\t%v, with %s%s", seconds(s.Seconds), term.Count(int(s.Frames), "frame"), aboutLength)
	o.line("  Each frame\ttakes %.2f deadlines; the slowest part is %s", s.Slowdown, s.Bottleneck)
	if s.Growth > 0 {
		o.line("  Backlog\tgrows by %.1f frames a minute, and drains %v after the end", s.Growth, seconds(s.DrainSeconds).Round(time.Second))
	} else {
		o.line("  Backlog\tnone")
	}
}

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }
