package ground

import (
	"context"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/orbitd/orbitd/internal/ground/course"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

// mostPipelines is how many pipelines a plan's text lists; the JSON has them all.
const mostPipelines = 40

// Account is what `orbitd plan` and `orbitd show` say about a plan.
type Account struct {
	*planner.Forecast
	Orbit *course.Outlook `json:"orbit,omitempty"`

	plan *planio.Plan
}

// AccountOf works from the plan alone.
func AccountOf(ctx context.Context, p *planio.Plan) (*Account, error) {
	forecast, err := planner.ForecastOf(p)
	if err != nil {
		return nil, err
	}
	outlook, err := course.Foresee(ctx, p)
	return &Account{forecast, outlook, p}, err
}

// Print prints the plan for a person to read.
func (a *Account) Print(w io.Writer) error {
	out := planPrinter{newTable(w), a.plan, a.Forecast, a.Orbit}
	out.summary()
	if a.Orbit != nil {
		out.windows()
		out.passes()
	}
	out.energy()
	out.satellites()
	out.pipelines()
	out.links()
	if a.Burst != nil {
		out.burst(a.Burst)
	}
	return out.Flush()
}

type planPrinter struct {
	table
	p     *planio.Plan
	f     *planner.Forecast
	orbit *course.Outlook // nil without one
}

func (o planPrinter) summary() {
	p, f := o.p, o.f
	end, images := "", "pinned"
	if p.Frames > 0 {
		end = fmt.Sprintf(", for %d frames", p.Frames)
	}
	if !p.Pinned() {
		images = "unpinned"
	}
	o.line("Plan\t%s, serial %d, images %s", p.Constellation, p.Serial, images)
	o.line("Starts\tat frame %d, %s%s", p.FirstFrame, p.CaptureTime(p.FirstFrame, 0).UTC().Format(time.RFC3339), end)
	o.line("Frame\t%d tiles (%d x %d, %d pixels a side) every %v", f.Tiles, p.Frame.Grid[0], p.Frame.Grid[1], p.Frame.TileSize, p.Frame.Deadline)
	if o.orbit != nil {
		o.orbitSummary()
	}
	if f.Objective != "" {
		o.line("Method\t%s, objective %s, routing %s", f.Strategy, f.Objective, f.Routing)
	} else if f.Strategy != "" {
		o.line("Method\t%s", f.Strategy)
	}
	if f.MaxTilesBound > 0 {
		onPurpose := ""
		if f.Objective == planner.Burst && f.Burst != nil {
			onPurpose = "; the rest is kept for the peaks"
		}
		o.line("Capacity\t%.1f tiles a frame, %.1f%% below the bound of %.1f%s", f.MaxTiles, 100*(1-f.MaxTiles/f.MaxTilesBound), f.MaxTilesBound, onPurpose)
		o.line("Bottleneck\t%s", f.Bottleneck)
		o.line("Power\t%.1f W in all", f.PowerWatts)
	}
	if b := f.Burst; b != nil {
		o.line("In a burst\ta frame takes %.2f deadlines; the slowest part is %s", b.Slowdown, b.Bottleneck)
	}
	if f.Simpler != "" {
		o.line("Kept simple\t%s", f.Simpler)
	}
	o.line("Headroom\t%.1f%% on the busiest instance, as routed; --headroom spreads the load", 100*f.Headroom)
	others := ""
	if f.SprayLinkBytes > 0 {
		others = fmt.Sprintf(" (nearest routing sends %.0f, spraying %.0f)", f.NearestLinkBytes, f.SprayLinkBytes)
	}
	o.line("Link bytes\t%.0f a frame%s", f.LinkBytes, others)
	for _, cue := range p.Cues {
		o.line("Cue\t%s cues %s: %d tiles a frame, within %v", cue.From, cue.Instance, cue.Tiles, cue.Within)
	}
	for _, warning := range f.Warnings {
		o.line("Warning\t%s", warning)
	}
}

func (o planPrinter) satellites() {
	for s, sat := range o.f.Satellites {
		var budgets []string
		add := func(name string, b planner.Budget, unit string, scale float64) {
			if b.Limit > 0 {
				budgets = append(budgets, fmt.Sprintf("%s %.3g of %.3g%s (%.0f%%)", name, b.Used/scale, b.Limit/scale, unit, 100*b.Used/b.Limit))
			}
		}
		add("cores", sat.Cores, "", 1)
		add("memory", sat.Memory, " GiB", 1<<30)
		add("GPU memory", sat.GPUMemory, " GiB", 1<<30)
		add("GPU", sat.GPUSeconds, " s", 1)
		add("power", sat.Power, " W", 1)
		role := o.p.Satellites[s].Device
		if o.p.Satellites[s].Gateway {
			role += ", gateway"
		}
		o.line("")
		o.line("%s (%s): %s", sat.Name, role, strings.Join(budgets, ", "))
		if sat.Cores.Used == 0 {
			o.line("  runs no functions")
			continue
		}
		o.line("  FUNCTION\tDEVICE\tCORES\tMEMORY\tTILES\tCAPACITY\tLOAD\tGPU TIMETABLE")
		clock := 0.0
		for i, in := range o.f.Instances {
			if in.Satellite != sat.Name {
				continue
			}
			slice := "-"
			if in.Device == planio.GPU {
				slice = fmt.Sprintf("%.3f to %.3f s", clock, clock+in.SliceSeconds)
				clock += in.SliceSeconds
			}
			o.line("  %s\t%s\t%.2f\t%v\t%.1f\t%.1f\t%.0f%%\t%s", in.Function, in.Device, in.Cores,
				strictyaml.Bytes(o.p.Instances[i].Memory), in.Tiles, in.Capacity, 100*in.Tiles/in.Capacity, slice)
		}
	}
}

func (o planPrinter) pipelines() {
	instances := map[string]planio.Instance{}
	for _, in := range o.p.Instances {
		instances[in.ID] = in
	}
	header := "TILES\tSEEN BY"
	for _, f := range o.p.Functions {
		if !f.CueOnly {
			header += "\t" + f.Name
		}
	}
	o.line("")
	o.line("Pipelines")
	o.line("  %s", header)
	for _, pl := range o.p.Pipelines[:min(len(o.p.Pipelines), mostPipelines)] {
		row := pl.SeenBy[0]
		if n := len(pl.SeenBy); n == len(o.p.Satellites) {
			row = "all"
		} else if n > 1 {
			row += " to " + pl.SeenBy[n-1]
		}
		for _, f := range o.p.Functions {
			for _, id := range pl.Instances {
				if in := instances[id]; in.Function == f.Name {
					row += fmt.Sprintf("\t%s %s", in.Satellite, in.Device)
				}
			}
		}
		o.line("  %.2f\t%s", pl.Tiles, row)
	}
	if more := len(o.p.Pipelines) - mostPipelines; more > 0 {
		o.line("  and %d more, which --json lists", more)
	}
}

func (o planPrinter) links() {
	o.line("")
	if len(o.f.Links) == 0 {
		o.line("Nothing crosses the links.")
		return
	}
	o.line("Links, in bytes a frame")
	o.linkTable(o.f.Links)
}

func (o planPrinter) linkTable(links []planner.LinkLoad) {
	registers := o.f.RegistrationBytes > 0
	kinds := "MASKS\tRESULTS\tCUES"
	if registers {
		kinds += "\tREGISTRATION"
	}
	o.line("  FROM\tTO\t%s\tOVERHEAD\tLOAD", kinds)
	for _, l := range links {
		load := "not limited"
		if l.LineBytes > 0 {
			load = fmt.Sprintf("%.0f%% of %v", 100*l.Total()/l.LineBytes, strictyaml.BitRate(o.p.LinkRate))
		}
		bytes := fmt.Sprintf("%.0f\t%.0f\t%.0f", l.LinkBytes, l.ResultBytes, l.CueBytes)
		if registers {
			bytes += fmt.Sprintf("\t%.0f", l.RegistrationBytes)
		}
		o.line("  %s\t%s\t%s\t%.0f\t%s", l.From, l.To, bytes, l.OverheadBytes, load)
	}
}
