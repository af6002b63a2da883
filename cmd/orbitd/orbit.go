package main

import (
	"cmp"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/orbitd/orbitd/internal/ground/orbit"
	"github.com/orbitd/orbitd/internal/ground/orbit/survey"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

type orbitCommand struct {
	stations, from, span, step string
	satellites                 []string
	json                       bool
}

func newOrbitCommand() *cobra.Command {
	var c orbitCommand
	cmd := &cobra.Command{
		Use:   "orbit ELEMENTS",
		Short: "Predict tracks, eclipses, passes and spacing",
		Long: `Predict where satellites in low orbit will be, when they are in the Earth's shadow or over a station,
and how each follows the one before it. ELEMENTS is a file of TLEs, or of OMMs as JSON, CSV, XML or KVN.`,
		Example: `  orbitd orbit line.tle --stations stations.yaml
  orbitd orbit active.csv --satellite "GRACE-FO 1" --satellite 43477 --from now --for 3h --step 1min --json`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return c.run(cmd, args[0]) },
	}
	flags := cmd.Flags()
	flags.StringVar(&c.stations, "stations", "", "find the passes over the stations in this `file`")
	flags.StringVar(&c.from, "from", "", "start at this `time`: RFC 3339, a date or 'now' (default: the first whole hour after the newest epoch)")
	flags.StringVar(&c.span, "for", "24h", "the `duration` to cover")
	flags.StringVar(&c.step, "step", "10min", "the `duration` between the points of a track")
	flags.StringArrayVar(&c.satellites, "satellite", nil, "take only the satellite with this `name` or catalogue number; repeat it, leader first")
	flags.BoolVar(&c.json, "json", false, "print everything as JSON")
	return cmd
}

func (c *orbitCommand) run(cmd *cobra.Command, path string) error {
	now := time.Now()
	request, err := c.times(now)
	if err != nil {
		return err
	}
	all, err := orbit.ReadElements(path)
	if err != nil {
		return err
	}
	if request.Elements, err = survey.Choose(all, c.satellites); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	if c.stations != "" {
		if request.Stations, err = orbit.ReadStations(c.stations); err != nil {
			return err
		}
	}
	if c.from == "" {
		request.From = survey.DefaultStart(request.Elements)
	}
	if err := request.CheckLimits(); err != nil {
		return usageError{err}
	}
	result, err := survey.Make(cmd.Context(), request)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	if days := now.Sub(request.From).Hours() / 24; c.from == "" && days > orbit.FreshDays {
		fmt.Fprintf(cmd.ErrOrStderr(), "warning: the newest elements are %.0f days old, and this starts at their epoch; for today, get newer ones\n", days)
	}
	for _, warning := range result.Warnings {
		fmt.Fprintln(cmd.ErrOrStderr(), "warning:", warning)
	}
	return printAs(cmd, c.json, result, result.Print)
}

// times parses --from, --for and --step.
func (c *orbitCommand) times(now time.Time) (survey.Request, error) {
	var r survey.Request
	if err := (*strictyaml.Duration)(&r.For).UnmarshalText([]byte(c.span)); err != nil {
		return r, usagef("--for: %w", err)
	}
	if err := (*strictyaml.Duration)(&r.Step).UnmarshalText([]byte(c.step)); err != nil {
		return r, usagef("--step: %w", err)
	}
	var err error
	r.From, err = parseTime("from", cmp.Or(c.from, "now"), now.Truncate(time.Second))
	return r, err
}
