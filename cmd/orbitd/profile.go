package main

import (
	"cmp"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/orbitd/orbitd/internal/flight/board"
	"github.com/orbitd/orbitd/internal/ground"
	"github.com/orbitd/orbitd/internal/ground/profile"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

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
