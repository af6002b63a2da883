package area

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/planio"
)

// frameAt is 32 km a side: 0.144 degrees of latitude from its centre to an edge.
func frameAt(p Point, heading float64) planio.Plane {
	return planio.NewPlane(p[0], p[1], heading, 5, 6400, 6400)
}

func geometry(kind, coordinates string) string {
	return fmt.Sprintf(`{"type": %q, "coordinates": %s}`, kind, coordinates)
}

func check(t *testing.T, a *Area, in, out []Point) {
	t.Helper()
	for _, p := range in {
		assert.True(t, a.Touches(frameAt(p, 0)), "%v is out", p)
	}
	for _, p := range out {
		assert.False(t, a.Touches(frameAt(p, 0)), "%v is in", p)
	}
}

func TestTouches(t *testing.T) {
	polygon := func(rings string) string { return geometry("Polygon", "["+rings+"]") }
	const square, hole = "[[0,0],[10,0],[10,10],[0,10],[0,0]]", "[[4,4],[6,4],[6,6],[4,6],[4,4]]"
	for _, c := range []struct {
		name     string
		spelling []string
		in, out  []Point
	}{
		{"a square", []string{
			polygon(square),
			polygon("[[0,0],[0,10],[10,10],[10,0],[0,0]]"),
			polygon(`[[0,0,5],[10,0,5],[10,0,6],["10","10"],[0,10,5]]`),
			`{"type":"Feature","properties":null,"geometry":` + polygon(square) + "}",
			`{"type":"FeatureCollection","crs":{"properties":{"name":"urn:ogc:def:crs:OGC:1.3:CRS84"}},"features":[{"type":"Feature","geometry":null},
			  {"type":"Feature","geometry":{"type":"GeometryCollection","geometries":[` + polygon(square) + "]}}]}",
			geometry("MultiPolygon", "[["+square+"],["+hole+"]]"), // an overlap is no hole
		}, []Point{{5, 5}, {10.14, 5}, {5, -0.14}, {-0.14, 10.14}}, []Point{{10.15, 5}, {5, -0.15}, {-175, 5}, {5, -5}}},
		{"a hole", []string{polygon(square + "," + hole)}, []Point{{2, 2}, {4.1, 5}, {5, 2}}, []Point{{5, 5}, {4.2, 5}}},
		{"smaller than a frame", []string{
			geometry("Point", "[20, 0]"), geometry("MultiPoint", "[[50, 50], [20, 0]]"), polygon("[[20,0],[20.001,0],[20,0.001],[20,0]]"),
		}, []Point{{20, 0}, {20.1, -0.1}}, []Point{{20.2, 0}, {20, -0.2}}},
		{"a line", []string{geometry("LineString", "[[0,60],[90,60],[90,0]]"), geometry("MultiLineString", "[[[0,60],[90,60]]]")},
			[]Point{{45, 60.1}}, []Point{{45, 60.2}, {45, 67.8}, {80, 50}}},
		{"across the antimeridian", []string{
			polygon("[[170,-10],[-170,-10],[-170,10],[170,10],[170,-10]],[[-178,4],[178,4],[178,8],[-178,8],[-178,4]]"),
			polygon("[[170,-10],[190,-10],[190,10],[170,10],[170,-10]],[[178,4],[182,4],[182,8],[178,8],[178,4]]"),
			polygon("[[-190,-10],[-170,-10],[-170,10],[-190,10]],[[178,4],[182,4],[182,8],[178,8]]"),
			polygon("[[170,-10],[180,-10],[-180,-10],[-170,-10],[-170,10],[-180,10],[180,10],[170,10]],[[178,4],[182,4],[182,8],[178,8]]"),
			geometry("MultiPolygon", `[[[[170,-10],[180,-10],[180,4],[178,4],[178,8],[180,8],[180,10],[170,10]]],
				[[[-170,-10],[-180,-10],[-180,4],[-178,4],[-178,8],[-180,8],[-180,10],[-170,10]]]]`),
		}, []Point{{175, 0}, {180, 0}, {-180, 0}, {-175, 0}}, []Point{{0, 0}, {165, 0}, {-165, 0}, {180, 6}, {-179, 6}}},
		{"the north pole", []string{
			polygon("[[0,80],[90,80],[180,80],[-90,80],[0,80]]"),
			polygon("[[10,80],[-110,80],[130,80],[10,80]]"),
			polygon("[[-180,80],[-90,80],[0,80],[90,80],[180,80],[-180,80]]"),
			polygon("[[-180,80],[180,80],[180,90],[-180,90],[-180,80]]"),
		}, []Point{{0, 90}, {45, 85}, {-135, 80.5}, {180, 85}, {0, 85}, {45, 79.9}}, []Point{{45, 79.8}, {0, 0}, {0, -90}, {10, 70}}},
		{"the south pole, with a hole round it", []string{polygon("[[0,-70],[120,-70],[240,-70],[360,-70]],[[5,-85],[-100,-85],[100,-85]]")},
			[]Point{{33, -75}, {-170, -84}}, []Point{{33, -88}, {0, -90}, {33, 75}, {33, -60}}},
		{"a point beyond the pole", []string{geometry("Point", "[-170, 89.95]")}, []Point{{10, 89.95}}, []Point{{10, 89.8}}},
		{"a band", []string{polygon("[[-180,-20],[180,-20],[180,20],[-180,20]]"), polygon("[[-180,-20],[0,-20],[180,-20],[180,20],[-180,20]]")},
			[]Point{{0, 0}, {179, 19}}, []Point{{0, 30}, {0, -30}}},
		{"wide, and cut at the antimeridian", []string{polygon("[[-20,0],[180,0],[180,20],[-20,20]]")}, []Point{{90, 10}}, []Point{{-90, 10}}},
	} {
		for i, text := range c.spelling {
			t.Run(fmt.Sprint(c.name, i), func(t *testing.T) {
				a, err := Parse("a.json", []byte(text))
				require.NoError(t, err)
				check(t, a, c.in, c.out)
			})
		}
	}
}

func TestATurnedFrameReachesFurtherAtItsCorner(t *testing.T) {
	a, err := Parse("a.json", []byte(geometry("Point", "[0, 0.19]")))
	require.NoError(t, err)
	assert.False(t, a.Touches(frameAt(Point{}, 0)))
	assert.True(t, a.Touches(frameAt(Point{}, 45)))
}

func TestAnEdgeThatCouldGoEitherWayIsWarnedOf(t *testing.T) {
	a, err := Parse("a.json", []byte(geometry("Polygon", "[[[120,0],[-100,0],[-100,20],[120,20]]]")))
	require.NoError(t, err)
	assert.Contains(t, a.Warning, "from longitude 120 to -100 in coordinates[0] is taken the short way")
	check(t, a, []Point{{180, 10}}, []Point{{0, 10}})
}

func TestLand(t *testing.T) {
	a, err := Read(testenv.Shared(t, "data", "orbit", "land.geojson"))
	require.NoError(t, err)
	assert.Empty(t, a.Warning)
	check(t, a,
		[]Point{{11, 48}, {0, -90}, {180, -87}, {90, -75}, {180, 67}, {-178, 67}, {-40, 75}, {134, -25}},
		[]Point{{0, 90}, {180, 0}, {-30, 30}, {51, 42}, {180, -70}, {0, -60}})
}

func TestReadsUTF16(t *testing.T) {
	text, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(geometry("Point", "\r\n[1, 2]"))
	require.NoError(t, err)
	a, err := Parse("a.json", []byte(text))
	require.NoError(t, err)
	assert.Equal(t, []Shape{{Paths: [][]Point{{{1, 2}}}}}, a.Shapes)
}

func TestFaultsAreNamedWithTheirLine(t *testing.T) {
	nested := strings.Repeat(`{"type":"Feature","geometry":`, 20) + "null" + strings.Repeat("}", 20)
	for text, want := range map[string]string{
		"":                                     "a.json:1: not valid JSON",
		"{\n\"type\": \"Point\",,\n}":          "a.json:2: not valid JSON",
		"\"\x83\\\x83\"":                       "a.json:1: this is not UTF-8",
		"[1, 2]":                               "a.json:1: want a GeoJSON object with a type",
		geometry("Poligon", "[]"):              `type: GeoJSON has no type "Poligon"; did you mean "Polygon"?`,
		`{"type": "Polygon"}`:                  "coordinates: missing",
		nested:                                 "nested deeper than the limit",
		geometry("Polygon", "[]"):              "there is no polygon, line or point",
		geometry("Point", `["NaN", 1]`):        "is not in degrees",
		geometry("Point", "[500000, 5300000]"): "is not in degrees",
		geometry("Polygon", "[[0,0],[1,0],[1,1]]"):                                   "coordinates[0][0]: want a position",
		geometry("Polygon", "[[[0,0],[1,0]]]"):                                       "needs at least 3 positions",
		geometry("Polygon", "[[[0,0],\n[1,0],\n[48,103],\n[0,0]]]"):                  "a.json:3: coordinates[0][2]: latitude 103 is beyond a pole",
		`{"type": "Point", "crs": {"properties": {"name": "EPSG:32633"}}}`:           `crs: "EPSG:32633" is not longitude and latitude`,
		geometry("LineString", "["+strings.Repeat("[0,-90],[0,90],", 1500)+"[0,0]]"): "passes the limit of 2000000 points",
	} {
		_, err := Parse("a.json", []byte(text))
		assert.ErrorContains(t, err, want)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(geometry("Polygon", "[[[0,80],[90,80],[180,80],[-90,80]],[[1,85],[2,85],[2,86]]]"))
	f.Add(`{"type":"FeatureCollection","features":[{"type":"Feature","geometry":` + geometry("MultiPoint", "[[1,2]]") + "}]}")
	f.Fuzz(func(_ *testing.T, text string) {
		if a, err := Parse("a.json", []byte(text)); err == nil {
			a.Touches(frameAt(a.Shapes[0].Paths[0][0], 0))
		}
	})
}
