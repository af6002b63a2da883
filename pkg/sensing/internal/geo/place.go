package geo

import (
	"errors"
	"fmt"
	"math"
)

// Place says where on the Earth an image's pixels are. Positions are in pixels from its top left
// corner, and the rest in WGS 84 degrees. Places can be compared with ==.
type Place interface {
	LonLat(x, y float64) (lonLat [2]float64, ok bool)
	// Pixel is the inverse of LonLat. Far from the image it is rough, or reports false.
	Pixel(lon, lat float64) (x, y float64, ok bool)
}

// checkSystem says what is wrong with a coordinate system that is not known.
func checkSystem(epsg int) error {
	const known = "put it in UTM, polar stereographic, Web Mercator or degrees with gdalwarp"
	switch {
	case epsg == 0:
		return errors.New("the coordinate system has no EPSG code; " + known)
	case systemOf(epsg) == nil:
		return fmt.Errorf("EPSG:%d is not supported; %s", epsg, known)
	}
	return nil
}

// mapped is an image on a map grid.
type mapped struct {
	Reference
	system system
	middle float64 // its longitude, as the map counts it: that may be beyond ±180
}

// Place returns the place of an image of some size that has this reference.
func (r *Reference) Place(width, height int) (Place, error) {
	if err := checkSystem(r.EPSG); err != nil {
		return nil, err
	}
	middle, ok := unproject(r.EPSG, r.At(float64(width)/2, float64(height)/2))
	if !ok {
		return nil, errors.New("its map grid puts it off the globe")
	}
	return mapped{*r, systemOf(r.EPSG), middle[0]}, nil
}

func (m mapped) LonLat(x, y float64) ([2]float64, bool) { return m.Reference.LonLat(x, y) }

func (m mapped) Pixel(lon, lat float64) (x, y float64, ok bool) {
	p := m.system.project(nearLongitude(lon, m.middle), lat)
	x, y = solve(m.Across, m.Down, [2]float64{p[0] - m.Origin[0], p[1] - m.Origin[1]})
	return x, y, !math.IsNaN(x + y)
}
