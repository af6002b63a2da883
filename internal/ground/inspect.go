package ground

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing"
)

// Inspection says how a frame is read, and how it would be cut into tiles.
type Inspection struct {
	sensing.Description
	Cut *sensing.Survey `json:"cut,omitempty"`
	// CutErr is why Cut is nil. The frame is still described, since that is what explains the error.
	CutErr error `json:"-"`
}

// Inspect reads a frame and cuts it as o says. If o has no grid, it takes one that covers the frame.
func Inspect(ctx context.Context, path string, o sensing.Options) (i Inspection, err error) {
	if i.Description, err = sensing.Inspect(ctx, path, sensing.WithRaw(o.Raw)); err != nil {
		return i, err
	}
	if o.Frame.Grid == [2]int{} {
		o.Frame.Grid = i.Grid(o.Frame.TileSize)
	}
	var frame *sensing.Frame
	if frame, i.CutErr = sensing.Open(path, o); i.CutErr == nil {
		defer frame.Close()
		i.Cut = new(frame.Survey())
		for _, note := range frame.Notes() {
			if !slices.Contains(i.Notes, note) {
				i.Notes = append(i.Notes, note)
			}
		}
	}
	return i, nil
}

// CutAsPlanned sets o to cut as a satellite of the plan at path does. The default satellite is the
// leader, and unless keepNumber is set the frame is the plan's first.
func CutAsPlanned(o *sensing.Options, path, satellite string, keepNumber bool) error {
	plan, err := ReadPlan(path)
	if err != nil {
		return err
	}
	i := slices.IndexFunc(plan.Satellites, func(s planio.Satellite) bool { return s.Name == satellite || satellite == "" })
	if i < 0 {
		return fmt.Errorf("%s has no satellite %q; orbitd show lists them", path, satellite)
	}
	o.Frame, o.Offset = plan.Frame, plan.Satellites[i].Offset
	if !keepNumber {
		o.Number, _ = plan.NextFrame(plan.FirstFrame)
	}
	if plan.Orbit == nil {
		return nil
	}
	if _, ok := plan.Window(o.Number); !ok {
		return fmt.Errorf("%s does not take frame %d, so it has no grid; orbitd slots lists the frames that it takes", path, o.Number)
	}
	o.Place = &sensing.Place{Grid: plan.Grid(o.Number), Predicted: plan.Footprint(o.Number, i)}
	return nil
}

// Print prints the inspection for a person to read.
func (i Inspection) Print(out io.Writer) error {
	w := newTable(out)
	fmt.Fprintf(w, "Format\t%s (%s)\n", i.Format, i.Storage)
	fmt.Fprintf(w, "Size\t%d x %d pixels of %d x %s\n", i.Width, i.Height, i.Bands, i.Sample)
	fmt.Fprintf(w, "Means\t%s\n", strings.Trim(fmt.Sprintf("%.6g", i.BandMeans), "[]"))
	fmt.Fprintf(w, "SHA-256\t%s\n", i.SHA256)
	if i.NoData != "" {
		fmt.Fprintf(w, "No data\twhere every band is %s\n", i.NoData)
	}
	if i.HasMask {
		fmt.Fprint(w, "No data\twhere its mask is zero\n")
	}
	if i.Origin != nil {
		system := "a system with no EPSG code"
		if i.EPSG != 0 {
			system = fmt.Sprintf("EPSG:%d", i.EPSG)
		}
		fmt.Fprintf(w, "Map\t%s, corner at %.10g, %.10g, pixels of %.10g x %.10g\n", system, i.Origin[0], i.Origin[1], i.PixelSize[0], i.PixelSize[1])
	}
	if i.Center != nil {
		fmt.Fprintf(w, "Centre\tlongitude %.6f, latitude %.6f\n", i.Center[0], i.Center[1])
	}
	if i.Corners != nil {
		var corners []string
		for _, c := range i.Corners {
			corners = append(corners, fmt.Sprintf("%.6f, %.6f", c[0], c[1]))
		}
		fmt.Fprintf(w, "Placed\tby %s\n", i.PlacedBy)
		fmt.Fprintf(w, "Corners\t%s\n", strings.Join(corners, "; "))
	}
	if c := i.Cut; c != nil {
		fmt.Fprintf(w, "Grid\t%d x %d tiles from pixel %d, %d, over %.4g%% of the frame\n", c.Grid[0], c.Grid[1], c.Start[0], c.Start[1], 100*c.Covered)
		if c.Zoom > 0 {
			mirrored := ""
			if c.Mirrored {
				mirrored = "mirrored and "
			}
			fmt.Fprintf(w, "\tresampled: %sturned %.2f degrees clockwise, with pixels %.4g times the frame's\n", mirrored, c.Turn, c.Zoom)
		}
		fmt.Fprintf(w, "Tiles\t%d x %d pixels of %d x %s: %d whole, %d partial, %d outside\n", c.Size, c.Size, c.Bands, c.Sample, c.Whole, c.Partial, c.Outside)
	}
	for _, note := range i.Notes {
		fmt.Fprintf(w, "Note\t%s\n", note)
	}
	return w.Flush()
}
