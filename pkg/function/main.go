package function

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"image"
	"image/color"
	"image/png"
	"io"
	"maps"
	"os"
	"os/signal"
	"slices"
	"syscall"

	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing"
)

// Main is a function's whole program, and does not return. Started by the daemon, it serves until
// SIGTERM. Otherwise it tries f on the image named on the command line, cut as the daemon would cut it.
func Main(f Func) {
	var err error
	if os.Getenv(EnvSocket) == "" {
		err = try(f, os.Args[1:], os.Stdout)
	} else {
		ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
		err = Serve(ctx, f)
		stop()
	}
	if err == nil {
		os.Exit(0)
	}
	fmt.Fprintln(os.Stderr, err)
	if errors.Is(err, errUsage) {
		os.Exit(2)
	}
	os.Exit(1)
}

var errUsage = errors.New("to try this function on an image, give: IMAGE [--tile-size PIXELS] [-o MASK.png]")

func try(f Func, args []string, stdout io.Writer) error {
	flags := flag.NewFlagSet("", flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	size, output := flags.Int("tile-size", 640, ""), flags.String("o", "", "")
	var paths []string
	for ; len(args) > 0; args = flags.Args()[min(1, flags.NArg()):] { // flags may follow the image
		if err := flags.Parse(args); err != nil {
			return fmt.Errorf("%w\n%w", err, errUsage)
		}
		paths = append(paths, flags.Args()[:min(1, flags.NArg())]...)
	}
	if len(paths) != 1 {
		return errUsage
	}
	if *size < 1 || *size > maxTileSize {
		return fmt.Errorf("--tile-size %d is outside 1 to %d\n%w", *size, maxTileSize, errUsage)
	}
	kept, err := tryImage(f, paths[0], *size, stdout)
	if kept == nil || *output == "" {
		return err
	}
	file, created := os.Create(*output)
	if created != nil {
		return errors.Join(err, created)
	}
	return errors.Join(err, png.Encode(file, kept), file.Close())
}

// trial is the line printed for a tile, or for one of its edges.
type trial struct {
	Tile    *int             `json:"tile,omitempty"`
	Pixels  int              `json:"pixels"`
	Payload json.RawMessage  `json:"payload,omitempty"`
	To      map[string]trial `json:"to,omitempty"`
	Error   string           `json:"error,omitempty"`
}

// tryImage prints a line for each tile, and returns the pixels kept even if some tiles failed.
func tryImage(f Func, path string, size int, stdout io.Writer) (*image.Gray, error) {
	about, err := sensing.Describe(path)
	if err != nil {
		return nil, err
	}
	columns, rows := (about.Width+size-1)/size, (about.Height+size-1)/size
	frame, err := sensing.Open(path, sensing.Options{Frame: planio.Frame{Grid: [2]int{columns, rows}, TileSize: size}})
	if err != nil {
		return nil, err
	}
	defer frame.Close()
	layout, kept := frame.Layout(), image.NewGray(image.Rect(0, 0, about.Width, about.Height))
	pixels, failures := make([]byte, layout.Bytes()), 0
	for tile := range columns * rows {
		req := Request{Tile: tile, Size: size, Bands: layout.Bands, Sample: layout.Sample}
		if req.Valid, err = frame.Cut(tile, pixels); err != nil {
			return nil, err
		}
		line, err := tryTile(f, NewTile(req, pixels), func(x, y int) {
			kept.SetGray(tile%columns*size+x, tile/columns*size+y, color.Gray{Y: 255})
		})
		if err != nil {
			line, failures = trial{Error: err.Error()}, failures+1
		}
		line.Tile = &tile
		if err := json.NewEncoder(stdout).Encode(line); err != nil {
			return nil, err
		}
	}
	if failures > 0 {
		return kept, fmt.Errorf("%d of %d tiles failed", failures, columns*rows)
	}
	return kept, nil
}

func tryTile(f Func, t *Tile, keep func(x, y int)) (trial, error) {
	checker := attachments{size: t.Size}
	summarise := func(out Output) (trial, error) {
		checked, err := checker.addOutput(out)
		if err != nil || out.Mask == nil {
			return trial{Payload: checked.Payload}, err
		}
		for i := range t.Size * t.Size {
			if x, y := i%t.Size, i/t.Size; out.Mask.At(x, y) {
				keep(x, y)
			}
		}
		return trial{Pixels: out.Mask.Count(), Payload: checked.Payload}, nil
	}
	reply, err := protect(f, t)
	if err != nil {
		return trial{}, err
	}
	line, err := summarise(reply.Output)
	if err == nil { // with no workflow, any name may be downstream
		line.To, err = convertEdges(reply.To, slices.Collect(maps.Keys(reply.To)), summarise)
	}
	return line, err
}
