package mission

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

// Check returns the first field that is out of range, repeated, or names something unknown.
func Check(m *Mission) error {
	c := &checker{Mission: m}
	// A later check may rely on the earlier ones, for example that there is a satellite.
	for _, check := range []func(){c.sizes, c.frame, c.devices, c.constellation, c.orbit, c.functions, c.edges, c.cues} {
		check()
		if c.err != nil {
			return c.err
		}
	}
	return nil
}

// checker keeps the first fault that it is told of.
type checker struct {
	*Mission
	err error
}

func (c *checker) need(ok bool, path, format string, args ...any) {
	if !ok && c.err == nil {
		c.err = c.source.Errorf(path, format, args...)
	}
}

func within[T cmp.Ordered](c *checker, path string, v, least, most T) {
	c.need(least <= v && v <= most, path, "%v is out of range; use %v to %v", v, least, most)
}

func (c *checker) count(path string, n, least, most int) {
	c.need(n >= least, path, "is empty; add at least one")
	c.need(n <= most, path, "%d of them pass the limit of %d", n, most)
}

func (c *checker) duration(path string, d strictyaml.Duration, least time.Duration) {
	within(c, path, time.Duration(d), least, maxDuration)
}

func (c *checker) memory(path string, b strictyaml.Bytes) { within(c, path, b, 1, 1<<44) }
func (c *checker) cores(path string, n float64)           { within(c, path, n, 0.01, 4096) }
func (c *checker) speed(path string, v float64)           { within(c, path, v, 1e-4, 1e7) }
func (c *checker) power(path string, w strictyaml.Watts)  { within(c, path, w, 0, 1e5) }
func (c *checker) bytes(path string, n float64)           { within(c, path, n, 0, 1e8) }
func (c *checker) cell(path string, n int)                { within(c, path, n, 0, planio.MaxMaskCell) }

func (c *checker) name(path, name string) {
	err := planio.CheckName(name)
	c.need(err == nil, path, "%w", err)
}

func (c *checker) known(path, kind, name string, names []string) {
	// Finding a suggestion is slow, so skip it once there is a fault to report.
	if c.err == nil && !slices.Contains(names, name) {
		c.err = c.source.Errorf(path, "there is no %s %.80q; %s", kind, name, strictyaml.Suggest(name, names))
	}
}

func sortedKeys[V any](m map[string]V) []string { return slices.Sorted(maps.Keys(m)) }

func (c *checker) sizes() {
	c.name("name", c.Name)
	c.count("constellation.satellites", len(c.Constellation.Satellites), 1, maxSatellites)
	c.count("constellation.coverage", len(c.Constellation.Coverage), 0, maxGroups)
	c.count("devices", len(c.Devices), 1, maxSatellites)
	c.count("functions", len(c.Functions), 1, planio.MaxFunctions)
	c.count("edges", len(c.Edges), 0, planio.MaxEdges)
	c.count("cues", len(c.Cues), 0, planio.MaxCues)
}

func (c *checker) frame() {
	f := c.Frame
	if f.Deadline != 0 || !AwaitsCourse(c.Mission) {
		c.duration("frame.deadline", f.Deadline, 10*time.Millisecond)
	}
	if f.Expiry != 0 || c.Constellation.Elements == "" {
		c.duration("frame.expiry", f.Expiry, 10*time.Millisecond)
	}
	if f.Burst != 0 || c.source.Has("frame.burst") {
		c.duration("frame.burst", f.Burst, time.Second)
	}
	c.duration("frame.max_wait", f.MaxWait, 0)
	within(c, "frame.grid[0]", f.Grid[0], 1, planio.MaxTiles)
	within(c, "frame.grid[1]", f.Grid[1], 1, planio.MaxTiles)
	c.need(f.Grid[0]*f.Grid[1] <= planio.MaxTiles, "frame.grid", "%d tiles pass the limit of %d; use larger tiles", f.Grid[0]*f.Grid[1], planio.MaxTiles)
	within(c, "frame.tile_size", f.TileSize, 1, planio.MaxTileSize)
	c.count("frame.bands", len(f.Bands), 0, planio.MaxBands)
	for i, band := range f.Bands {
		within(c, fmt.Sprintf("frame.bands[%d]", i), band, 1, math.MaxUint16)
	}
	if s := f.Scale; s != nil {
		c.need(s.Min < s.Max, "frame.scale.max", "%g must be above min, %g", s.Max, s.Min)
		c.known("frame.scale.sample", "sample type", s.Sample, []string{"uint8", "uint16", "float32"})
	}
	if g := f.Ground; g != nil {
		c.need(g.EPSG > 0, "frame.ground.epsg", "%d is not an EPSG code such as 32633", g.EPSG)
		c.need(g.PixelSize > 0, "frame.ground.pixel_size", "%g must be above 0", g.PixelSize)
	}
}

func (c *checker) devices() {
	for _, name := range sortedKeys(c.Devices) {
		d, at := c.Devices[name], "devices."+name
		c.name(at, name)
		c.cores(at+".cores", d.Cores)
		c.memory(at+".memory", d.Memory)
		within(c, at+".power", d.Power, 0.001, 1e5)
		within(c, at+".cpu_margin", d.CPUMargin, 0.01, 1)
		within(c, at+".gpu_margin", d.GPUMargin, 0, 1)
		within(c, at+".gpu_memory", d.GPUMemory, 0, 1<<44)
		if d.SpoolFrames != 0 || c.source.Has(at+".spool_frames") {
			within(c, at+".spool_frames", d.SpoolFrames, 1, planio.MaxSpoolFrames)
		}
	}
}

func (c *checker) constellation() {
	line, names, devices := c.Constellation, SatelliteNames(c.Mission), sortedKeys(c.Devices)
	c.duration("constellation.revisit", line.Revisit, 0)
	within(c, "constellation.link_rate", line.LinkRate, 0, 1e12)
	within(c, "constellation.link_margin", line.LinkMargin, 0.01, 1)
	for i, s := range line.Satellites {
		at := fmt.Sprintf("constellation.satellites[%d]", i)
		c.need(line.Elements == "" || !strings.ContainsAny(s.Name, " ()"), at+".name",
			"%q is not a name; write - for each space and leave out brackets, and it will still find its elements", s.Name)
		c.name(at+".name", s.Name)
		c.known(at+".device", "device", s.Device, devices)
	}
	c.satellites("constellation.satellites", names, names)
	c.satellites("constellation.gateways", line.Gateways, names)
	for i, g := range line.Coverage {
		at := fmt.Sprintf("constellation.coverage[%d]", i)
		c.count(at+".satellites", len(g.Satellites), 1, maxSatellites)
		c.satellites(at+".satellites", g.Satellites, names)
		within(c, at+".tiles", g.Tiles, 0, planio.MaxTiles)
		c.need(g.Tiles == 0 || len(g.TileIDs) == 0 || g.Tiles == len(g.TileIDs), at+".tiles",
			"%d disagrees with the %d tile_ids; give one or the other", g.Tiles, len(g.TileIDs))
		c.need(g.Tiles+len(g.TileIDs) > 0, at, "has no tiles; give tiles or tile_ids")
	}
}

func (c *checker) satellites(path string, list, names []string) {
	for i := 0; i < len(list) && c.err == nil; i++ {
		at := fmt.Sprintf("%s[%d]", path, i)
		c.known(at, "satellite", list[i], names)
		c.need(slices.Index(list, list[i]) == i, at, "%q is in the list twice; keep one", list[i])
	}
}

func (c *checker) functions() {
	devices := sortedKeys(c.Devices)
	for _, name := range sortedKeys(c.Functions) {
		f, at := c.Functions[name], "functions."+name
		c.name(at, name)
		c.need(f.Image != "", at+".image", "missing; name the function's container image")
		c.bytes(at+".result_bytes", f.ResultBytes)
		c.cell(at+".result_cell", f.ResultCell)
		for _, key := range sortedKeys(f.Env) {
			c.need(key != "" && !strings.ContainsAny(key, "=\x00"), at+".env", "%q cannot name a variable; write NAME: value", key)
		}
		for _, device := range sortedKeys(f.Profiles) {
			c.known(at+".profiles."+device, "device", device, devices)
			c.profile(at+".profiles."+device, f.Profiles[device])
		}
		runs := slices.ContainsFunc(c.Constellation.Satellites, func(s Satellite) bool { return c.runs(name, s.Device) })
		c.need(runs, at+".profiles", "no satellite can run %s; add a cpu profile for a device in use, such as %s, or a gpu profile for one with a gpu_margin",
			name, c.Constellation.Satellites[0].Device)
	}
}

func (m *Mission) runs(function, device string) bool {
	p := m.Functions[function].Profiles[device]
	return p.CPU != nil || p.GPU != nil && m.Devices[device].GPUMargin > 0
}

func (c *checker) profile(path string, p Profile) {
	c.handOverAndNoise(path, &p.HandOver, &p.Noise)
	if cpu := p.CPU; cpu != nil {
		c.handOverAndNoise(path+".cpu", cpu.HandOver, cpu.Noise)
		c.memory(path+".cpu.memory", cpu.Memory)
		c.count(path+".cpu.curve", len(cpu.Curve), 1, maxCurvePoints)
		for i, point := range cpu.Curve {
			at := fmt.Sprintf("%s.cpu.curve[%d]", path, i)
			c.cores(at+".cores", point.Cores)
			c.speed(at+".speed", point.Speed)
			c.power(at+".power", point.Power)
			before := cpu.Curve[max(i-1, 0)].Cores
			c.need(point.Cores >= before, at+".cores", "%g comes after %g; list the points from the smallest quota up", point.Cores, before)
		}
	}
	if gpu := p.GPU; gpu != nil {
		c.handOverAndNoise(path+".gpu", gpu.HandOver, gpu.Noise)
		c.speed(path+".gpu.speed", gpu.Speed)
		c.cores(path+".gpu.cores", gpu.Cores)
		c.memory(path+".gpu.memory", gpu.Memory)
		c.power(path+".gpu.power", gpu.Power)
		c.duration(path+".gpu.min_slice", gpu.MinSlice, 0)
	}
}

func (c *checker) handOverAndNoise(path string, handOver *strictyaml.Duration, noise *float64) {
	if handOver != nil {
		within(c, path+".hand_over", time.Duration(*handOver), 0, maxHandOver)
	}
	if noise != nil {
		c.need(0 <= *noise && *noise <= 1, path+".noise", "%g is out of range; use 0 to 1, where 0.1 is 10%%", *noise)
	}
}

func (c *checker) edges() {
	functions := sortedKeys(c.Functions)
	for i, e := range c.Edges {
		at := fmt.Sprintf("edges[%d]", i)
		c.known(at+".from", "function", e.From, functions)
		c.known(at+".to", "function", e.To, functions)
		within(c, at+".ratio", e.Ratio, 0, 10)
		within(c, at+".peak_ratio", e.PeakRatio, 0, 10)
		c.need(e.PeakRatio == 0 || e.PeakRatio >= e.Ratio, at+".peak_ratio", "%g is below the ratio, %g; it is the ratio over the worst stretch", e.PeakRatio, e.Ratio)
		c.bytes(at+".bytes", e.Bytes)
		c.cell(at+".mask_cell", e.MaskCell)
		repeated := slices.ContainsFunc(c.Edges[:i], func(o Edge) bool { return o.From == e.From && o.To == e.To })
		c.need(!repeated, at, "there is already an edge from %s to %s; keep one", e.From, e.To)
	}
}

func (c *checker) cues() {
	functions, names := sortedKeys(c.Functions), SatelliteNames(c.Mission)
	for i, cue := range c.Cues {
		at := fmt.Sprintf("cues[%d]", i)
		c.known(at+".from", "function", cue.From, functions)
		c.known(at+".function", "function", cue.Function, functions)
		c.known(at+".satellite", "satellite", cue.Satellite, names)
		if s := slices.Index(names, cue.Satellite); s >= 0 {
			device := c.Constellation.Satellites[s].Device
			c.need(c.runs(cue.Function, device), at+".function", "%s has no profile for %s, the device of %s; add one", cue.Function, device, cue.Satellite)
		}
		within(c, at+".tiles", cue.Tiles, 1, planio.MaxTiles)
		c.duration(at+".within", cue.Within, 0)
		c.bytes(at+".bytes", cue.Bytes)
		c.cell(at+".mask_cell", cue.MaskCell)
		repeated := slices.ContainsFunc(c.Cues[:i], func(o Cue) bool {
			return o.From == cue.From && o.Function == cue.Function && o.Satellite == cue.Satellite
		})
		c.need(!repeated, at, "%s already cues %s on %s; keep one", cue.From, cue.Function, cue.Satellite)
	}
}
