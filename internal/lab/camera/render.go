package camera

import (
	"bufio"
	"errors"
	"math"
	"math/rand/v2"
	"os"

	"github.com/orbitd/orbitd/pkg/sensing"
)

// This file shares no code with the daemon's resampling, so that a mistake in one cannot hide in the other.

// sensor turns light into samples.
type sensor struct {
	gain   int32   // in 256ths
	grain  []int32 // noise in 256ths of a level, from which each run of pixels takes a stretch
	random *rand.Rand
}

const (
	grainLength = 1 << 16
	longestRun  = 1024
)

func newSensor(gain, deviation float64, seed uint64, shot int64) *sensor {
	s := &sensor{gain: int32(math.Round(256 * gain)), grain: make([]int32, grainLength), random: rand.New(rand.NewPCG(seed, uint64(shot)))}
	for i := range s.grain {
		s.grain[i] = int32(256*deviation*s.random.NormFloat64()) + 128 // and half a level, to round
	}
	return s
}

// render writes the picture whose pixels toGround maps onto the ground.
func render(path string, shape *sensing.RawShape, ground Ground, frame int64, toGround affine, s *sensor) error {
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	w, row := bufio.NewWriterSize(f, 1<<20), make([]byte, shape.Width*shape.Bands)
	for y := range shape.Height {
		for x := 0; x < shape.Width; {
			at := toGround.apply(point{float64(x) + 0.5, float64(y) + 0.5})
			column, line := math.Floor(at.x/ground.cell.x), math.Floor(at.y/ground.cell.y)
			at = at.plus(point{-column * ground.cell.x, -line * ground.cell.y})
			run := min(stepsWithin(at.x, toGround.across.x, ground.cell.x), stepsWithin(at.y, toGround.across.y, ground.cell.y), shape.Width-x)
			scene, toScene := ground.show(frame, int(column), int(line))
			s.expose(row[x*shape.Bands:][:run*shape.Bands], shape.Bands, scene, toScene.apply(at), toScene.step(toGround.across))
			x += run
		}
		_, _ = w.Write(row) // Flush returns the first error
	}
	return errors.Join(w.Flush(), f.Close())
}

// stepsWithin returns how many points, a step apart from one between 0 and length, stay so.
func stepsWithin(from, step, length float64) int {
	room := length - from
	if step < 0 {
		room = from
	}
	return int(min(max(room, 0)/max(math.Abs(step), 1e-12)+1, longestRun))
}

// expose fills a run of pixels from a straight line through a scene, interpolating to a 64th of a pixel.
func (s *sensor) expose(pixels []byte, bands int, from *scene, at, step point) {
	const one, fraction = 1 << 32, 32 - 6
	x, y := int64((at.x-0.5+border)*one)+1<<(fraction-1), int64((at.y-0.5+border)*one)+1<<(fraction-1)
	dx, dy := int64(step.x*one), int64(step.y*one)
	grain := s.grain[s.random.IntN(grainLength-3*longestRun):]
	level := func(light uint64, grain int32) byte {
		return byte(min(max((int32(light&(1<<21-1))*s.gain>>12+grain)>>8, 0), 255))
	}
	for ; len(pixels) >= 3 && len(grain) >= 3; pixels, grain, x, y = pixels[bands:], grain[3:], x+dx, y+dy {
		right, down := uint64(x>>fraction&63), uint64(y>>fraction&63)
		top := from.pixels[int(y>>32)*from.stride+int(x>>32):]
		bottom := top[from.stride:]
		light := (top[0]*(64-right)+top[1]*right)*(64-down) + (bottom[0]*(64-right)+bottom[1]*right)*down
		pixels[0], pixels[1], pixels[2] = level(light, grain[0]), level(light>>21, grain[1]), level(light>>42, grain[2])
	}
}
