package profile

import (
	"context"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"

	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing"
	"github.com/orbitd/orbitd/pkg/tiles"
)

// cutSample fills the store with tiles picked evenly at random from all the frames, and returns a
// root function's request for each. A request's frame is its file's place in the order of their
// names. The same frames give the same sample.
func (p *profiler) cutSample(ctx context.Context, store *tiles.Store) (sample []function.Request, err error) {
	paths, strays, err := sensing.ListFrames(p.Frames)
	for _, stray := range strays {
		p.notef("passed over %q: %s", stray.Name, stray.Reason)
	}
	if err != nil {
		return nil, err
	}
	f := p.mission.Frame
	options := sensing.Options{Frame: planio.Frame{
		Grid: f.Grid, TileSize: f.TileSize, Bands: f.Bands, Scale: (*planio.Scale)(f.Scale), Ground: (*planio.Ground)(f.Ground),
	}}
	var frames []*sensing.Frame
	var opened []int64 // the number of each
	var unread error
	noted := map[string]bool{}
	dice, largest := rand.New(rand.NewPCG(1, 1)), 1
	numbers := dice.Perm(len(paths))[:min(len(paths), maxFrames)]
	slices.Sort(numbers)
	for _, number := range numbers {
		options.Number = int64(number)
		frame, err := sensing.Open(paths[number], options)
		if err != nil {
			p.notef("passed over %v", err)
			unread = err
			continue
		}
		for _, note := range frame.Notes() {
			if !noted[note] {
				noted[note] = true
				p.notef("%s: %s", filepath.Base(paths[number]), note)
			}
		}
		largest = max(largest, frame.Layout().Bytes())
		frames = append(frames, frame)
		opened = append(opened, options.Number)
	}
	if len(frames) == 0 && unread != nil {
		return nil, fmt.Errorf("no frame can be cut as the mission says: %w", unread)
	}
	defer func() {
		for _, frame := range frames {
			_ = frame.Close()
		}
	}()

	perFrame, room := f.Grid[0]*f.Grid[1], max(storeBytes/(largest+tilePadding), 1)
	picks := dice.Perm(len(frames) * perFrame)[:min(len(frames)*perFrame, p.Tiles, room)]
	slices.Sort(picks) // neighbours share the blocks of a file
	for i, pick := range picks {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		frame := frames[pick/perFrame]
		if i > 0 && picks[i-1]/perFrame != pick/perFrame {
			_ = frames[picks[i-1]/perFrame].Close() // to free its decoded blocks now
		}
		layout := frame.Layout()
		req := function.Request{Frame: opened[pick/perFrame], Tile: pick % perFrame, Size: layout.Size, Bands: layout.Bands, Sample: layout.Sample}
		// Never released: the store lives no longer than the sample.
		req.Offset, _, err = store.Pin(tiles.Tag{Frame: req.Frame, Tile: req.Tile}, layout.Bytes(), func(dst []byte) (err error) {
			req.Valid, err = frame.Cut(req.Tile, dst)
			return err
		})
		if err != nil {
			return nil, err
		}
		if req.Valid == nil || !req.Valid.Empty() {
			sample = append(sample, req)
		}
	}
	if len(sample) == 0 {
		return nil, fmt.Errorf("%s has no frame with data on the mission's grid: see how one is read with 'orbitd inspect'", p.Frames)
	}
	return sample, nil
}
