package main

import (
	"cmp"

	"github.com/spf13/cobra"

	"github.com/orbitd/orbitd/internal/ground"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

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
		RunE: func(cmd *cobra.Command, args []string) error {
			switch changed := cmd.Flags().Changed; {
			case o.Frame.TileSize < 1 || o.Frame.TileSize > planio.MaxTileSize:
				return usagef("--tile-size is %d; give 1 to %d pixels", o.Frame.TileSize, planio.MaxTileSize)
			case plan == "" && (changed("satellite") || changed("frame")):
				return usagef("--satellite and --frame need --plan")
			case plan != "":
				if err := ground.CutAsPlanned(&o, plan, satellite, changed("frame")); err != nil {
					return err
				}
			}
			if raw != "" {
				o.Raw = new(sensing.RawShape)
				if err := strictyaml.Unmarshal("--raw", []byte(raw), o.Raw); err != nil {
					return usageError{err}
				}
			}
			found, err := ground.Inspect(cmd.Context(), args[0], o)
			if err != nil {
				return err
			}
			return cmp.Or(printAs(cmd, asJSON, found, found.Print), found.CutErr)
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
