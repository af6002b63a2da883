package forecast

import (
	"cmp"

	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner/internal/model"
)

// A Place is where an instance and its satellite stand in a plan's lists.
type Place struct{ Instance, Satellite int }

// Places finds each instance by its id.
func Places(p *planio.Plan) map[string]Place {
	satellites := map[string]int{}
	for s, sat := range p.Satellites {
		satellites[sat.Name] = s
	}
	all := map[string]Place{}
	for i, in := range p.Instances {
		all[in.ID] = Place{i, satellites[in.Satellite]}
	}
	return all
}

// flows is where a frame's tiles and bytes go.
type flows struct {
	places      map[string]Place
	tiles, cued []float64    // by instance: from pipelines, and from cues
	links       [][2]Traffic // [link][way]
}

// followTiles follows every pipeline and cue of a plan.
func followTiles(p *planio.Plan, n Notes) *flows {
	f := &flows{
		places: Places(p),
		tiles:  make([]float64, len(p.Instances)),
		cued:   make([]float64, len(p.Instances)),
		links:  make([][2]Traffic, len(p.Satellites)-1),
	}
	workload := workloads(p)
	for _, pl := range p.Pipelines {
		f.addPipeline(p, n, pl, workload)
	}
	for _, cue := range p.Cues {
		f.cued[f.places[cue.Instance].Instance] += float64(cue.Tiles)
	}
	f.addResults(p, n)
	if p.Orbit != nil && p.Orbit.PointingError > 0 {
		for link := range f.links {
			f.links[link][model.Behind].RegistrationBytes = model.RegistrationBytes
		}
	}
	return f
}

// workloads returns each function's tiles for one source tile. A plan lists parents first.
func workloads(p *planio.Plan) map[string]float64 {
	workload := map[string]float64{}
	for _, f := range p.Functions {
		root := true
		for _, e := range p.Edges {
			if e.To == f.Name {
				workload[f.Name] += workload[e.From] * e.Ratio
				root = false
			}
		}
		if root {
			workload[f.Name] = 1
		}
	}
	return workload
}

// addPipeline adds a pipeline's tiles to its instances, and its masks, notices and cues to the links.
func (f *flows) addPipeline(p *planio.Plan, n Notes, pl planio.Pipeline, workload map[string]float64) {
	host := map[string]int{} // each function's satellite
	for _, id := range pl.Instances {
		place := f.places[id]
		function := p.Instances[place.Instance].Function
		host[function] = place.Satellite
		f.tiles[place.Instance] += pl.Tiles * workload[function]
	}
	for _, e := range p.Edges {
		for link, way := range model.Hops(host[e.From], host[e.To]) {
			f.links[link][way].LinkBytes += pl.Tiles * workload[e.From] * e.Ratio * e.Bytes
			f.links[link][way].OverheadBytes += pl.Tiles * model.NoticeBytes
		}
	}
	frameTiles := float64(p.Frame.Grid[0] * p.Frame.Grid[1])
	for i, cue := range p.Cues {
		for link, way := range model.Hops(host[cue.From], f.places[cue.Instance].Satellite) {
			f.links[link][way].CueBytes += float64(cue.Tiles) * atOrZero(n.CueBytes, i) * pl.Tiles / frameTiles
		}
	}
}

// addResults sends every gateway a result for each cued tile, and for each tile of a last function.
func (f *flows) addResults(p *planio.Plan, n Notes) {
	hasChild := map[string]bool{}
	for _, e := range p.Edges {
		hasChild[e.From] = true
	}
	for i, in := range p.Instances {
		results := f.cued[i]
		if !hasChild[in.Function] {
			results += f.tiles[i]
		}
		bytes := results * cmp.Or(n.ResultBytes[in.Function], model.AssumedBytes)
		for gateway, sat := range p.Satellites {
			if !sat.Gateway {
				continue
			}
			for link, way := range model.Hops(f.places[in.ID].Satellite, gateway) {
				f.links[link][way].ResultBytes += bytes
			}
		}
	}
}
