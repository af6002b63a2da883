package main

import (
	"io"

	"github.com/spf13/cobra"

	"github.com/orbitd/orbitd/internal/ground"
	"github.com/orbitd/orbitd/pkg/planner"
)

func newShowCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "show PLAN",
		Short: "Print a plan for a person",
		Long:  "Print a plan's instances, budgets, GPU timetables, pipelines and links. It checks no signature: 'orbitd verify' does.",
		Args:  cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			plan, err := ground.ReadPlan(args[0])
			if err != nil {
				return err
			}
			forecast, err := planner.ForecastOf(plan)
			if err != nil {
				return err
			}
			return printAs(cmd, asJSON, forecast, func(w io.Writer) error { return ground.PrintPlan(w, plan) })
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the forecast as JSON, as 'orbitd plan --json' does")
	return cmd
}
