package planio

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode/utf8"
)

var (
	namePattern   = regexp.MustCompile(`^[\pL\pN][\pL\pN\pM._-]*$`)
	digestPattern = regexp.MustCompile(`^sha256:[0-9a-f]{64}$`)
)

// CheckName reports whether s can name a constellation, a satellite, a device or a function.
func CheckName(s string) error {
	if utf8.RuneCountInString(s) > 63 || !namePattern.MatchString(s) {
		return fmt.Errorf("%q is not a name: use 1 to 63 letters, digits, '.', '_' or '-', starting with a letter or digit", s)
	}
	return nil
}

// Pinned reports whether every image is named by its content.
func (p *Plan) Pinned() bool {
	return !slices.ContainsFunc(p.Functions, func(f Function) bool { return f.Digest == "" })
}

// Validate returns the first reason why a satellite could not carry out the plan. It checks
// structure and limits; whether the plan keeps up with its frames is the planner's business.
func (p *Plan) Validate() error {
	v := validator{Plan: p, satellites: names{}, functions: names{}, instances: names{}}
	for _, check := range []func(){
		v.header, v.frame, v.line, v.orbit, v.workflow, v.placement, v.cues, v.routing,
	} {
		// Each check relies on those before it.
		if check(); v.err != nil {
			return v.err
		}
	}
	return nil
}

// names maps each name to its place in a list.
type names map[string]int

func (n names) has(name string) bool { _, ok := n[name]; return ok }

type validator struct {
	*Plan
	satellites, functions, instances names
	err                              error
}

func (v *validator) need(ok bool, format string, args ...any) bool {
	if !ok && v.err == nil {
		v.err = fmt.Errorf(format, args...)
	}
	return ok
}

func (v *validator) count(field string, n, least, most int) {
	v.need(least <= n && n <= most, "%s: %d is outside %d to %d", field, n, least, most)
}

func (v *validator) duration(field string, d Duration, least time.Duration) {
	v.need(least <= time.Duration(d) && time.Duration(d) <= maxDuration,
		"%s: %v is outside %v to %v", field, d, least, maxDuration)
}

func (v *validator) declare(field string, known names, name string) {
	err := CheckName(name)
	v.need(err == nil, "%s: %w", field, err)
	v.need(!known.has(name), "%s: %q appears twice", field, name)
	known[name] = len(known)
}

func (v *validator) header() {
	format := Format
	if v.Orbit != nil {
		format = OrbitFormat
	}
	v.need(v.Format == format, "format: %d is not %d", v.Format, format)
	v.declare("constellation", names{}, v.Constellation)
	v.need(v.Serial > 0, "serial: must be at least 1")
	v.need(!v.Epoch.IsZero(), "epoch: missing")
	v.need(v.LinkRate >= 0, "link_rate: %d is negative", v.LinkRate)
	v.duration("revisit", v.Revisit, 0)
	v.duration("frame.deadline", v.Frame.Deadline, minDeadline)
	if v.err == nil {
		last := int64(maxAge / time.Duration(v.Frame.Deadline))
		v.need(0 <= v.FirstFrame && v.FirstFrame <= last, "first_frame: %d is outside 0 to %d", v.FirstFrame, last)
		v.need(0 <= v.Frames && v.Frames <= last, "frames: %d is outside 0 to %d", v.Frames, last)
	}
}

func (v *validator) frame() {
	f := v.Frame
	v.duration("frame.expiry", f.Expiry, minDeadline)
	v.duration("frame.max_wait", f.MaxWait, 0)
	v.count("frame.grid columns", f.Grid[0], 1, MaxTiles)
	v.count("frame.grid rows", f.Grid[1], 1, MaxTiles)
	v.count("frame.grid tiles", f.Grid[0]*f.Grid[1], 1, MaxTiles)
	v.count("frame.tile_size", f.TileSize, 1, MaxTileSize)
	v.count("frame.bands", len(f.Bands), 0, MaxBands)
	for _, band := range f.Bands {
		v.count("frame.bands", band, 1, math.MaxUint16)
	}
	if s := f.Scale; s != nil {
		v.need(s.Min < s.Max, "frame.scale: min %g is not below max %g", s.Min, s.Max)
		v.need(slices.Contains([]string{"uint8", "uint16", "float32"}, s.Sample),
			"frame.scale.sample: %q is not uint8, uint16 or float32", s.Sample)
	}
	if g := f.Ground; g != nil {
		v.need(g.EPSG > 0 && g.PixelSize > 0, "frame.ground: needs an epsg code and a positive pixel_size")
	}
}

func (v *validator) line() {
	v.count("satellites", len(v.Satellites), 1, MaxSatellites)
	for _, s := range v.Satellites {
		v.declare("satellites", v.satellites, s.Name)
		v.need(s.Cores > 0 && s.Memory > 0 && s.GPUMemory >= 0 && s.Power >= 0,
			"satellite %s: cores and memory must be positive, and no budget negative", s.Name)
		v.count("satellite "+s.Name+": spool_frames", s.SpoolFrames, 0, MaxSpoolFrames)
		v.need(s.SpoolFrames == 0 || v.Orbit != nil, "satellite %s: only a plan with an orbit has spool_frames", s.Name)
	}
}

func (v *validator) workflow() {
	v.count("functions", len(v.Functions), 1, MaxFunctions)
	v.count("edges", len(v.Edges), 0, MaxEdges)
	for _, f := range v.Functions {
		v.declare("functions", v.functions, f.Name)
		v.need(f.Image != "", "function %s: no image", f.Name)
		v.need(f.Digest == "" || digestPattern.MatchString(f.Digest),
			"function %s: digest %q is not sha256: and 64 hexadecimal digits", f.Name, f.Digest)
		v.count("function "+f.Name+": result_cell", f.ResultCell, 0, MaxMaskCell)
		for key := range f.Env {
			v.need(key != "" && !strings.ContainsAny(key, "=\x00"), "function %s: %q cannot name a variable", f.Name, key)
		}
	}
	v.need(slices.ContainsFunc(v.Functions, func(f Function) bool { return !f.CueOnly }), "functions: all are cue-only")

	seen := map[[2]string]bool{}
	for _, e := range v.Edges {
		edge := fmt.Sprintf("edge %q to %q", e.From, e.To)
		if !v.need(v.functions.has(e.From) && v.functions.has(e.To), "%s: no such function", edge) {
			return
		}
		from, to := v.functions[e.From], v.functions[e.To]
		v.need(from < to, "%s: functions must be listed in the workflow's order, without cycles", edge)
		v.need(!v.Functions[from].CueOnly && !v.Functions[to].CueOnly, "%s: a cue-only function has no edges", edge)
		v.need(!seen[[2]string{e.From, e.To}], "%s: appears twice", edge)
		v.count(edge+": mask_cell", e.MaskCell, 0, MaxMaskCell)
		seen[[2]string{e.From, e.To}] = true
	}
}

func (v *validator) placement() {
	placed := map[[3]string]bool{}
	gpuTime := map[string]Duration{}
	for _, in := range v.Instances {
		id := fmt.Sprintf("instance %q", in.ID)
		v.need(in.ID != "" && len(in.ID) <= maxIDBytes, "%s: an id has 1 to %d bytes", id, maxIDBytes)
		v.need(!v.instances.has(in.ID), "%s: appears twice", id)
		v.instances[in.ID] = len(v.instances)
		v.need(v.functions.has(in.Function), "%s: no function %q", id, in.Function)
		v.need(v.satellites.has(in.Satellite), "%s: no satellite %q", id, in.Satellite)
		v.need(in.Cores > 0 && in.Memory > 0 && in.Speed > 0, "%s: cores, memory and speed must be positive", id)
		v.need(in.Device == CPU || in.Device == GPU, "%s: device %q is not cpu or gpu", id, in.Device)
		v.need((in.Slice > 0) == (in.Device == GPU), "%s: GPU instances, and only they, have a slice", id)
		v.duration(id+": slice", in.Slice, 0)

		place := [3]string{in.Function, in.Satellite, string(in.Device)}
		v.need(!placed[place], "%s: %s already runs on the %s of %s", id, in.Function, in.Device, in.Satellite)
		placed[place] = true
		gpuTime[in.Satellite] += in.Slice
		v.need(gpuTime[in.Satellite] <= v.Frame.Deadline, "satellite %s: GPU slices are longer than a frame", in.Satellite)
	}
}

func (v *validator) cues() {
	v.count("cues", len(v.Cues), 0, MaxCues)
	for _, c := range v.Cues {
		cue := fmt.Sprintf("cue from %q", c.From)
		v.need(v.functions.has(c.From) && !v.Functions[v.functions[c.From]].CueOnly, "%s: not a function of the workflow", cue)
		v.need(v.instances.has(c.Instance), "%s: no instance %q", cue, c.Instance)
		v.count(cue+": tiles", c.Tiles, 0, MaxTiles)
		v.count(cue+": mask_cell", c.MaskCell, 0, MaxMaskCell)
		v.duration(cue+": within", c.Within, 0)
	}
}

// routing checks that every tile has a pipeline, all of whose satellites see it.
func (v *validator) routing() {
	v.count("pipelines", len(v.Pipelines), 1, maxPipelines)
	tiles := v.Frame.Grid[0] * v.Frame.Grid[1]
	unrouted := map[[2]int]float64{{0, len(v.Satellites) - 1}: float64(tiles)}
	claimed := make([]bool, tiles)
	for i, g := range v.Coverage {
		run, err := v.run(g.Satellites)
		v.need(err == nil, "coverage %d: %w", i, err)
		for _, tile := range g.Tiles {
			if v.need(0 <= tile && tile < tiles && !claimed[tile], "coverage %d: tile %d is off the grid or in two groups", i, tile) {
				claimed[tile] = true
			}
		}
		unrouted[run] += float64(len(g.Tiles))
		unrouted[[2]int{0, len(v.Satellites) - 1}] -= float64(len(g.Tiles))
	}
	for i, p := range v.Pipelines {
		run, err := v.run(p.SeenBy)
		v.need(err == nil, "pipeline %d: seen_by: %w", i, err)
		v.need(p.Tiles >= 0, "pipeline %d: %g tiles", i, p.Tiles)
		v.pipeline(i, p, run)
		unrouted[run] -= p.Tiles
	}
	for run, n := range unrouted {
		v.need(math.Abs(n) < 0.5, "pipelines: the shares of the tiles seen from %s to %s are out by %g",
			v.Satellites[run[0]].Name, v.Satellites[run[1]].Name, -n)
	}
}

func (v *validator) pipeline(i int, p Pipeline, run [2]int) {
	uses := make([]int, len(v.Functions))
	for _, id := range p.Instances {
		if !v.need(v.instances.has(id), "pipeline %d: no instance %q", i, id) {
			return
		}
		in := v.Instances[v.instances[id]]
		uses[v.functions[in.Function]]++
		at := v.satellites[in.Satellite]
		v.need(run[0] <= at && at <= run[1], "pipeline %d: %s cannot see its tiles", i, in.Satellite)
	}
	for f, n := range uses {
		v.need(n == 1 && !v.Functions[f].CueOnly || n == 0 && v.Functions[f].CueOnly,
			"pipeline %d: has %d instances of %s", i, n, v.Functions[f].Name)
	}
}

// run returns the first and last place of a list of adjacent satellites.
func (v *validator) run(satellites []string) ([2]int, error) {
	if len(satellites) == 0 {
		return [2]int{}, errors.New("no satellites")
	}
	places := make([]int, len(satellites))
	for i, name := range satellites {
		if !v.satellites.has(name) {
			return [2]int{}, fmt.Errorf("no satellite %q", name)
		}
		places[i] = v.satellites[name]
	}
	slices.Sort(places)
	for i := range places {
		if places[i] != places[0]+i {
			return [2]int{}, fmt.Errorf("%q are not adjacent", satellites)
		}
	}
	return [2]int{places[0], places[len(places)-1]}, nil
}
