package virtual

import (
	"bytes"
	"image"
	"image/png"
	"math"
	"slices"

	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner"
)

// leastSide keeps the edge of a camera's view in about the right place.
const leastSide = 32

// shrink gives a plan the smallest tiles whose masks can still take as many bytes as the mission says,
// with a bit of noise in each pixel. Pixels grow to match, so the ground is the same.
func shrink(p *planio.Plan, resultBytes []float64) {
	most := slices.Max(resultBytes)
	for i, e := range p.Edges {
		most = max(most, e.Bytes)
		p.Edges[i].MaskCell = 1
	}
	for i := range p.Functions {
		p.Functions[i].ResultCell = 1
	}
	for i := range p.Cues {
		p.Cues[i].MaskCell = 1
	}
	for i := range p.Satellites {
		p.Satellites[i].Offset = [2]int{}
	}
	side := min(max(leastSide, int(math.Ceil(math.Sqrt(8*most)))), p.Frame.TileSize)
	scale := float64(side) / float64(p.Frame.TileSize)
	p.Frame.TileSize, p.Frame.Bands, p.Frame.Scale, p.Frame.Ground = side, nil, nil, nil
	if o := p.Orbit; o != nil {
		o.PixelSize /= scale
		for i, pixels := range o.Camera {
			o.Camera[i] = int(math.Round(float64(pixels) * scale))
		}
	}
}

// leaveOutRegistration turns registration off, since blank frames have nothing to line up by. It returns
// the bytes that its signatures would take on one link in one frame.
func leaveOutRegistration(p *planio.Plan) (signatureBytes int) {
	forecast, err := planner.ForecastOf(p)
	if err != nil || forecast.RegistrationBytes == 0 {
		return 0
	}
	p.Orbit.PointingError = 0
	return int(forecast.RegistrationBytes) / (len(p.Satellites) - 1)
}

// blankFrame returns a PNG file as large as the camera's view.
func blankFrame(p *planio.Plan) []byte {
	width, height := p.Frame.Grid[0]*p.Frame.TileSize, p.Frame.Grid[1]*p.Frame.TileSize
	if p.Orbit != nil {
		width, height = p.Orbit.Camera[0], p.Orbit.Camera[1]
	}
	var file bytes.Buffer
	encoder := png.Encoder{CompressionLevel: png.NoCompression}
	_ = encoder.Encode(&file, image.NewGray(image.Rect(0, 0, width, height))) // a buffer never fails
	return file.Bytes()
}
