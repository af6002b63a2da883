// Package plantest writes plans by hand, for tests that need one exact placement.
package plantest

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/orbitd/orbitd/pkg/planio"
)

// Constellation is the name in every plan.
const Constellation = "test"

// Flood is the paper's workflow.
const Flood = "cloud>landuse landuse>water landuse>crop"

// Satellites returns the names of a line of n.
func Satellites(n int) (names []string) {
	for i := range n {
		names = append(names, fmt.Sprint("sat-", i+1))
	}
	return names
}

// New returns a valid plan with serial 1 for 4 x 4 tiles of 32 pixels every 200 ms.
//
// Edges read "a>b a>c". Each pipeline reads "a@1 b@2g c@2": its functions in the workflow's order,
// each with its satellite, and g for the GPU. Pipelines share the frame equally.
func New(satellites int, edges string, pipelines ...string) *planio.Plan {
	p := &planio.Plan{
		Format: planio.Format, Constellation: Constellation, Serial: 1, Created: planio.DefaultEpoch, Epoch: planio.DefaultEpoch,
		Revisit: planio.Duration(100 * time.Millisecond),
		Frame: planio.Frame{
			Deadline: planio.Duration(200 * time.Millisecond), Grid: [2]int{4, 4}, TileSize: 32,
			// So that a slow machine sheds nothing.
			Expiry: planio.Duration(10 * time.Minute), MaxWait: planio.Duration(10 * time.Minute),
		},
	}
	for _, name := range Satellites(satellites) {
		p.Satellites = append(p.Satellites, planio.Satellite{Name: name, Device: "test", Cores: 8, Memory: 4 << 30})
	}
	for _, edge := range strings.Fields(edges) {
		from, to, _ := strings.Cut(edge, ">")
		p.Edges = append(p.Edges, planio.Edge{From: from, To: to, Ratio: 0.5, Bytes: 100})
	}
	for _, ids := range pipelines {
		pipeline := planio.Pipeline{SeenBy: Satellites(satellites), Tiles: 16 / float64(len(pipelines)), Instances: strings.Fields(ids)}
		for _, id := range pipeline.Instances {
			AddInstance(p, id)
		}
		p.Pipelines = append(p.Pipelines, pipeline)
	}
	return p
}

// AddInstance adds an instance such as "a@2g", and its function, unless the plan has them.
func AddInstance(p *planio.Plan, id string) {
	name, place, _ := strings.Cut(id, "@")
	if !slices.ContainsFunc(p.Functions, func(f planio.Function) bool { return f.Name == name }) {
		p.Functions = append(p.Functions, planio.Function{Name: name, Image: "orbitd/" + name})
	}
	in := planio.Instance{ID: id, Function: name, Device: planio.CPU, Cores: 1, Memory: 256 << 20, Speed: 100}
	place, gpu := strings.CutSuffix(place, "g")
	if in.Satellite = "sat-" + place; gpu {
		in.Device, in.Slice = planio.GPU, p.Frame.Deadline/4
	}
	if !slices.Contains(p.Instances, in) {
		p.Instances = append(p.Instances, in)
	}
}

// StartIn makes a plan start a while from now, and if frames is not zero end after that many.
func StartIn(p *planio.Plan, wait time.Duration, frames int64) *planio.Plan {
	p.Created = time.Now().UTC()
	p.FirstFrame, p.Frames = p.FrameAt(p.Created.Add(wait), 0)+1, frames
	return p
}
