package main

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/orbitd/orbitd/internal/ground"
	"github.com/orbitd/orbitd/internal/ground/course"
	"github.com/orbitd/orbitd/internal/ground/planning"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

// planFlags are the choices of how to plan, which `plan` and `bench` share.
type planFlags struct {
	objective, routing, strategy, headroom, measured string

	withoutPeaks planner.Objective // the default objective for a mission that has none
}

func (f *planFlags) register(cmd *cobra.Command, withoutPeaks planner.Objective) {
	f.withoutPeaks = withoutPeaks
	choice := func(to *string, name, value, usage string, choices ...string) {
		cmd.Flags().StringVar(to, name, value, usage+": "+strings.Join(choices, ", "))
		_ = cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp))
	}
	choice(&f.objective, "objective", "", "what to optimise", "capacity", "link", "power", "burst")
	cmd.Flags().Lookup("objective").Usage += fmt.Sprintf(" (default: burst if the mission gives peaks, otherwise %s)", withoutPeaks)
	choice(&f.routing, "routing", "optimal", "how to share tiles among instances", "optimal", "nearest", "spray")
	choice(&f.strategy, "strategy", "orbitchain", "how to place functions", "orbitchain", "data-parallel", "compute-parallel")
	cmd.Flags().StringVar(&f.headroom, "headroom", fmt.Sprintf("%g%%", 100*planner.DefaultHeadroom), "spare capacity to leave each instance")
	cmd.Flags().StringVar(&f.measured, "measured", "", "take the edges' ratios and sizes from this `file` of 'orbitd status --json'")
}

// options returns the choices. The caller adds the plan's serial, times and images.
func (f *planFlags) options() (planner.Options, error) {
	number, isPercent := strings.CutSuffix(f.headroom, "%")
	percent, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	if err != nil || !isPercent && percent != 0 {
		return planner.Options{}, usagef("--headroom %q: want a percentage, such as 5%%", f.headroom)
	}
	o := planner.Options{
		Objective: planner.Objective(f.objective), Routing: planner.Routing(f.routing), Strategy: planner.Strategy(f.strategy), Headroom: percent / 100,
	}
	if err := o.Validate(); err != nil {
		return o, usageError{err}
	}
	return o, nil
}

// objectiveFor returns the objective that was asked for, or else the default for a mission.
func (f *planFlags) objectiveFor(m *planner.Mission) planner.Objective {
	switch {
	case f.objective != "":
		return planner.Objective(f.objective)
	case m.HasPeaks():
		return planner.Burst
	}
	return f.withoutPeaks
}

type planCommand struct {
	planFlags
	files                     planning.Files
	images, epoch, firstFrame string
	span, after               string
	serial                    uint64
	frames                    int64
	json                      bool
}

func newPlanCommand() *cobra.Command {
	var c planCommand
	cmd := &cobra.Command{
		Use:   "plan MISSION",
		Short: "Turn a mission into a plan",
		Long:  "Decide what each satellite runs, with what quotas and GPU slices, and which tiles take which path.",
		Example: `  orbitd plan mission.yaml -o plan.json --key ground.key --images images.json
  orbitd plan mission.yaml --objective link --json
  orbitd plan orbit.yaml --first-frame 2026-04-27T12:00:00Z --for 24h -o monday.json
  orbitd plan orbit.yaml --after monday.json -o tuesday.json`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return c.run(cmd, args[0]) },
	}
	c.register(cmd, planner.Capacity)
	flags := cmd.Flags()
	flags.StringVarP(&c.files.Output, "output", "o", "", "write the plan to this `file`")
	flags.StringVar(&c.files.Key, "key", "", "sign the plan with this private key `file`")
	flags.BoolVar(&c.json, "json", false, "print the forecast as JSON")
	flags.StringVar(&c.files.ExportLP, "export-lp", "", "write the exact MILP to this `file`, for CBC, HiGHS or Gurobi")
	flags.StringVar(&c.files.Report, "report", "", "draw the track and the windows in this HTML `file`")
	flags.StringVar(&c.images, "images", "", "pin the images with this `file` from 'orbitd image digest'")
	flags.Uint64Var(&c.serial, "serial", 0, "the plan's serial `number` (default: the Unix time)")
	flags.StringVar(&c.epoch, "epoch", planio.DefaultEpoch.Format(time.RFC3339), "the `time` at which the leader captures frame 0")
	flags.StringVar(&c.firstFrame, "first-frame", "+1m", "`when` the plan starts: a frame number, a delay or an RFC 3339 time")
	flags.Int64Var(&c.frames, "frames", 0, "end the plan after this `number` of frames")
	flags.StringVar(&c.span, "for", "", "end the plan after this `duration` (default: 24h in an orbit, otherwise never)")
	flags.StringVar(&c.after, "after", "", "start where the plan in this `file` ends, with its deadline and epoch")
	return cmd
}

func (c *planCommand) run(cmd *cobra.Command, path string) error {
	stderr := cmd.ErrOrStderr()
	o, err := c.options()
	if err = cmp.Or(err, c.checkFlags(cmd, path)); err != nil {
		return err
	}
	mission, err := planning.ReadMission(path, c.measured, stderr)
	if err != nil {
		return err
	}
	o.Objective = c.objectiveFor(mission)
	if err := c.files.CheckOutputs(planning.InputsOf(mission)...); err != nil {
		return usageError{err}
	}
	if c.files.Report != "" && mission.Constellation.Elements == "" {
		return usagef("--report draws an orbit, and %s has no constellation.elements", path)
	}
	now := time.Now()
	span, err := c.parseSpan(now)
	if err != nil {
		return err
	}
	if err := cmp.Or(c.stamp(&o, now, span.After), planning.PinImages(&o, c.images)); err != nil {
		return err
	}
	planning.KeepRunning(&o, span.After)
	surveyed, err := planning.Survey(cmd.Context(), mission, span)
	if err != nil {
		return err
	}
	plan, err := c.files.Plan(cmd.Context(), surveyed.Mission, surveyed.Options(o), stderr)
	if err != nil {
		return err
	}
	if changes := planning.Changes(span.After, plan); changes != "" {
		fmt.Fprintln(stderr, "warning:", changes)
	}
	return c.present(cmd, plan, surveyed.Targets)
}

// present prints the plan, and draws it if asked.
func (c *planCommand) present(cmd *cobra.Command, plan *planio.Plan, targets []course.Target) error {
	stderr := cmd.ErrOrStderr()
	account, err := ground.AccountOf(cmd.Context(), plan)
	if err != nil {
		return err
	}
	if err := c.files.WriteReport(plan, account, targets, stderr); err != nil {
		return err
	}
	if c.json {
		for _, warning := range account.Warnings {
			fmt.Fprintln(stderr, "warning:", warning)
		}
	}
	return printAs(cmd, c.json, account, account.Print)
}

func (c *planCommand) checkFlags(cmd *cobra.Command, mission string) error {
	switch {
	case c.frames < 0:
		return usagef("--frames %d: want a number of frames, or 0 for no end", c.frames)
	case c.span != "" && cmd.Flags().Changed("frames"):
		return usagef("--for and --frames both say when the plan ends; give one")
	case c.after != "" && (cmd.Flags().Changed("first-frame") || cmd.Flags().Changed("epoch")):
		return usagef("--after takes the start and the epoch from the earlier plan; leave out --first-frame and --epoch")
	case c.serial == 0 && cmd.Flags().Changed("serial"):
		return usagef("--serial 0: serial numbers start at 1")
	case c.files.ExportLP != "" && planner.Strategy(c.strategy) != planner.OrbitChain:
		return usagef("--export-lp writes the model of --strategy orbitchain; the baselines have none")
	}
	if err := c.files.CheckOutputs(mission, c.images, c.measured, c.after); err != nil {
		return usageError{err}
	}
	return nil
}

// parseSpan reads the flags that say which frames to plan.
func (c *planCommand) parseSpan(now time.Time) (span planning.Span, err error) {
	span.Frames = c.frames
	if c.span != "" {
		if err := (*strictyaml.Duration)(&span.For).UnmarshalText([]byte(c.span)); err != nil || span.For == 0 {
			return span, usagef("--for %q: want a duration such as 24h or 90min", c.span)
		}
	}
	if c.after != "" {
		span.After, err = ground.ReadPlan(c.after)
		return span, err
	}
	if span.Epoch, err = parseTime("epoch", c.epoch, now); err != nil {
		return span, err
	}
	if span.FirstFrame, err = strconv.ParseInt(c.firstFrame, 10, 64); err == nil && c.firstFrame[0] >= '0' {
		return span, nil
	}
	if span.From, err = parseTime("first-frame", c.firstFrame, now); err == nil {
		return span, nil
	}
	var delay strictyaml.Duration
	if delay.UnmarshalText([]byte(c.firstFrame)) != nil {
		return span, usagef("--first-frame %q: want a frame number, a delay such as +30s, or an RFC 3339 time such as 2026-04-27T12:00:00Z", c.firstFrame)
	}
	span.From = now.Add(time.Duration(delay))
	return span, nil
}

// stamp dates the plan, and gives it a serial above that of any plan that it follows.
func (c *planCommand) stamp(o *planner.Options, now time.Time, earlier *planio.Plan) error {
	least := uint64(1)
	if earlier != nil {
		least = earlier.Serial + 1
	}
	o.Created, o.Serial = now.Truncate(time.Second), cmp.Or(c.serial, max(uint64(now.Unix()), least))
	if o.Serial < least {
		return usagef("--serial %d: satellites would refuse it after %s, whose serial is %d; use a higher one", c.serial, c.after, earlier.Serial)
	}
	return nil
}
