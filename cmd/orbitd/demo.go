package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/orbitd/orbitd/internal/lab/bench"
	"github.com/orbitd/orbitd/internal/lab/demo"
	"github.com/orbitd/orbitd/internal/lab/report"
	"github.com/orbitd/orbitd/internal/term"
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

// fly opens a bench for run, and cleans up after it however it ends.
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
	// A closed terminal or pipe would otherwise end the process before it had cleaned up.
	ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGHUP)
	defer stop()
	broken := make(chan os.Signal, 1)
	signal.Notify(broken, syscall.SIGPIPE)
	defer signal.Stop(broken)

	f.Progress = term.NewProgress(cmd.ErrOrStderr())
	defer f.Progress.Close()
	f.Progress.Title("%s", title)
	b, err := bench.Open(ctx, f.Options)
	if err == nil {
		err = errors.Join(run(ctx, b), b.Close())
	}
	if errors.Is(err, context.Canceled) {
		return bench.ErrInterrupted
	}
	return err
}

func (f *flightFlags) writeReport(ctx context.Context, t *bench.Trace, baselines []bench.Baseline) error {
	if f.report == "" {
		return nil
	}
	f.Progress.Title("")
	f.Progress.Start("Drawing the report")
	if err := report.Write(ctx, f.report, t, baselines); err != nil {
		return err
	}
	f.Progress.Done("Wrote %s; open it in a browser", f.report)
	return nil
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
				if err == nil && f.json {
					err = printJSON(cmd.OutOrStdout(), outcome)
				} else if err == nil {
					err = outcome.Print(cmd.OutOrStdout(), trace)
				}
				if err != nil {
					return err
				}
				return f.writeReport(ctx, trace, nil)
			})
		},
	}
	f.register(cmd)
	cmd.Flags().Int64Var(&f.Count, "count", 0, "the `number` of frames (default: as many as fit in half a minute)")
	return cmd
}
