package assemble

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner/internal/mission"
	"github.com/orbitd/orbitd/pkg/planner/internal/model"
	"github.com/orbitd/orbitd/pkg/planner/internal/options"
	"github.com/orbitd/orbitd/pkg/planner/internal/route"
)

// newPlan fills in all of a plan that does not depend on the solution.
func newPlan(m *model.Model, o options.Options) *planio.Plan {
	line := m.Mission.Constellation
	p := &planio.Plan{
		Format: planio.Format, Constellation: m.Mission.Name, Serial: o.Serial, Created: o.Created.UTC(), Epoch: o.Epoch.UTC(),
		FirstFrame: o.FirstFrame, Frames: o.Frames,
		Frame: planFrame(m.Mission.Frame), Revisit: planio.Duration(line.Revisit), LinkRate: int64(line.LinkRate),
	}
	if course := mission.CourseOf(m.Mission); course.Orbit != nil {
		p.Format, p.Orbit, p.Frames = planio.OrbitFormat, course.Orbit, cmp.Or(o.Frames, course.Frames)
	}
	for i, s := range line.Satellites {
		d := m.Mission.Devices[s.Device]
		p.Satellites = append(p.Satellites, planio.Satellite{
			Name: s.Name, Device: s.Device, Cores: model.Round(m.Boards[i].Cores, 6), Memory: int64(d.Memory), GPUMemory: int64(d.GPUMemory),
			Power: float64(d.Power), Gateway: slices.Contains(line.Gateways, s.Name), Offset: s.Offset, LendSlices: d.LendSlices,
		})
		if p.Orbit != nil {
			p.Satellites[i].SpoolFrames = d.SpoolFrames
		}
	}
	for _, c := range m.Classes {
		if c.Span != m.All() {
			p.Coverage = append(p.Coverage, planio.Group{Satellites: m.Satellites[c.First : c.Last+1], Tiles: slices.Sorted(slices.Values(c.IDs))})
		}
	}
	for _, fn := range m.Functions {
		f := m.Mission.Functions[fn.Name]
		p.Functions = append(p.Functions, planio.Function{
			Name: fn.Name, Image: f.Image, Digest: o.Images[f.Image], Command: f.Command, Env: f.Env, ResultCell: f.ResultCell, CueOnly: fn.CueOnly,
		})
	}
	for _, e := range m.Mission.Edges {
		p.Edges = append(p.Edges, planio.Edge{From: e.From, To: e.To, Ratio: e.Ratio, Bytes: e.Bytes, MaskCell: e.MaskCell})
	}
	return p
}

func planFrame(f mission.Frame) planio.Frame {
	return planio.Frame{
		Deadline: planio.Duration(f.Deadline), Expiry: planio.Duration(f.Expiry), MaxWait: planio.Duration(f.MaxWait),
		Grid: f.Grid, TileSize: f.TileSize, Bands: f.Bands,
		Scale: (*planio.Scale)(f.Scale), Ground: (*planio.Ground)(f.Ground),
	}
}

// addInstances adds the instances, in the same order, and the cues that name them.
func addInstances(p *planio.Plan, m *model.Model, instances []model.Instance) {
	for _, in := range instances {
		out := planio.Instance{
			Function: m.Functions[in.Function].Name, Satellite: m.Satellites[in.Satellite], Device: planio.CPU,
			Cores: model.Round(in.Cores, 6), Memory: int64(in.Memory), Speed: model.Round(in.Tiles/m.Deadline, 7),
		}
		if in.GPU {
			out.Device = planio.GPU
			out.Speed = model.Round(in.Tiles/in.Slice, 7)
			out.Slice = planio.Duration(math.Round(in.Slice*1e6)) * planio.Duration(time.Microsecond)
		}
		out.ID = fmt.Sprintf("%s/%s/%s", out.Satellite, out.Function, out.Device)
		p.Instances = append(p.Instances, out)
	}
	for _, cue := range m.Mission.Cues {
		i := slices.IndexFunc(p.Instances, func(in planio.Instance) bool { return in.Function == cue.Function && in.Satellite == cue.Satellite })
		p.Cues = append(p.Cues, planio.Cue{
			From: cue.From, Instance: p.Instances[i].ID, Tiles: cue.Tiles, MaskCell: cue.MaskCell,
			Within: planio.Duration(cmp.Or(cue.Within, m.Mission.Frame.Deadline)),
		})
	}
}

// planPipelines rounds the running total of each class, so that its pipelines add up exactly.
func planPipelines(p *planio.Plan, m *model.Model, pipelines []route.Pipeline) (planned []planio.Pipeline) {
	totals := make([]struct{ all, soFar, rounded float64 }, len(m.Classes))
	for _, pl := range pipelines {
		totals[pl.Class].all += pl.Tiles
	}
	for _, pl := range pipelines {
		c, total := m.Classes[pl.Class], &totals[pl.Class]
		total.soFar += pl.Tiles
		out := planio.Pipeline{
			SeenBy: m.Satellites[c.First : c.Last+1],
			Tiles:  model.Round(total.soFar*c.Tiles/total.all-total.rounded, 5),
		}
		for _, i := range pl.Instances {
			out.Instances = append(out.Instances, p.Instances[i].ID)
		}
		if out.Tiles > 0 {
			planned = append(planned, out)
			total.rounded += out.Tiles
		}
	}
	return planned
}
