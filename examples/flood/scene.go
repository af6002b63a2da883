package flood

import (
	"image"
	"math"

	"github.com/orbitd/orbitd/pkg/mask"
)

// Truth is what a synthetic scene holds. The masks of the ground go on beneath the clouds.
type Truth struct {
	Cloud    *mask.Mask
	Farmland *mask.Mask // flooded or not
	Flood    *mask.Mask // water on farmland
	Water    *mask.Mask // floods and rivers
	Crop     *mask.Mask // green fields that are not under water
}

// A scene is laid out in districts of at least districtTiles tiles a side. In each, one tile is
// overcast, one is forest and one is flooded.
const (
	sceneTile     = 128
	districtTiles = 4
)

// Scene draws a synthetic landscape of fields, forest, towns and flooding rivers under broken
// cloud, as an opaque *image.RGBA. From 512 pixels a side, some of its 128-pixel tiles are wholly
// cloud, some are clear with no farmland, and some are flooded.
func Scene(seed uint64, width, height int) (image.Image, Truth) {
	l := newLandscape(noise(seed), width, height)
	img := image.NewRGBA(image.Rect(0, 0, width, height))
	blank := mask.New(width, height)
	truth := Truth{blank, blank.Clone(), blank.Clone(), blank.Clone(), blank.Clone()}
	for row := range height {
		for column := range width {
			x, y := float64(column), float64(row)
			ground := l.ground(x, y)
			c, cloudy := l.sky(x, y, ground.colour)
			copy(img.Pix[img.PixOffset(column, row):], []byte{byte(min(c[0], 255)), byte(min(c[1], 255)), byte(min(c[2], 255)), 255})
			truth.Cloud.Set(column, row, cloudy)
			truth.Farmland.Set(column, row, ground.farm)
			truth.Flood.Set(column, row, ground.farm && ground.wet)
			truth.Water.Set(column, row, ground.wet)
			truth.Crop.Set(column, row, ground.green && !ground.wet)
		}
	}
	return img, truth
}

// landscape holds the broad shapes of a scene. Each thing is where its field is above zero.
type landscape struct {
	cloud, forest, town, flood field
	river                      field // the distance to the nearest one, in pixels
	detail, parcels            noise
}

func newLandscape(seed noise, width, height int) *landscape {
	rough := func(salt int, wavelength, bias float64) field {
		return newField(width, height, func(x, y float64) float64 { return seed.fork(salt, 0).rough(x, y, wavelength, 3) + bias })
	}
	l := &landscape{
		cloud: rough(1, 150, -0.3), forest: rough(2, 210, -0.2), town: rough(3, 90, -0.7), flood: rough(4, 120, -0.1),
		detail: seed.fork(5, 0), parcels: seed.fork(6, 0),
	}
	columns, rows := max(width/sceneTile, 1), max(height/sceneTile, 1)
	across, down := max(columns/districtTiles, 1), max(rows/districtTiles, 1)
	var rivers []float64
	var overcast, wooded []point
	for j := range down {
		top, bottom := j*rows/down, (j+1)*rows/down
		riverRow := top + int(seed.fork(7, 0).at(0, j)*float64(bottom-top))
		rivers = append(rivers, tileCentre(0, riverRow).y)
		for i := range across {
			district, dice := image.Rect(i*columns/across, top, (i+1)*columns/across, bottom), seed.fork(8, 0).fork(i, j)
			flooded := tileCentre(district.Min.X+int(dice.at(-1, -1)*float64(district.Dx())), riverRow)
			wood := awayFrom(district, dice, flooded)
			overcast, wooded = append(overcast, awayFrom(district, dice, flooded, wood)), append(wooded, wood)
			l.town.pull(awayFrom(district, dice, flooded, wood, overcast[len(overcast)-1]), 0.4, 15, 85)
			l.flood.pull(flooded, 0.55, 30, 210)
			l.forest.pull(flooded, -0.5, 70, 170)
			l.cloud.pull(flooded, -0.5, 50, 150)
			l.cloud.pull(wood, -0.5, 40, 130)
		}
	}
	for i := range overcast {
		l.forest.pull(wooded[i], 0.4, 90, 160)
		l.cloud.pull(overcast[i], 0.5, 85, 165)
	}
	l.river = newField(width, height, func(x, y float64) float64 {
		nearest := math.Inf(1)
		for i, middle := range rivers {
			bend := seed.fork(9, i)
			nearest = min(nearest, math.Abs(y-middle-26*math.Sin(x/61+7*bend.at(0, 0))-34*bend.smooth(x, 0, 130)))
		}
		return nearest
	})
	return l
}

func tileCentre(column, row int) point {
	return point{(float64(column) + 0.5) * sceneTile, (float64(row) + 0.5) * sceneTile}
}

// awayFrom picks a tile of the district at random, two tiles from those taken if there is room.
func awayFrom(district image.Rectangle, dice noise, taken ...point) (best point) {
	highest := -1.0
	for row := district.Min.Y; row < district.Max.Y; row++ {
		for column := district.Min.X; column < district.Max.X; column++ {
			p, room := tileCentre(column, row), 2.0*sceneTile
			for _, q := range taken {
				room = min(room, p.distance(q))
			}
			if score := room + dice.at(column, row); score > highest {
				best, highest = p, score
			}
		}
	}
	return best
}
