package geo

import "math"

// InDegrees reports whether a system's coordinates are longitude and latitude: WGS 84, or NAD83,
// ETRS89 or GDA94, which are within about two metres of it.
func InDegrees(epsg int) bool { return epsg == 4326 || epsg == 4269 || epsg == 4258 || epsg == 4283 }

const (
	radius     = 6378137
	flattening = 1 / 298.257223563
	degrees    = 180 / math.Pi
)

// system turns longitude and latitude into map coordinates and back. It does not wrap longitudes, so
// that nearby points stay near. Where it has no answer it gives NaN.
type system interface {
	project(lon, lat float64) [2]float64
	unproject(p [2]float64) [2]float64
}

// systemOf returns nil for a system that is not known.
func systemOf(epsg int) system {
	switch meridian := float64(6*(epsg%100) - 183); {
	case InDegrees(epsg):
		return geographic{}
	case epsg == 3857:
		return webMercator{}
	case epsg >= 32601 && epsg <= 32660, epsg >= 26901 && epsg <= 26923, epsg >= 25828 && epsg <= 25838:
		return utm{meridian: meridian}
	case epsg >= 32701 && epsg <= 32760, epsg >= 28348 && epsg <= 28358:
		return utm{meridian: meridian, equator: 10e6}
	}
	return polarSystems[epsg]
}

func unproject(epsg int, p [2]float64) (lonLat [2]float64, ok bool) {
	system := systemOf(epsg)
	if system == nil {
		return lonLat, false
	}
	lonLat = system.unproject(p)
	return lonLat, math.Abs(lonLat[0]) <= 720 && math.Abs(lonLat[1]) <= 90 // false for NaN
}

var nowhere = [2]float64{math.NaN(), math.NaN()}

type geographic struct{}

func (geographic) project(lon, lat float64) [2]float64 { return [2]float64{lon, lat} }
func (geographic) unproject(p [2]float64) [2]float64   { return p }

type webMercator struct{}

func (webMercator) project(lon, lat float64) [2]float64 {
	return [2]float64{lon / degrees * radius, math.Asinh(math.Tan(lat/degrees)) * radius}
}

func (webMercator) unproject(p [2]float64) [2]float64 {
	return [2]float64{p[0] / radius * degrees, math.Atan(math.Sinh(p[1]/radius)) * degrees}
}

// n is the third flattening, in whose powers Krüger's series run. They are cut off after the third.
const n = flattening / (2 - flattening)

var eccentricity = math.Sqrt(flattening * (2 - flattening))

// isometric returns the isometric latitude, by which the ellipsoid maps onto a sphere with true angles.
func isometric(lat float64) float64 {
	sin := math.Sin(lat / degrees)
	return math.Asinh(math.Tan(lat/degrees)) - eccentricity*math.Atanh(eccentricity*sin)
}

// fromConformal turns a latitude on that sphere, in radians, into degrees on the ellipsoid.
func fromConformal(conformal float64) float64 {
	lat := conformal
	for j, d := range [3]float64{2*n - 2*n*n/3 - 2*n*n*n, 7*n*n/3 - 8*n*n*n/5, 56 * n * n * n / 15} {
		lat += d * math.Sin(float64(2*(j+1))*conformal)
	}
	return lat * degrees
}

// utm is a zone of the transverse Mercator projection: good to a millimetre within 3,000 km of its meridian.
type utm struct {
	meridian float64
	equator  float64 // its northing
}

const utmScale = 0.9996 * radius / (1 + n) * (1 + n*n/4 + n*n*n*n/64)

func (z utm) project(lon, lat float64) [2]float64 {
	sin, cos := math.Sincos((lon - z.meridian) / degrees)
	tan := math.Sinh(isometric(lat))
	xi0, eta0 := math.Atan2(tan, cos), math.Asinh(sin/math.Hypot(tan, cos))
	if math.Abs(eta0) > 1 {
		return nowhere
	}
	xi, eta := xi0, eta0
	for j, a := range [3]float64{n/2 - 2*n*n/3 + 5*n*n*n/16, 13*n*n/48 - 3*n*n*n/5, 61 * n * n * n / 240} {
		k := float64(2 * (j + 1))
		xi += a * math.Sin(k*xi0) * math.Cosh(k*eta0)
		eta += a * math.Cos(k*xi0) * math.Sinh(k*eta0)
	}
	return [2]float64{500e3 + utmScale*eta, z.equator + utmScale*xi}
}

func (z utm) unproject(p [2]float64) [2]float64 {
	xi0, eta0 := (p[1]-z.equator)/utmScale, (p[0]-500e3)/utmScale
	if math.Abs(xi0) > math.Pi/2 || math.Abs(eta0) > 1 {
		return nowhere
	}
	xi, eta := xi0, eta0
	for j, b := range [3]float64{n/2 - 2*n*n/3 + 37*n*n*n/96, n*n/48 + n*n*n/15, 17 * n * n * n / 480} {
		k := float64(2 * (j + 1))
		xi -= b * math.Sin(k*xi0) * math.Cosh(k*eta0)
		eta -= b * math.Cos(k*xi0) * math.Sinh(k*eta0)
	}
	conformal := math.Asin(math.Sin(xi) / math.Cosh(eta))
	return [2]float64{z.meridian + math.Atan2(math.Sinh(eta), math.Cos(xi))*degrees, fromConformal(conformal)}
}

// polar is a polar stereographic projection.
type polar struct {
	side     float64 // 1 for the north pole, -1 for the south
	meridian float64 // the one that runs straight down from the north pole, or up from the south
	equator  float64 // its distance from the pole on the map
	pole     float64 // its easting and its northing
}

var polarSystems = map[int]system{
	3413:  polar{side: 1, meridian: -45, equator: trueAt(70)},
	3995:  polar{side: 1, equator: trueAt(71)},
	3031:  polar{side: -1, equator: trueAt(71)},
	3976:  polar{side: -1, equator: trueAt(70)},
	32661: ups(1), 5041: ups(1),
	32761: ups(-1), 5042: ups(-1),
}

// trueAt returns the equator's distance on a polar map whose scale is true at a latitude.
func trueAt(lat float64) float64 {
	sin, cos := math.Sincos(lat / degrees)
	return radius * cos / math.Sqrt(1-eccentricity*eccentricity*sin*sin) * math.Exp(isometric(lat))
}

// ups returns the universal polar stereographic projection, whose scale is 0.994 at the pole.
func ups(side float64) polar {
	e := eccentricity
	return polar{side: side, pole: 2e6, equator: 0.994 * 2 * radius / math.Sqrt(math.Pow(1+e, 1+e)*math.Pow(1-e, 1-e))}
}

func (s polar) project(lon, lat float64) [2]float64 {
	sin, cos := math.Sincos((lon - s.meridian) / degrees)
	distance := s.equator * math.Exp(-isometric(s.side*lat))
	return [2]float64{s.pole + distance*sin, s.pole - s.side*distance*cos}
}

func (s polar) unproject(p [2]float64) [2]float64 {
	x, y := p[0]-s.pole, p[1]-s.pole
	conformal := math.Pi/2 - 2*math.Atan(math.Hypot(x, y)/s.equator)
	return [2]float64{s.meridian + math.Atan2(x, -s.side*y)*degrees, s.side * fromConformal(conformal)}
}
