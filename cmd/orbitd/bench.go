package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/orbitd/orbitd/internal/ground"
	"github.com/orbitd/orbitd/internal/ground/planning"
	"github.com/orbitd/orbitd/internal/lab/bench"
	"github.com/orbitd/orbitd/internal/lab/bench/paced"
	"github.com/orbitd/orbitd/internal/lab/demo"
	"github.com/orbitd/orbitd/internal/lab/report"
	"github.com/orbitd/orbitd/internal/lab/truth"
	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

type benchCommand struct {
	flight flightFlags
	plan   planFlags

	functions, inventory, images, linkRate, load, at string
	truth                                            []string
	compare                                          bool
}

func newBenchCommand() *cobra.Command {
	var c benchCommand
	cmd := &cobra.Command{
		Use:   "bench MISSION",
		Short: "Run a mission on real daemons and measure it",
		Long: "Plan a mission, start one daemon for each satellite or use those of --inventory, and measure\n" +
			"completion, link traffic, analysable tiles and latency from what they did.",
		Example: `  orbitd bench mission.yaml --functions paced --link-rate 5kbps --report bench.html
  orbitd bench mission.yaml --functions paced --speed 5 --count 40 --compare
  orbitd bench mission.yaml --functions paced --count 80 --truth cloud=clear.png --truth landuse=farmland.png
  orbitd bench orbit.yaml --at 2026-06-01T00:00:00Z --frames ~/scenes --functions paced
  orbitd bench mission.yaml --inventory boards.yaml --images images.json`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return c.run(cmd, args[0]) },
	}
	c.plan.register(cmd, planner.Link)
	c.flight.register(cmd)
	flags := cmd.Flags()
	flags.StringVar(&c.functions, "functions", "real", "run the mission's `real` functions, or paced stand-ins")
	flags.Int64Var(&c.flight.Count, "count", 10, "the `number` of frames to measure")
	flags.Int64Var(&c.flight.WarmUp, "warm-up", 0, "the `number` of frames to run first, and not measure")
	flags.Float64Var(&c.flight.Speed, "speed", 1, "run time this many `times` as fast (paced functions only)")
	flags.StringVar(&c.linkRate, "link-rate", "", "plan and run with this `rate`, such as 5kbps (default: the mission's)")
	flags.StringVar(&c.load, "load", "", "fill this `share` of the plan's max_tiles, such as 95%, by a new grid or, for given frames, a new deadline")
	flags.StringVar(&c.at, "at", "", "in an orbit, fly the first frames after this `time` with simulated cameras (default: now)")
	flags.BoolVar(&c.flight.Unregistered, "no-registration", false, "in an orbit, leave the cameras' pointing errors uncorrected")
	flags.StringArrayVar(&c.truth, "truth", nil, "`FUNCTION=PICTURE`: that stand-in passes a tile where the picture is white (repeatable)")
	flags.BoolVar(&c.compare, "compare", false, "also run the baseline strategies and routings")
	flags.StringVar(&c.inventory, "inventory", "", "drive the running daemons that this `file` lists")
	flags.StringVar(&c.images, "images", "", "pin the images with this `file` from 'orbitd image digest'")
	return cmd
}

func (c *benchCommand) run(cmd *cobra.Command, path string) error {
	o, err := c.plan.options()
	if err != nil {
		return err
	}
	rate, load, err := c.parse(o)
	if err != nil {
		return err
	}
	mission, err := planning.ReadMission(path, c.plan.measured, cmd.ErrOrStderr())
	if err != nil {
		return err
	}
	o.Objective = c.plan.objectiveFor(mission)
	mission.Constellation.LinkRate = cmp.Or(rate, mission.Constellation.LinkRate)
	if err := c.readTruth(mission); err != nil {
		return err
	}
	if mission, err = c.survey(cmd.Context(), mission); err != nil {
		return err
	}
	if err := planning.PinImages(&o, c.images); err != nil {
		return err
	}
	if c.inventory != "" {
		if c.flight.Inventory, err = bench.ReadInventory(c.inventory); err != nil {
			return err
		}
	}
	if c.flight.report != "" && ground.SameFile(c.flight.report, path) {
		return usagef("--report %s would destroy the mission; choose another name", c.flight.report)
	}

	return c.flight.fly(cmd, "Bench: "+mission.Name, func(ctx context.Context, b *bench.Bench) error {
		trace, err := b.PlanAndRun(ctx, mission, o, load)
		if err != nil {
			return err
		}
		out := bench.Outcome{Summary: trace.Summary()}
		if c.compare {
			if out.Baselines, err = b.Compare(ctx, mission, o); err != nil {
				return err
			}
		}
		if err := printAs(cmd, c.flight.json, out, out.Print); err != nil {
			return err
		}
		return errors.Join(report.Save(ctx, b.Progress, c.flight.report, trace, out.Baselines), out.Failure())
	})
}

func (c *benchCommand) readTruth(m *planner.Mission) error {
	paths, err := truth.Parse(c.truth, slices.Sorted(maps.Keys(m.Functions)))
	if err != nil {
		return usageError{err}
	}
	for _, path := range paths {
		if c.flight.report != "" && ground.SameFile(c.flight.report, path) {
			return usagef("--report %s would destroy a picture of --truth; choose another name", c.flight.report)
		}
	}
	c.flight.Truth, err = truth.LoadAll(paths)
	return err
}

// survey works out the course of a mission in orbit, over the day from --at.
func (c *benchCommand) survey(ctx context.Context, m *planner.Mission) (_ *planner.Mission, err error) {
	switch inOrbit := m.Constellation.Elements != ""; {
	case !inOrbit && (c.at != "" || c.flight.Unregistered):
		return nil, usagef("--at and --no-registration need a mission in orbit; give it constellation.elements")
	case !inOrbit:
		return m, nil
	case c.load != "":
		return nil, usagef("--load would change the grid or the deadline, which an orbit fixes; change the mission instead")
	}
	span := planning.Span{From: time.Now()}
	if c.at != "" {
		if span.From, err = parseTime("at", c.at, span.From); err != nil {
			return nil, err
		}
	}
	surveyed, err := planning.Survey(ctx, m, span)
	if err != nil {
		return nil, err
	}
	return surveyed.Mission, nil
}

func (c *benchCommand) parse(o planner.Options) (rate strictyaml.BitRate, load float64, err error) {
	c.flight.Paced = c.functions == "paced"
	if !c.flight.Paced && c.functions != "real" {
		return 0, 0, usagef("--functions %q: want real or paced", c.functions)
	}
	if len(c.truth) > 0 && !c.flight.Paced {
		return 0, 0, usagef("--truth needs --functions paced: real functions decide for themselves")
	}
	if c.flight.Count < 1 {
		return 0, 0, usagef("--count %d: want at least one frame", c.flight.Count)
	}
	if c.compare && o.Strategy != planner.OrbitChain {
		return 0, 0, usagef("--compare runs the other strategies itself; leave --strategy out")
	}
	if c.linkRate != "" && (rate.UnmarshalText([]byte(c.linkRate)) != nil || rate == 0) {
		return 0, 0, usagef("--link-rate %q: want bits a second, such as 5kbps or 2Mbps", c.linkRate)
	}
	if c.load != "" {
		number, isPercent := strings.CutSuffix(c.load, "%")
		if load, err = strconv.ParseFloat(strings.TrimSpace(number), 64); err != nil || !isPercent || !(0 < load && load <= 100) {
			return 0, 0, usagef("--load %q: want a percentage up to 100%%, such as 95%%", c.load)
		}
	}
	return rate, load / 100, nil
}

func newPacedCommand() *cobra.Command {
	return &cobra.Command{
		Use:    paced.Command,
		Short:  "Serve one of the bench's stand-in functions",
		Hidden: true,
		Args:   cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			standIn, err := paced.New(os.Getenv(paced.Env), planio.Device(os.Getenv(function.EnvDevice)))
			if err != nil {
				return err
			}
			return function.Serve(cmd.Context(), standIn)
		},
	}
}

// flightFlags are what `demo` and `bench` share.
type flightFlags struct {
	bench.Options
	report string
	json   bool
}

func (f *flightFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.Frames, "frames", "", "replay the PNG, JPEG or TIFF files in this `folder`, or with --at make a mosaic of them (default: a synthetic scene)")
	flags.StringVar(&f.Runtime, "runtime", "", "run functions in `docker` or as a plain process (default: docker if it answers)")
	flags.StringVar(&f.Network, "network", "", "join the daemons by `namespaces` with tc, or by loopback (default: namespaces if it may)")
	flags.Uint64Var(&f.Seed, "seed", 1, "the `number` that decides synthetic scenes, cameras' errors and stand-ins' answers")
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
