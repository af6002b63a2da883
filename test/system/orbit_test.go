package system

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/lab/constellation"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/mask"
	"github.com/orbitd/orbitd/pkg/planio"
)

// fields are where a square of 30 x 30 pixels is drawn, one for each frame, and which way the line flies over it.
var fields = []struct {
	name              string
	lon, lat, heading float64
	turned            bool
}{
	{"the equator, southbound", 32.3, 0.001, 191, false},
	{"the equator, northbound", -60.1, -0.001, 349, true},
	{"70 north, southbound", 25.7, 70, 204, false},
	{"70 south, northbound", -68.4, -70, 336, true},
	{"the antimeridian, southbound", 180, -16.8, 192, true},
	{"the antimeridian at 70 north, northbound", -179.9995, 70, 336, false},
}

func withGDAL(t *testing.T, verb string, items []map[string]any, into any) {
	request, err := json.Marshal(items)
	require.NoError(t, err)
	cmd := exec.Command(testenv.Python(t, "osgeo.gdal", "numpy"), "testdata/cameras.py", verb)
	cmd.Stdin, cmd.Stderr = bytes.NewReader(request), os.Stderr
	out, err := cmd.Output()
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(out, into))
}

// overFields returns a plan with a window of one frame over each field, which lies off centre in tile 0.
func overFields(registers bool) *planio.Plan {
	p := plantest.New(3, "white>white-again", "white@1 white-again@3")
	if registers { // a follower waits only seconds for a signature, so a busy machine needs a real gap
		p.Revisit = planio.Duration(7 * time.Second)
	}
	p.Frame.Grid, p.Frame.TileSize, p.Pipelines[0].Tiles, p.Frames = [2]int{2, 2}, 128, 4, int64(len(fields))
	p.Frame.Deadline = planio.Duration(400 * time.Millisecond)
	plantest.InOrbit(p, 0, 0, 0)
	o := p.Orbit
	o.Windows = nil
	if registers {
		o.PointingError = 100
	}
	for i, f := range fields {
		away := map[bool]float64{false: 1, true: -1}[f.turned]
		lon, lat := planio.NewPlane(f.lon, f.lat, f.heading, o.PixelSize, 0, 0).LonLat(away*50.3, away*70.6)
		o.Track.Lon[i], o.Track.Lat[i], o.Track.Heading[i] = int32(lon*1e6), int32(lat*1e6), int32(f.heading*1e3)
		o.Windows = append(o.Windows, planio.Window{First: int64(i), Frames: 1, Turned: f.turned})
	}
	return p
}

// The cameras differ in size, pixel, angle and how they say where they looked. GDAL takes their
// pictures and checks the footprints, so none of orbitd's geometry is on both sides of the test.
func TestAMaskFromTheFirstCameraCoversTheSameFieldOnTheThird(t *testing.T) {
	t.Parallel()
	for name, errors := range map[string][3][2]float64{
		"with no pointing error":  {},
		"registered to the first": {{60, -40}, {-90, 20}, {-70, 65}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			registers := errors != [3][2]float64{}
			p, pictures := overFields(registers), t.TempDir()
			picture := func(frame, place int) string { return filepath.Join(pictures, fmt.Sprint(frame, "-", place, ".tif")) }
			var shots []map[string]any
			for frame, f := range fields {
				for place, camera := range []map[string]any{
					{"placed": "utm", "side": 520, "metres": 5, "heading": f.heading + 3.7},
					{"placed": "mercator", "side": 600, "metres": 4.4, "heading": f.heading - 20},
					{"placed": "points", "side": 480, "metres": 5.5, "heading": f.heading + 183},
				} {
					camera["path"], camera["lon"], camera["lat"], camera["error"] = picture(frame, place), f.lon, f.lat, errors[place]
					shots = append(shots, camera)
				}
			}
			withGDAL(t, "shoot", shots, new(any))
			testenv.Orbitd(t) // built before the frames are due

			l := start(t, 3, constellation.Options{Edit: func(_ int, c *config.Config) {
				c.Frames.Replay, c.Frames.Spool = "", filepath.Join(filepath.Dir(c.StateDir), "spool")
			}})
			l.run(p, p.Frames)
			for place, s := range l.Satellites {
				slots, _, code := l.command(place, "slots", "--from", p.Created.Format(time.RFC3339))
				require.Zero(t, code)
				require.Equal(t, len(fields), strings.Count(slots, "\n"))
				for frame, line := range strings.Fields(slots) {
					var slot api.Slot
					require.NoError(t, json.Unmarshal([]byte(line), &slot))
					require.InDelta(t, fields[frame].lat, *slot.Lat, 0.01)
					// Elements that are 20 km out date each picture seven frames early.
					name := slot.Time.Add(-2800 * time.Millisecond).Format("20060102T150405.000Z.tif")
					require.NoError(t, os.Rename(picture(frame, place), filepath.Join(s.Config.Frames.Spool, name)))
				}
			}
			l.awaitEnd(p.Serial)
			requireFieldsFound(t, p, l.stored(), registers, errors[0])
		})
	}
}

func requireFieldsFound(t *testing.T, p *planio.Plan, results []api.Result, registered bool, leadersError [2]float64) {
	require.Len(t, results, len(fields))
	var centres []map[string]any
	for _, r := range results {
		f := fields[r.Frame-p.FirstFrame]
		var seen struct{ Given, White int }
		require.NoError(t, json.Unmarshal(r.Payload, &seen))
		assert.Equal(t, "sat-3", r.Satellite)
		assert.Equal(t, &registered, r.Registered, f.name)
		// One pixel out would leave 30 of the 900 uncovered.
		assert.InDelta(t, 900, seen.White, 40, f.name)
		assert.InDelta(t, seen.White, r.Pixels, 25, "%s: the mask covers the third camera's field", f.name)
		assert.InDelta(t, seen.Given, r.Pixels, 25, "%s: and nothing else", f.name)

		m, err := mask.Decode(r.Mask)
		require.NoError(t, err)
		var x, y float64
		for i := range m.Width() * m.Height() {
			if m.At(i%m.Width(), i/m.Width()) {
				x, y = x+(float64(i%m.Width())+0.5)/float64(r.Pixels), y+(float64(i/m.Width())+0.5)/float64(r.Pixels)
			}
		}
		centres = append(centres, map[string]any{"lon": f.lon, "lat": f.lat, "footprint": r.Footprint, "size": m.Width(), "x": x, "y": y})
	}
	var metres [][2]float64
	withGDAL(t, "locate", centres, &metres)
	for i, off := range metres {
		// A footprint is as far out as the leader's pointing.
		name, pixels := fields[results[i].Frame-p.FirstFrame].name, math.Hypot(off[0], off[1])/p.Orbit.PixelSize
		t.Logf("%s: the footprint is %.2f pixels out", name, pixels)
		assert.InDelta(t, math.Hypot(leadersError[0], leadersError[1])/p.Orbit.PixelSize, pixels, 1, name)
	}
}
