package main

import (
	"slices"

	"github.com/spf13/cobra"

	"github.com/orbitd/orbitd/internal/ground"
	"github.com/orbitd/orbitd/internal/ground/atlas"
	"github.com/orbitd/orbitd/internal/ground/course"
	"github.com/orbitd/orbitd/internal/ground/planning"
	"github.com/orbitd/orbitd/pkg/planio"
)

var showFormats = []string{"text", "json", "geojson"}

type showCommand struct {
	files           planning.Files
	format, mission string
	json            bool
}

func newShowCommand() *cobra.Command {
	var c showCommand
	cmd := &cobra.Command{
		Use:   "show PLAN",
		Short: "Print a plan for a person",
		Long: `Print a plan's instances, budgets, GPU timetables, pipelines and links; and in an orbit its windows,
its passes and how long results will wait for one. It checks no signature: 'orbitd verify' does.`,
		Example: `  orbitd show plan.json
  orbitd show plan.json --format geojson >day.geojson
  orbitd show plan.json --report day.html --mission mission.yaml`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return c.run(cmd, args[0]) },
	}
	flags := cmd.Flags()
	flags.BoolVar(&c.json, "json", false, "print the forecast as JSON, as 'orbitd plan --json' does")
	flags.StringVar(&c.format, "format", "text", "text, json, or geojson for an orbit's track, windows, stations and passes")
	_ = cmd.RegisterFlagCompletionFunc("format", cobra.FixedCompletions(showFormats, cobra.ShellCompDirectiveNoFileComp))
	flags.StringVar(&c.files.Report, "report", "", "draw the track and the windows in this HTML `file`")
	flags.StringVar(&c.mission, "mission", "", "draw the targets of this mission `file` in the report")
	return cmd
}

func (c *showCommand) run(cmd *cobra.Command, path string) error {
	if err := c.checkFlags(cmd, path); err != nil {
		return err
	}
	plan, err := ground.ReadPlan(path)
	if err != nil {
		return err
	}
	if plan.Orbit == nil && (c.format == "geojson" || c.files.Report != "") {
		return usagef("%s has no orbit to draw; plan a mission that has constellation.elements", path)
	}
	targets, err := c.readTargets(cmd, plan)
	if err != nil {
		return err
	}
	account, err := ground.AccountOf(cmd.Context(), plan)
	if err != nil {
		return err
	}
	if err := c.files.WriteReport(plan, account, targets, cmd.ErrOrStderr()); err != nil {
		return err
	}
	if c.format != "geojson" {
		return printAs(cmd, c.json || c.format == "json", account, account.Print)
	}
	text, err := atlas.GeoJSON(plan, account.Orbit)
	if err == nil {
		_, err = cmd.OutOrStdout().Write(text)
	}
	return err
}

func (c *showCommand) checkFlags(cmd *cobra.Command, path string) error {
	switch {
	case !slices.Contains(showFormats, c.format):
		return usagef("--format %q: want text, json or geojson", c.format)
	case c.json && c.format != "json" && cmd.Flags().Changed("format"):
		return usagef("--json and --format %s ask for different things; give one", c.format)
	case c.mission != "" && c.files.Report == "":
		return usagef("--mission is for drawing its targets; add --report FILE")
	}
	if err := c.files.CheckOutputs(path, c.mission); err != nil {
		return usageError{err}
	}
	return nil
}

// readTargets returns nil without --mission.
func (c *showCommand) readTargets(cmd *cobra.Command, plan *planio.Plan) ([]course.Target, error) {
	if c.mission == "" {
		return nil, nil
	}
	mission, err := planning.ReadMission(c.mission, "", cmd.ErrOrStderr())
	if err != nil {
		return nil, err
	}
	if mission.Name != plan.Constellation {
		return nil, mission.Errorf("name", "the plan is for %s, not %s; give the mission that it was made from", plan.Constellation, mission.Name)
	}
	if err := c.files.CheckOutputs(planning.InputsOf(mission)...); err != nil {
		return nil, usageError{err}
	}
	return planning.ReadTargets(mission)
}
