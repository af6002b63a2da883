package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/ground"
)

type slotsCommand struct {
	server  serverFlags
	request api.SlotsRequest
	from    string
	follow  bool
	ahead   time.Duration
}

func newSlotsCommand() *cobra.Command {
	var c slotsCommand
	cmd := &cobra.Command{
		Use:   "slots [PLAN]",
		Short: "Say when the camera should fire",
		Long: `Print when the camera should fire, as one JSON object a line: frame, time, and in an orbit the
lat and lon of the grid's centre. By default that is every slot of a plan that ends, or the next ten
of one that does not. With no PLAN it asks the daemon, which answers from now on, across all its plans.`,
		Example: "  orbitd slots plan.json --satellite sat-2\n  orbitd slots --follow | camera-driver",
		Args:    cobra.MaximumNArgs(1),
		RunE:    c.run,
	}
	c.server.register(cmd)
	flags := cmd.Flags()
	flags.StringVar(&c.request.Satellite, "satellite", "", "the satellite's `NAME` (default: the daemon's own, or the plan's leader)")
	flags.StringVar(&c.from, "from", "", "start at this `TIME`, such as 2026-04-27T12:00:00Z")
	flags.IntVar(&c.request.Count, "count", 0, "print at most this `number` of slots")
	flags.BoolVar(&c.follow, "follow", false, "print each slot shortly before its time, through changes of plan and restarts, until interrupted")
	flags.DurationVar(&c.ahead, "ahead", 2*time.Second, "how long before its time --follow prints a slot")
	return cmd
}

func (c *slotsCommand) run(cmd *cobra.Command, args []string) (err error) {
	if c.request.Count < 1 && cmd.Flags().Changed("count") {
		return usagef("--count %d: want at least one slot", c.request.Count)
	}
	if c.ahead < 10*time.Millisecond {
		return usagef("--ahead %v: want at least 10ms", c.ahead)
	}
	if c.from != "" {
		if c.request.From, err = parseTime("from", c.from, time.Now()); err != nil {
			return err
		}
	}
	if len(args) == 0 {
		c.server.Redial = c.follow
		return c.server.use(cmd, func(client api.Client) error { return c.print(cmd, client.Slots) })
	}
	plan, err := ground.ReadPlan(args[0])
	if err != nil {
		return err
	}
	return c.print(cmd, ground.TimetableOf(plan))
}

func (c *slotsCommand) print(cmd *cobra.Command, timetable ground.Timetable) error {
	if c.follow {
		return timetable.Follow(cmd.Context(), c.request, c.ahead, cmd.OutOrStdout(), cmd.ErrOrStderr())
	}
	printed, err := timetable.Print(cmd.Context(), c.request, cmd.OutOrStdout())
	if printed == 0 && err == nil {
		fmt.Fprintln(cmd.ErrOrStderr(), "There are no slots: no plan has a frame to take from then on.")
	}
	return err
}
