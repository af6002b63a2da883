package area

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/orbitd/orbitd/pkg/strictyaml"
)

const (
	maxPieces = 2_000_000
	maxDepth  = 16 // of collections
)

var types = []string{
	"Point", "MultiPoint", "LineString", "MultiLineString", "Polygon", "MultiPolygon", "GeometryCollection", "Feature", "FeatureCollection",
}

// New makes an area from GeoJSON as encoding/json decodes it. A fault in it is a *strictyaml.Error
// that has only a Path.
func New(geoJSON any) (*Area, error) {
	b := builder{Area: &Area{}}
	if err := b.object(geoJSON, ""); err != nil {
		return nil, err
	}
	if len(b.Shapes) == 0 {
		return nil, faultAt("", "there is no polygon, line or point in this area; add one")
	}
	return b.Area, nil
}

type builder struct {
	*Area
	pieces, depth int
}

// A reader adds the value that stands at a path.
type reader func(value any, path string) error

func faultAt(path, format string, args ...any) error {
	return &strictyaml.Error{Path: strings.TrimPrefix(path, "."), Err: fmt.Errorf(format, args...)}
}

// each makes a reader of a list from a reader of its items.
func each(read reader) reader {
	return func(value any, path string) error {
		items, ok := value.([]any)
		if !ok {
			return faultAt(path, "want a list in [ ]; check the type, and the depth of the brackets")
		}
		for i, item := range items {
			if err := read(item, path+"["+strconv.Itoa(i)+"]"); err != nil {
				return err
			}
		}
		return nil
	}
}

func (b *builder) object(value any, path string) error {
	fields, _ := value.(map[string]any)
	kind, ok := fields["type"].(string)
	if !ok {
		return faultAt(path, `want a GeoJSON object with a type, such as {"type": "Point", "coordinates": [11.1, 47.9]}`)
	}
	if err := checkSystem(fields["crs"], path+".crs"); err != nil {
		return err
	}
	b.depth++
	defer func() { b.depth-- }()
	if b.depth > maxDepth {
		return faultAt(path, "collections are nested deeper than the limit of %d", maxDepth)
	}

	member, read := "coordinates", b.point
	switch strings.ToLower(strings.TrimSpace(kind)) {
	case "point":
	case "multipoint":
		read = each(b.point)
	case "linestring":
		read = b.line
	case "multilinestring":
		read = each(b.line)
	case "polygon":
		read = b.polygon
	case "multipolygon":
		read = each(b.polygon)
	case "geometrycollection":
		member, read = "geometries", each(b.object)
	case "featurecollection":
		member, read = "features", each(b.object)
	case "feature":
		member, read = "geometry", b.object
	default:
		return faultAt(path+".type", "GeoJSON has no type %.40q; %s", kind, strictyaml.Suggest(kind, types))
	}
	content, ok := fields[member]
	if !ok {
		return faultAt(path+"."+member, "missing; a %s needs it", strings.TrimSpace(kind))
	}
	if content == nil { // a feature with no place
		return nil
	}
	return read(content, path+"."+member)
}

// inDegrees matches the names of WGS 84, and of ETRS 89 and NAD 83, which are within metres of it.
var inDegrees = regexp.MustCompile(`(?i)(CRS:?84h?|\b(4326|4979|4258|4269))$`)

// checkSystem refuses the projected coordinates that GeoJSON allowed before RFC 7946.
func checkSystem(crs any, path string) error {
	fields, _ := crs.(map[string]any)
	properties, _ := fields["properties"].(map[string]any)
	if name, ok := properties["name"].(string); ok && !inDegrees.MatchString(strings.TrimSpace(name)) {
		return faultAt(path, "%.60q is not longitude and latitude on WGS 84; convert the file with `ogr2ogr -t_srs EPSG:4326`", name)
	}
	return nil
}

func (b *builder) point(value any, path string) error {
	p, err := position(value, path)
	if err != nil {
		return err
	}
	return b.shape(Shape{Paths: [][]Point{{p}}}, path)
}

func (b *builder) line(value any, path string) error {
	points, err := positions(value, path)
	if err != nil || len(points) == 0 {
		return err
	}
	return b.shape(Shape{Paths: [][]Point{b.unwrapped(points, path)}}, path)
}

func (b *builder) polygon(value any, path string) error {
	s := Shape{Filled: true}
	err := each(func(value any, path string) error {
		ring, err := positions(value, path)
		if err != nil || len(ring) == 0 {
			return err
		}
		if len(ring) < 3 {
			return faultAt(path, "a polygon's ring needs at least 3 positions, not %d", len(ring))
		}
		if ring[0] != ring[len(ring)-1] {
			ring = append(ring, ring[0])
		}
		s.Paths = append(s.Paths, b.unwrapped(ring, path))
		return nil
	})(value, path)
	if err != nil || len(s.Paths) == 0 {
		return err
	}
	return b.shape(s, path)
}

func (b *builder) unwrapped(points []Point, path string) []Point {
	smooth, doubt := unwrap(points)
	if doubt > 0 && b.Warning == "" {
		b.Warning = fmt.Sprintf(
			"the edge from longitude %g to %g in %s is taken the short way round the Earth; for the long way, add a position in between",
			points[doubt-1][0], points[doubt][0], strings.TrimPrefix(path, "."))
	}
	return smooth
}

func (b *builder) shape(s Shape, path string) error {
	for _, points := range s.Paths {
		if s.Filled {
			points = slices.Concat(points, seamOf(points))
		}
		for i, p := range points {
			b.pieces += piecesIn(points[max(i-1, 0)], p)
		}
	}
	if b.pieces > maxPieces {
		return faultAt(path, "the area passes the limit of %d points, counting one for every %g degrees of a long edge; simplify it", maxPieces, pieceDegrees)
	}
	b.add(s)
	return nil
}

// positions leaves out a position that repeats the one before.
func positions(value any, path string) ([]Point, error) {
	var points []Point
	err := each(func(value any, path string) error {
		p, err := position(value, path)
		points = append(points, p)
		return err
	})(value, path)
	return slices.Compact(points), err
}

// position ignores a height, and whatever follows it.
func position(value any, path string) (Point, error) {
	const slack = 1e-6 // for rounding in the tool that wrote the file
	numbers, _ := value.([]any)
	if len(numbers) < 2 {
		return Point{}, faultAt(path, "want a position such as [11.1, 47.9]; check the type, and the depth of the brackets")
	}
	lon, isLon := number(numbers[0])
	lat, isLat := number(numbers[1])
	switch {
	case !isLon || !isLat:
		return Point{}, faultAt(path, "want two numbers such as [11.1, 47.9]; check the type, and the depth of the brackets")
	case !(math.Abs(lon) <= 540 && math.Abs(lat) <= 360):
		return Point{}, faultAt(path, "[%.10g, %.10g] is not in degrees; convert the file with `ogr2ogr -t_srs EPSG:4326`", lon, lat)
	case math.Abs(lat) > 90+slack:
		return Point{}, faultAt(path, "latitude %g is beyond a pole; GeoJSON has the longitude first", lat)
	}
	if math.Abs(math.Abs(lon)-180) < slack {
		lon = math.Copysign(180, lon)
	}
	return Point{lon, max(-90, min(lat, 90))}, nil
}

// number takes a quoted number too, as some exports write.
func number(value any) (float64, bool) {
	if text, ok := value.(string); ok {
		x, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
		return x, err == nil
	}
	x, ok := value.(float64)
	return x, ok
}
