package geotiff

import (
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
	keyLinearUnits  = 3076
)

// Values of those keys.
const (
	modelGeographic = 2
	pixelIsPoint    = 2
	metre           = 9001
	degree          = 9102
	userDefined     = 32767
)

// readReference returns where an image is on the map, or nil.
func readReference(d *directory, info *raster.Info) *geo.Reference {
	var r geo.Reference
	switch scale, tie, m := d.doubles(tagPixelScale), d.doubles(tagTiePoints), d.doubles(tagTransformation); {
	case len(scale) >= 2 && len(tie) >= 6 && scale[1] < 0:
		info.Notef("its georeferencing is not used: programs disagree on what a negative pixel height means")
		return nil
	case len(scale) >= 2 && len(tie) >= 6:
		r = geo.Reference{Origin: [2]float64{tie[3], tie[4]}, Across: [2]float64{scale[0], 0}, Down: [2]float64{0, -scale[1]}}
		r.Origin = r.At(-tie[0], -tie[1])
	case len(m) == 16:
		r = geo.Reference{Origin: [2]float64{m[3], m[7]}, Across: [2]float64{m[0], m[4]}, Down: [2]float64{m[1], m[5]}}
	case len(tie) > 0:
		info.Notef("its ground control points are not used; put it on a map grid with gdalwarp")
		return nil
	default:
		return nil
	}

	keys := readKeys(d)
	if keys[keyRasterType] == pixelIsPoint {
		r.Origin = r.At(-0.5, -0.5) // the coordinates given are those of a pixel's centre
	}
	far := r.At(float64(info.Width), float64(info.Height))
	if sum := far[0] + far[1]; math.IsNaN(sum) || math.IsInf(sum, 0) || r.Across[0]*r.Down[1] == r.Across[1]*r.Down[0] {
		info.Notef("its georeferencing is not used: it gives a pixel no size or no place")
		return nil
	}
	r.EPSG = systemCode(keys)
	return &r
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
func systemCode(keys map[int]int) int {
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
	}
	return 0
}
