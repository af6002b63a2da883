package geotiff

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"github.com/orbitd/orbitd/pkg/sensing/internal/geo"
	"github.com/orbitd/orbitd/pkg/sensing/internal/raster"
)

// GeoTIFF's keys.
const (
	keyModelType    = 1024
	keyRasterType   = 1025
	keyGeographic   = 2048
	keyAngularUnits = 2054
	keyProjected    = 3072
	keyProjection   = 3074
	keyMethod       = 3075
	keyLinearUnits  = 3076
	keyLatitude     = 3081
	keyEasting      = 3082
	keyNorthing     = 3083
	keyScale        = 3092
	keyMeridian     = 3095
)

// Values of those keys.
const (
	modelGeographic    = 2
	pixelIsPoint       = 2
	polarStereographic = 15
	metre              = 9001
	degree             = 9102
	userDefined        = 32767
)

// readPlace finds where an image is. Georeferencing that cannot be used does not stop it being read.
func readPlace(d *directory, info *raster.Info) {
	var r geo.Reference
	switch scale, tie, m := d.doubles(tagPixelScale), d.doubles(tagTiePoints), d.doubles(tagTransformation); {
	case len(scale) >= 2 && len(tie) >= 6 && scale[1] < 0:
		unusable(info, errors.New("programs disagree on what a negative pixel height means"))
		return
	case len(scale) >= 2 && len(tie) >= 6:
		r = geo.Reference{Origin: [2]float64{tie[3], tie[4]}, Across: [2]float64{scale[0], 0}, Down: [2]float64{0, -scale[1]}}
		r.Origin = r.At(-tie[0], -tie[1])
	case len(m) == 16:
		r = geo.Reference{Origin: [2]float64{m[3], m[7]}, Across: [2]float64{m[0], m[4]}, Down: [2]float64{m[1], m[5]}}
	case len(tie) > 0:
		fitControlPoints(d, tie, info)
		return
	case d.has(tagRPC):
		unusable(info, errors.New("rational polynomial coefficients (RPC) are not read"))
		return
	case len(m) > 0:
		unusable(info, fmt.Errorf("its transformation has %d numbers, not 16", len(m)))
		return
	default:
		return
	}

	keys := readKeys(d)
	if keys[keyRasterType] == pixelIsPoint {
		r.Origin = r.At(-0.5, -0.5) // the coordinates given are those of a pixel's centre
	}
	far := r.At(float64(info.Width), float64(info.Height))
	if sum := far[0] + far[1]; math.IsNaN(sum) || math.IsInf(sum, 0) || r.Across[0]*r.Down[1] == r.Across[1]*r.Down[0] {
		unusable(info, errors.New("it gives a pixel no size or no place"))
		return
	}
	r.EPSG = systemCode(d, keys)
	info.Geo, info.PlacedBy = &r, "its map grid"
	info.Place, info.Unplaced = r.Place(info.Width, info.Height)
}

func unusable(info *raster.Info, why error) {
	info.Unplaced = why
	info.Notef("its georeferencing is not used: %v", why)
}

// fitControlPoints takes six numbers for each point: column, row and layer, then x, y and height.
func fitControlPoints(d *directory, tie []float64, info *raster.Info) {
	keys := readKeys(d)
	var points []geo.ControlPoint
	for ; len(tie) >= 6; tie = tie[6:] {
		p := geo.ControlPoint{X: tie[0], Y: tie[1], At: [2]float64{tie[3], tie[4]}}
		if keys[keyRasterType] == pixelIsPoint {
			p.X, p.Y = p.X+0.5, p.Y+0.5
		}
		points = append(points, p)
	}
	place, worst, err := geo.Fit(systemCode(d, keys), points, info.Width, info.Height)
	if err != nil {
		unusable(info, fmt.Errorf("its ground control points: %w", err))
		return
	}
	info.Place, info.PlacedBy = place, fmt.Sprintf("its %d ground control points", len(points))
	if worst > 1 {
		info.Notef("its ground control points disagree: one is %.0f pixels from where the best fit puts it", math.Ceil(worst))
	}
}

// readKeys returns the keys whose value is a single code.
func readKeys(d *directory) map[int]int {
	keys := map[int]int{}
	rows := d.numbers(tagGeoKeys, maxValues)
	for i := 4; i+4 <= len(rows); i += 4 { // after a header, each row is key, location, count, value
		if rows[i+1] == 0 {
			keys[int(uint16(rows[i]))] = int(uint16(rows[i+3]))
		}
	}
	return keys
}

// systemCode returns the EPSG code of the coordinate system, or 0 where the keys define one of their own.
func systemCode(d *directory, keys map[int]int) int {
	is := func(key, usual int) bool { return keys[key] == 0 || keys[key] == usual }
	code, projection := keys[keyProjected], keys[keyProjection]
	switch {
	case keys[keyModelType] == modelGeographic:
		if code = keys[keyGeographic]; code != userDefined && is(keyAngularUnits, degree) {
			return code
		}
	case !is(keyLinearUnits, metre):
	case code == 3785:
		return 3857 // Web Mercator's earlier code
	case code != 0 && code != userDefined:
		return code
	case keys[keyGeographic] == 4326 && projection >= 16001 && projection <= 16160 && projection%100 >= 1 && projection%100 <= 60:
		return projection - 16000 + 32600 // a UTM zone on WGS 84, given in two parts
	case keys[keyGeographic] == 4326 && keys[keyMethod] == polarStereographic:
		p := readParameters(d)
		return polarCodes[[5]float64{p[keyLatitude], p[keyMeridian], cmp.Or(p[keyScale], 1), p[keyEasting], p[keyNorthing]}]
	}
	return 0
}

// polarCodes knows the polar systems that files such as Landsat's spell out: by latitude, meridian,
// scale, false easting and false northing.
var polarCodes = map[[5]float64]int{
	{70, -45, 1}: 3413, {71, 0, 1}: 3995, {-71, 0, 1}: 3031, {-70, 0, 1}: 3976,
	{90, 0, 0.994, 2e6, 2e6}: 5041, {-90, 0, 0.994, 2e6, 2e6}: 5042,
}

// readParameters returns the keys whose value is a number.
func readParameters(d *directory) map[int]float64 {
	parameters := map[int]float64{}
	rows, values := d.numbers(tagGeoKeys, maxValues), d.doubles(tagGeoDoubles)
	for i := 4; i+4 <= len(rows); i += 4 {
		if rows[i+1] == uint64(tagGeoDoubles) && rows[i+3] < uint64(len(values)) {
			parameters[int(uint16(rows[i]))] = values[rows[i+3]]
		}
	}
	return parameters
}
