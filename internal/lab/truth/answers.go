package truth

import (
	"bytes"
	"compress/flate"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/orbitd/orbitd/pkg/planio"
)

// maxAnswerBytes bounds what a text may unpack to.
const maxAnswerBytes = 64 << 20

// Answers says which tiles of a run one function passes. It repeats after the run's last frame, so it
// holds just as well for a run that starts a whole number of run lengths later.
type Answers struct {
	First  int64 `json:"first,omitempty"`
	Frames int64 `json:"frames"`
	// WarmUp frames come first, and have no answers.
	WarmUp int64  `json:"warm_up,omitempty"`
	Tiles  int    `json:"tiles"` // in a frame
	Passed packed `json:"passed"`
}

func newAnswers(p *planio.Plan, warmUp int64) *Answers {
	tiles := p.Frame.Grid[0] * p.Frame.Grid[1]
	return &Answers{First: p.FirstFrame, Frames: p.Frames, WarmUp: warmUp, Tiles: tiles, Passed: packed{newBits(int(p.Frames-warmUp) * tiles)}}
}

// Passes answers for one tile. It is not known in the warm-up, or if there are no Answers.
func (a *Answers) Passes(frame int64, tile int) (passes, known bool) {
	if a == nil || a.Frames < 1 {
		return false, false
	}
	measured := ((frame-a.First)%a.Frames+a.Frames)%a.Frames - a.WarmUp
	at := int(measured)*a.Tiles + tile
	if measured < 0 || at >= 8*len(a.Passed.bits) {
		return false, false
	}
	return a.Passed.has(at), true
}

// readStrip takes a pixel for each tile, with the frames one below another.
func (a *Answers) readStrip(picture *Picture, p *planio.Plan) error {
	columns, rows, frames := p.Frame.Grid[0], p.Frame.Grid[1], int(a.Frames-a.WarmUp)
	if picture.width != columns {
		return fmt.Errorf("%s is %d pixels wide, and a frame is %d tiles wide; with no orbit, the picture needs one pixel for each tile",
			picture.name, picture.width, columns)
	}
	if picture.height < frames*rows {
		return fmt.Errorf("%s has %d rows, enough for %d of the %d frames at %d rows each; lower --count, or give a longer strip",
			picture.name, picture.height, picture.height/rows, frames, rows)
	}
	for i := range frames * a.Tiles {
		if picture.white.has(i) {
			a.Passed.set(i)
		}
	}
	return nil
}

// readEarth looks up the centre of each tile.
func (a *Answers) readEarth(picture *Picture, p *planio.Plan) error {
	if picture.width < picture.height {
		return fmt.Errorf("%s is %d x %d pixels, so it is no map of the whole Earth; in an orbit give an equirectangular one, twice as wide as it is high",
			picture.name, picture.width, picture.height)
	}
	columns, size, first := p.Frame.Grid[0], float64(p.Frame.TileSize), p.FirstFrame+a.WarmUp
	for frame, more := p.NextFrame(first); more; frame, more = p.NextFrame(frame + 1) {
		grid := p.Grid(frame)
		for tile := range a.Tiles {
			x, y := float64(tile%columns)+0.5, float64(tile/columns)+0.5
			if picture.whiteAt(grid.LonLat(x*size, y*size)) {
				a.Passed.set(int(frame-first)*a.Tiles + tile)
			}
		}
	}
	return nil
}

// packed is compressed in JSON, since it crosses the links in a plan.
type packed struct{ bits }

func (p packed) MarshalJSON() ([]byte, error) {
	var small bytes.Buffer
	w, err := flate.NewWriter(&small, flate.BestCompression)
	if err != nil {
		return nil, err
	}
	_, err = w.Write(p.bits)
	if err := errors.Join(err, w.Close()); err != nil {
		return nil, err
	}
	return json.Marshal(small.Bytes())
}

func (p *packed) UnmarshalJSON(text []byte) (err error) {
	var small []byte
	if err := json.Unmarshal(text, &small); err != nil {
		return err
	}
	p.bits, err = io.ReadAll(io.LimitReader(flate.NewReader(bytes.NewReader(small)), maxAnswerBytes))
	return err
}
