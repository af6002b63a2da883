package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/orbitd/orbitd/internal/lab/bench"
	"github.com/orbitd/orbitd/internal/lab/demo"
	"github.com/orbitd/orbitd/internal/lab/report"
)

// flightFlags are what `demo` and `bench` share.
type flightFlags struct {
	bench.Options
	report string
	json   bool
}

func (f *flightFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.Frames, "frames", "", "replay the PNG, JPEG or TIFF files in this `folder` (default: a synthetic scene)")
	flags.StringVar(&f.Runtime, "runtime", "", "run functions in `docker` or as a plain process (default: docker if it answers)")
	flags.StringVar(&f.Network, "network", "", "join the daemons by `namespaces` with tc, or by loopback (default: namespaces if it may)")
	flags.Uint64Var(&f.Seed, "seed", 1, "the `number` that decides synthetic scenes and stand-ins' answers")
	flags.StringVar(&f.report, "report", "", "write a self-contained HTML page to this `file`")
	flags.BoolVar(&f.json, "json", false, "print the figures as JSON")
}

// fly checks the flags, and calls run with an open bench.
func (f *flightFlags) fly(cmd *cobra.Command, title string, run func(context.Context, *bench.Bench) error) error {
	if err := f.Validate(); err != nil {
		return usageError{err}
	}
	if info, err := os.Stat(f.report); err == nil && info.IsDir() {
		return usagef("--report %s is a folder; name a file, such as report.html", f.report)
	}
	if _, err := os.Stat(filepath.Dir(f.report)); err != nil {
		return fmt.Errorf("--report %s: %w", f.report, err)
	}
	return bench.Use(cmd.Context(), f.Options, title, cmd.ErrOrStderr(), run)
}

func newDemoCommand() *cobra.Command {
	f := flightFlags{Options: bench.Options{Speed: 1}}
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Fly the flood workflow on three local satellites",
		Long: "Plan, sign, start three daemons, and look for flooded farmland, in about half a minute.\n" +
			"It needs no data, registry or root, and leaves nothing behind.",
		Example: "  orbitd demo --report demo.html\n  orbitd demo --frames ~/scenes",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return f.fly(cmd, "Three satellites look for flooded farmland", func(ctx context.Context, b *bench.Bench) error {
				trace, err := demo.Run(ctx, b)
				if err != nil {
					return err
				}
				outcome, err := demo.Assess(trace)
				if err != nil {
					return err
				}
				if err := printAs(cmd, f.json, outcome, func(w io.Writer) error { return outcome.Print(w, trace) }); err != nil {
					return err
				}
				return report.Save(ctx, b.Progress, f.report, trace, nil)
			})
		},
	}
	f.register(cmd)
	cmd.Flags().Int64Var(&f.Count, "count", 0, "the `number` of frames (default: as many as fit in half a minute)")
	return cmd
}
