package sensing

import (
	"errors"
	"fmt"
	"image"
	"math"

	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing/internal/geo"
	"github.com/orbitd/orbitd/pkg/sensing/internal/raster"
)

// maxDrift is how far, in pixels, a frame's far corner may stray from the ground grid through a
// slightly different pixel size or a slight rotation.
const maxDrift = 0.1

// align returns the pixel at which the grid starts, and the grid's place on the map if it has one.
func align(info *raster.Info, o Options) (origin image.Point, place *geo.Reference, err error) {
	origin = image.Pt(o.Offset[0], o.Offset[1])
	ground := o.Frame.Ground
	if ground == nil {
		if info.Geo != nil {
			place = new(*info.Geo)
			place.Origin = place.At(float64(origin.X), float64(origin.Y))
		}
		return origin, place, nil
	}

	if err := checkGrid(info, ground); err != nil {
		return origin, nil, err
	}
	place = &geo.Reference{EPSG: ground.EPSG, Across: [2]float64{ground.PixelSize, 0}, Down: [2]float64{0, -ground.PixelSize}}
	for i := range place.Origin {
		place.Origin[i] = ground.Origin[i] + float64(float64(o.Number)*ground.Step[i]) // not fused, as in geo
	}
	east, south := place.Origin[0]-info.Geo.Origin[0], info.Geo.Origin[1]-place.Origin[1]
	if geo.InDegrees(ground.EPSG) {
		// Of the longitudes that name the grid's middle, take the one nearest the frame's.
		apart := east + ground.PixelSize*float64(o.Frame.Grid[0]*o.Frame.TileSize-info.Width)/2
		east -= 360 * math.Round(apart/360)
	}
	x, y := nearest(east/ground.PixelSize)+float64(origin.X), nearest(south/ground.PixelSize)+float64(origin.Y)
	width, height := float64(o.Frame.Grid[0]*o.Frame.TileSize), float64(o.Frame.Grid[1]*o.Frame.TileSize)
	if overlaps := x > -width && x < float64(info.Width) && y > -height && y < float64(info.Height); !overlaps {
		return origin, nil, fmt.Errorf("it shows none of the ground of frame %d: its corner is at %.10g and the grid's at %.10g; check frame.ground.origin and step",
			o.Number, info.Geo.Origin, place.Origin)
	}
	return image.Pt(int(x), int(y)), place, nil
}

// nearest rounds halves up, even when they come out a hair short, so that frames that lie half a
// pixel off the grid all move the same way.
func nearest(pixels float64) float64 { return math.Floor(pixels + 0.5 + 1e-4) }

// checkGrid refuses a frame that would need resampling to lie on the ground grid.
func checkGrid(info *raster.Info, ground *planio.Ground) error {
	g, size := info.Geo, ground.PixelSize
	if g == nil {
		return errors.New("frame.ground needs a GeoTIFF with a map grid, and this frame has none; use a satellite's offset instead")
	}
	width, height := float64(info.Width), float64(info.Height)
	near := func(drift float64) bool { return math.Abs(drift) <= maxDrift*size }
	var problem string
	switch {
	case g.EPSG == 0:
		problem = fmt.Sprintf("its coordinate system has no EPSG code, and frame.ground.epsg is %d", ground.EPSG)
	case g.EPSG != ground.EPSG:
		problem = fmt.Sprintf("it is in EPSG:%d, but frame.ground.epsg is %d", g.EPSG, ground.EPSG)
	case !near(g.Across[1]*width) || !near(g.Down[0]*height) || g.Across[0] < 0 || g.Down[1] > 0:
		problem = "it is rotated or mirrored, but frame.ground has north up"
	case !near((g.Across[0]-size)*width) || !near((g.Down[1]+size)*height):
		problem = fmt.Sprintf("its pixels are %.10g x %.10g, but frame.ground.pixel_size is %.10g", g.Across[0], -g.Down[1], size)
	default:
		return nil
	}
	return fmt.Errorf("%s; change the mission, or resample with gdalwarp -t_srs EPSG:%d -tr %.10g %.10g", problem, ground.EPSG, size, size)
}
