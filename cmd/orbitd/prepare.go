package main

import (
	"cmp"
	"fmt"
	"image/png"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/docker"
	"github.com/orbitd/orbitd/internal/flight/board"
	"github.com/orbitd/orbitd/internal/ground"
	"github.com/orbitd/orbitd/internal/ground/maskpng"
	"github.com/orbitd/orbitd/internal/ground/planning"
	"github.com/orbitd/orbitd/internal/ground/profile"
	"github.com/orbitd/orbitd/internal/lab/demo"
	"github.com/orbitd/orbitd/pkg/mask"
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
	flags.Int64Var(&o.Number, "frame", 0, "the frame's `number`, for a grid that moves (default: the plan's first)")
	flags.StringVar(&raw, "raw", "", "the `shape` of raw samples, in YAML as under frames.raw")
	cmd.MarkFlagsMutuallyExclusive("plan", "tile-size")
	return cmd
}

func newProfileCommand() *cobra.Command {
	var (
		options profile.Options
		output  string
		asJSON  bool
	)
	cmd := &cobra.Command{
		Use:   "profile MISSION --frames DIR [-o FILE]",
		Short: "Measure a mission's functions, and write the mission with their profiles",
		Long: `Run each function's container over sample frames at several quotas, in the workflow's order.
The mission needs no profiles, ratios or sizes: they are measured, and the mission is written out
with them for 'orbitd plan'. Run this on the kind of board that will fly, with nothing else at work.`,
		Example: "  orbitd profile mission.yaml --frames samples -o profiled.yaml",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if options.Frames == "" {
				return usagef("give a folder of sample frames with --frames")
			}
			if asJSON && output == "" {
				return usagef("--json takes standard output, so name a file for the mission with -o")
			}
			data, err := strictyaml.ReadFile(args[0])
			if err != nil {
				return err
			}
			mission, err := profile.ReadMission(args[0], data)
			if err != nil {
				return err
			}
			planning.MoveMission(mission, args[0], output)
			options.Board, options.Progress = board.New("/"), cmd.ErrOrStderr()
			if err := options.Check(mission); err != nil {
				return usageError{err}
			}
			report, err := profile.Measure(cmd.Context(), mission, options)
			if err != nil {
				return err
			}
			if data, err = report.Mission(); err != nil {
				return err
			}
			if output != "" {
				err = ground.WriteWhole(output, data)
			}
			if output == "" || err != nil { // minutes of measuring are not lost to a wrong path
				_, printErr := cmd.OutOrStdout().Write(data)
				return cmp.Or(err, printErr)
			}
			return printAs(cmd, asJSON, report, func(w io.Writer) error {
				_, err := fmt.Fprint(w, report)
				return err
			})
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&options.Frames, "frames", "", "the `folder` of sample frames")
	flags.StringVarP(&output, "output", "o", "", "write the mission to this `file`, and not to standard output")
	flags.StringVar(&options.Device, "device", "", "the mission's `name` for this kind of board, if it has several")
	flags.Float64SliceVar(&options.Quotas, "cores", nil, "the `quotas` to try (default: from 0.25 up to all cores)")
	flags.IntVar(&options.Tiles, "tiles", 400, "the most tiles to sample")
	flags.DurationVar(&options.Time, "time", 2*time.Second, "how long each of three runs at each quota lasts")
	flags.StringVar(&options.GPU, "gpu", "auto", "auto, nvidia, emulated or none")
	flags.BoolVar(&asJSON, "json", false, "print every measurement as JSON")
	return cmd
}

func newImageCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "image", Short: "Pin, build and upload the images of functions"}
	cmd.AddCommand(newImageDigestCommand(), newImageBuildCommand(), newImagePushCommand(), newImageListCommand(), newImageDeleteCommand())
	return cmd
}

func newImageDigestCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "digest NAME|ARCHIVE...",
		Short: "Print images' content digests, for 'orbitd plan --images'",
		Long: `Print the content digests of images on this machine's Docker engine, or in archives
(Docker's or OCI; plain, gzip or Zstandard), as the JSON that 'orbitd plan --images' reads.`,
		Example: "  orbitd image digest orbitd/cloud water.tar.gz > images.json",
		Args:    cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			digests, err := docker.Digests(cmd.Context(), args)
			if err != nil {
				return err
			}
			return printJSON(cmd.OutOrStdout(), digests)
		},
	}
}

func newImageBuildCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "build-examples",
		Short: "Build the images of the example flood functions",
		Long: `Build one image from this executable, with no registry, and tag it orbitd/cloud, orbitd/crop,
orbitd/landuse and orbitd/water. Prints the JSON that 'orbitd plan --images' reads.`,
		Example: "  orbitd image build-examples > images.json",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			digests, err := demo.BuildImages(cmd.Context())
			if err != nil {
				return err
			}
			return printJSON(cmd.OutOrStdout(), digests)
		},
	}
}

func newImagePushCommand() *cobra.Command {
	var server serverFlags
	cmd := &cobra.Command{
		Use:   "push ARCHIVE",
		Short: "Upload an image archive to a satellite",
		Long: `Upload an archive of one image, as made by 'docker save', to one satellite. If the pass ends
first, run it again to resume. The satellite loads the image once a signed plan names its digest,
which this prints.`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			// A pass is too short to spend on a file that the satellite would reject.
			digest, err := docker.ArchiveDigest(args[0])
			if err != nil {
				return err
			}
			err = server.use(cmd, func(c api.Client) error { return ground.Push(cmd.Context(), c, args[0], cmd.ErrOrStderr()) })
			if err == nil {
				fmt.Fprintln(cmd.OutOrStdout(), digest)
			}
			return err
		},
	}
	server.register(cmd)
	return cmd
}

func newImageListCommand() *cobra.Command {
	var (
		server serverFlags
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List the archives that were uploaded to a satellite",
		Long:  "List a satellite's uploads, the latest first. It keeps each until its image has run, or its room is needed.",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return server.use(cmd, func(c api.Client) error {
				uploads, err := c.Uploads(cmd.Context())
				if err != nil {
					return err
				}
				if asJSON {
					return printJSON(cmd.OutOrStdout(), uploads)
				}
				ground.PrintUploads(cmd.OutOrStdout(), uploads)
				return nil
			})
		},
	}
	server.register(cmd)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print them as JSON")
	return cmd
}

func newImageDeleteCommand() *cobra.Command {
	var server serverFlags
	cmd := &cobra.Command{
		Use:   "delete UPLOAD...",
		Short: "Delete uploaded archives from a satellite",
		Long:  "Delete uploads, named by either UPLOAD or IMAGE in 'orbitd image list'. An image that was loaded from one stays.",
		Args:  cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return server.use(cmd, func(c api.Client) error { return ground.DeleteUploads(cmd.Context(), c, args, cmd.ErrOrStderr()) })
		},
	}
	server.register(cmd)
	return cmd
}

func newMaskCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "mask", Short: "Convert masks between PNG and the link encoding"}
	cmd.AddCommand(newMaskEncodeCommand(), newMaskDecodeCommand())
	return cmd
}

func newMaskEncodeCommand() *cobra.Command {
	var cell int
	cmd := &cobra.Command{
		Use:   "encode",
		Short: "Encode the PNG on standard input",
		Long: `Encode the PNG on standard input, as it would cross the link.

Of two colours, the lighter is set. With more, every pixel is set that is neither black nor transparent.`,
		Example: "  orbitd mask encode --cell 8 <cloud.png | wc -c",
		Args:    noFiles,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if cell < 1 || cell > planio.MaxMaskCell {
				return usagef("--cell is %d; give 1 to %d pixels", cell, planio.MaxMaskCell)
			}
			if err := needRedirection(cmd); err != nil {
				return err
			}
			m, binary, err := maskpng.Read(cmd.InOrStdin())
			if err != nil {
				return fmt.Errorf("standard input: %w", err)
			}
			if !binary {
				fmt.Fprintln(cmd.ErrOrStderr(), "orbitd: the PNG has more than two colours; all but its black or transparent background count as set")
			}
			_, err = cmd.OutOrStdout().Write(mask.Encode(m, cell))
			return err
		},
	}
	cmd.Flags().IntVar(&cell, "cell", 1, "coarsen to cells of this many `pixels` a side, as an edge's mask_cell does")
	return cmd
}

func newMaskDecodeCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "decode",
		Short:   "Decode the mask on standard input to a PNG, white where set",
		Example: "  orbitd mask decode <cloud.mask >cloud.png",
		Args:    noFiles,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := needRedirection(cmd); err != nil {
				return err
			}
			m, err := maskpng.ReadEncoded(cmd.InOrStdin())
			if err != nil {
				return fmt.Errorf("standard input: %w", err)
			}
			return png.Encode(cmd.OutOrStdout(), maskpng.Image(m))
		},
	}
}

func noFiles(cmd *cobra.Command, args []string) error {
	if len(args) > 0 {
		return usagef("it reads standard input: %s <%s >OUT", cmd.CommandPath(), args[0])
	}
	return nil
}

// needRedirection keeps a command from waiting on a keyboard, or printing binary to a screen.
func needRedirection(cmd *cobra.Command) error {
	for _, stream := range []any{cmd.InOrStdin(), cmd.OutOrStdout()} {
		if file, ok := stream.(*os.File); ok && term.IsTerminal(int(file.Fd())) {
			return usagef("input and output are binary; redirect them: %s <IN >OUT", cmd.CommandPath())
		}
	}
	return nil
}
