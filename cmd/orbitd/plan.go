package main

import (
	"bytes"
	"cmp"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/orbitd/orbitd/internal/ground"
	"github.com/orbitd/orbitd/internal/ground/profile"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

// planFlags are the choices of how to plan, which `plan` and `bench` share.
type planFlags struct {
	objective, routing, strategy, headroom, measured string
}

func (f *planFlags) register(cmd *cobra.Command, defaultObjective planner.Objective) {
	choice := func(to *string, name, value, usage string, choices ...string) {
		cmd.Flags().StringVar(to, name, value, usage+": "+strings.Join(choices, ", "))
		_ = cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp))
	}
	choice(&f.objective, "objective", string(defaultObjective), "what to optimise", "capacity", "link", "power")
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

// mission reads a mission file and applies --measured, saying what that changed.
func (f *planFlags) mission(path string, progress io.Writer) (*planner.Mission, error) {
	data, err := strictyaml.ReadFile(path)
	if err != nil {
		return nil, err
	}
	m, err := planner.ParseMission(path, data)
	if err != nil {
		if _, otherwise := profile.ReadMission(path, data); otherwise == nil {
			err = fmt.Errorf("%w, and 'orbitd profile' measures it", err)
		}
		return nil, err
	}
	if f.measured == "" {
		return m, nil
	}
	if data, err = strictyaml.ReadFile(f.measured); err != nil {
		return nil, err
	}
	report, err := m.UseMeasured(f.measured, data)
	for _, line := range report {
		fmt.Fprintln(progress, "measured:", line)
	}
	return m, err
}

type planCommand struct {
	planFlags
	output, key, exportLP, images, epoch, firstFrame string
	serial                                           uint64
	frames                                           int64
	json                                             bool
}

func newPlanCommand() *cobra.Command {
	var c planCommand
	cmd := &cobra.Command{
		Use:   "plan MISSION",
		Short: "Turn a mission into a plan",
		Long:  "Decide what each satellite runs, with what quotas and GPU slices, and which tiles take which path.",
		Example: `  orbitd plan mission.yaml -o plan.json --key ground.key --images images.json
  orbitd plan mission.yaml --objective link --json`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return c.run(cmd, args[0]) },
	}
	c.register(cmd, planner.Capacity)
	flags := cmd.Flags()
	flags.StringVarP(&c.output, "output", "o", "", "write the plan to this `file`")
	flags.StringVar(&c.key, "key", "", "sign the plan with this private key `file`")
	flags.BoolVar(&c.json, "json", false, "print the forecast as JSON")
	flags.StringVar(&c.exportLP, "export-lp", "", "write the exact MILP to this `file`, for CBC, HiGHS or Gurobi")
	flags.StringVar(&c.images, "images", "", "pin the images with this `file` from 'orbitd image digest'")
	flags.Uint64Var(&c.serial, "serial", 0, "the plan's serial `number` (default: the Unix time)")
	flags.StringVar(&c.epoch, "epoch", planio.DefaultEpoch.Format(time.RFC3339), "the `time` at which the leader captures frame 0")
	flags.StringVar(&c.firstFrame, "first-frame", "+1m", "`when` the plan starts: a frame number, a delay or an RFC 3339 time")
	flags.Int64Var(&c.frames, "frames", 0, "end the plan after this `number` of frames (default: never)")
	return cmd
}

func (c *planCommand) run(cmd *cobra.Command, path string) error {
	stderr := cmd.ErrOrStderr()
	o, err := c.options()
	if err = cmp.Or(err, c.checkFlags(cmd, path)); err != nil {
		return err
	}
	mission, err := c.mission(path, stderr)
	if err != nil {
		return err
	}
	if err := c.stamp(&o, time.Now(), time.Duration(mission.Frame.Deadline)); err != nil {
		return err
	}
	keys, err := c.readInputs(&o)
	if err != nil {
		return err
	}

	plan, forecast, err := planner.PlanContext(cmd.Context(), mission, o)
	// The model of an impossible mission is worth having too.
	if c.exportLP != "" && cmd.Context().Err() == nil {
		if err == nil {
			o.Headroom = min(o.Headroom, max(0, forecast.Headroom))
		}
		var model bytes.Buffer
		if err := planner.ExportLP(&model, mission, o); err != nil {
			return err
		}
		if err := writeWhole(c.exportLP, model.Bytes()); err != nil {
			return err
		}
	}
	if err != nil {
		return err
	}
	if err := c.write(plan, keys, stderr); err != nil {
		return err
	}
	if !c.json {
		return ground.PrintPlan(cmd.OutOrStdout(), plan)
	}
	for _, warning := range forecast.Warnings {
		fmt.Fprintln(stderr, "warning:", warning)
	}
	return printJSON(cmd.OutOrStdout(), forecast)
}

func (c *planCommand) checkFlags(cmd *cobra.Command, mission string) error {
	switch {
	case c.frames < 0:
		return usagef("--frames %d: want a number of frames, or 0 for no end", c.frames)
	case c.serial == 0 && cmd.Flags().Changed("serial"):
		return usagef("--serial 0: serial numbers start at 1")
	case c.exportLP != "" && planner.Strategy(c.strategy) != planner.OrbitChain:
		return usagef("--export-lp writes the model of --strategy orbitchain; the baselines have none")
	}
	taken := []string{mission, c.key, c.images, c.measured}
	for _, output := range []string{c.output, c.exportLP} {
		for _, other := range taken {
			if output != "" && other != "" && isSameFile(output, other) {
				return usagef("writing %s would destroy %s; choose another name", output, other)
			}
		}
		taken = append(taken, output)
	}
	return nil
}

func isSameFile(a, b string) bool {
	x, errX := os.Stat(a)
	y, errY := os.Stat(b)
	return filepath.Clean(a) == filepath.Clean(b) || errX == nil && errY == nil && os.SameFile(x, y)
}

// stamp sets the options that depend on the time.
func (c *planCommand) stamp(o *planner.Options, now time.Time, deadline time.Duration) (err error) {
	o.Created, o.Serial, o.Frames = now.Truncate(time.Second), cmp.Or(c.serial, uint64(now.Unix())), c.frames
	if o.Epoch, err = time.Parse(time.RFC3339, c.epoch); err != nil {
		return usagef("--epoch %q: want an RFC 3339 time, such as 2026-01-01T00:00:00Z", c.epoch)
	}
	if o.FirstFrame, err = strconv.ParseInt(c.firstFrame, 10, 64); err == nil && c.firstFrame[0] >= '0' {
		return nil
	}
	start, err := time.Parse(time.RFC3339, c.firstFrame)
	if err != nil {
		var delay strictyaml.Duration
		if delay.UnmarshalText([]byte(c.firstFrame)) != nil {
			return usagef("--first-frame %q: want a frame number, a delay such as +30s, or an RFC 3339 time", c.firstFrame)
		}
		start = now.Add(time.Duration(delay))
	}
	o.FirstFrame = max(0, int64((start.Add(deadline-1).Sub(o.Epoch))/deadline))
	return nil
}

// readInputs reads the key and the images before planning, which can take a while.
func (c *planCommand) readInputs(o *planner.Options) ([]ed25519.PrivateKey, error) {
	if c.images != "" {
		o.Images = map[string]string{}
		data, err := strictyaml.ReadFile(c.images)
		if err = cmp.Or(err, strictyaml.Unmarshal(c.images, data, &o.Images)); err != nil {
			return nil, err
		}
		if err := o.Validate(); err != nil {
			return nil, fmt.Errorf("%s: %w", c.images, err)
		}
	}
	if c.key == "" {
		return nil, nil
	}
	key, err := planio.ReadPrivateKey(c.key)
	return []ed25519.PrivateKey{key}, err
}

func (c *planCommand) write(plan *planio.Plan, keys []ed25519.PrivateKey, progress io.Writer) error {
	if c.output == "" {
		fmt.Fprintln(progress, "No plan file was written: give -o plan.json for that.")
		return nil
	}
	file, err := planio.Sign(plan, keys...)
	if err != nil {
		return err
	}
	if err := writeWhole(c.output, file); err != nil {
		return err
	}
	if len(keys) == 0 {
		fmt.Fprintf(progress, "Wrote %s, unsigned: satellites will refuse it until you run 'orbitd sign %[1]s --key KEY'.\n", c.output)
	} else {
		fmt.Fprintf(progress, "Wrote %s, signed with %s.\n", c.output, c.key)
	}
	if !plan.Pinned() {
		fmt.Fprintln(progress, "Its images are unpinned, so only a bench will take it: give --images for flight.")
	}
	return nil
}

// writeWhole replaces a file all at once, so that a failure leaves the old one. It follows links,
// and writes straight to what is not a regular file, such as /dev/null.
func writeWhole(path string, data []byte) error {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return os.WriteFile(path, data, 0o644)
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	f, err := os.CreateTemp(filepath.Dir(path), ".orbitd-*")
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, errors.Unwrap(err))
	}
	defer os.Remove(f.Name())
	_, err = f.Write(data)
	if err = cmp.Or(err, f.Chmod(0o644), f.Sync(), f.Close()); err != nil {
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	return os.Rename(f.Name(), path)
}
