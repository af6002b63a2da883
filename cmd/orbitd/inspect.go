package main

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

type inspection struct {
	sensing.Description
	Cut *sensing.Survey `json:"cut,omitempty"`
}

func newInspectCommand() *cobra.Command {
	var (
		asJSON               bool
		raw, plan, satellite string
		o                    sensing.Options
	)
	cmd := &cobra.Command{
		Use:   "inspect FRAME",
		Short: "Show how a frame is read, and how it would be cut",
		Long:  "Show how a frame is read, and how it would be cut. FRAME is a file, or a folder with one file for each band.",
		Example: `  orbitd inspect scene.tif
  orbitd inspect scene.tif --plan plan.json --satellite sat-2
  orbitd inspect capture.raw --raw '{width: 6400, height: 6400, bands: 3, sample: uint8}'`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			switch changed := cmd.Flags().Changed; {
			case o.Frame.TileSize < 1 || o.Frame.TileSize > planio.MaxTileSize:
				return usagef("--tile-size is %d; give 1 to %d pixels", o.Frame.TileSize, planio.MaxTileSize)
			case plan == "" && (changed("satellite") || changed("frame")):
				return usagef("--satellite and --frame need --plan")
			case plan != "":
				if err := cutAsPlanned(&o, plan, satellite, changed("frame")); err != nil {
					return err
				}
			}
			if raw != "" {
				o.Raw = new(sensing.RawShape)
				if err := strictyaml.Unmarshal("--raw", []byte(raw), o.Raw); err != nil {
					return usageError{err}
				}
			}
			var found inspection
			if found.Description, err = sensing.Inspect(cmd.Context(), args[0], sensing.WithRaw(o.Raw)); err != nil {
				return err
			}
			if plan == "" {
				o.Frame.Grid = found.Grid(o.Frame.TileSize)
			}
			// A frame that cannot be cut is still described, since that is what explains the error.
			frame, cutErr := sensing.Open(args[0], o)
			if cutErr == nil {
				defer frame.Close()
				found.Cut = new(frame.Survey())
			}
			if asJSON {
				err = printJSON(cmd.OutOrStdout(), found)
			} else {
				err = found.print(cmd.OutOrStdout())
			}
			if err != nil {
				return err
			}
			return cutErr
		},
	}
	flags := cmd.Flags()
	flags.BoolVar(&asJSON, "json", false, "print JSON")
	flags.IntVar(&o.Frame.TileSize, "tile-size", 640, "cut into tiles of this many `pixels` a side")
	flags.StringVar(&plan, "plan", "", "cut as the plan in this `file` does")
	flags.StringVar(&satellite, "satellite", "", "use the offset of the satellite of this `name` (default: the leader)")
	flags.Int64Var(&o.Number, "frame", 0, "the frame's `number`, for a ground grid that moves (default: the plan's first)")
	flags.StringVar(&raw, "raw", "", "the `shape` of raw samples, in YAML as under frames.raw")
	cmd.MarkFlagsMutuallyExclusive("plan", "tile-size")
	return cmd
}

func cutAsPlanned(o *sensing.Options, path, satellite string, numbered bool) error {
	file, err := planio.ReadFile(path)
	if err != nil {
		return err
	}
	plan, err := planio.ParseUnverified(file)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	i := slices.IndexFunc(plan.Satellites, func(s planio.Satellite) bool { return s.Name == satellite || satellite == "" })
	if i < 0 {
		return fmt.Errorf("%s has no satellite %q; orbitd show lists them", path, satellite)
	}
	o.Frame, o.Offset = plan.Frame, plan.Satellites[i].Offset
	if !numbered {
		o.Number = plan.FirstFrame
	}
	return nil
}

func (i inspection) print(out io.Writer) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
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
	if c := i.Cut; c != nil {
		fmt.Fprintf(w, "Grid\t%d x %d tiles from pixel %d, %d, over %.4g%% of the frame\n", c.Grid[0], c.Grid[1], c.Start[0], c.Start[1], 100*c.Covered)
		fmt.Fprintf(w, "Tiles\t%d x %d pixels of %d x %s: %d whole, %d partial, %d outside\n", c.Size, c.Size, c.Bands, c.Sample, c.Whole, c.Partial, c.Outside)
	}
	for _, note := range i.Notes {
		fmt.Fprintf(w, "Note\t%s\n", note)
	}
	return w.Flush()
}
