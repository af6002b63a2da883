package main

import (
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/ground"
)

// serverFlags say which daemon a command talks to, and as whom.
type serverFlags struct{ ground.Contact }

func (f *serverFlags) register(cmd *cobra.Command) {
	flag := func(into *string, name, variable, usage string) {
		cmd.Flags().StringVar(into, name, os.Getenv(variable), usage+" ($"+variable+")")
	}
	flag(&f.Config, "config", "ORBITD_CONFIG", "talk to the daemon that runs from this `FILE`, with its own key; default /etc/orbitd/orbitd.yaml")
	flag(&f.Server, "server", "ORBITD_SERVER", "talk to the daemon at this `URL` or host:port")
	flag(&f.ServerKey, "server-key", "ORBITD_SERVER_KEY", "that daemon's public key `FILE`")
	flag(&f.Identity, "identity", "ORBITD_IDENTITY", "an operator's private key `FILE`")
}

// use connects to the daemon, calls do, and hangs up.
func (f *serverFlags) use(cmd *cobra.Command, do func(api.Client) error) error {
	f.Notices = cmd.ErrOrStderr()
	client, hangUp, err := f.Dial(cmd.Context())
	if err != nil {
		return err
	}
	defer hangUp()
	return do(client)
}

func newApplyCommand() *cobra.Command {
	var (
		server  serverFlags
		options ground.ApplyOptions
		ccsds   string
		asJSON  bool
	)
	cmd := &cobra.Command{
		Use:   "apply PLAN",
		Short: "Uplink a plan or key change, and report what each satellite made of it",
		Long: `Give a signed plan or key change to one satellite, which passes it along the line.
It exits 1 if any satellite refuses it, rolls it back or fails all its tiles, and with --wait
unless all run it. If no work is due, --wait succeeds and says that the plan is unproven.
A satellite that is not reached yet gets it when its link is back. Applying twice is harmless.`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			file, err := ground.ReadUplink(args[0])
			if err != nil {
				return err
			}
			if options.Wait && !cmd.Flags().Changed("timeout") {
				options.Timeout = 15 * time.Minute
			}
			options.Progress = cmd.ErrOrStderr()
			apply := func(uplink ground.Uplink) error {
				answers, err := ground.Apply(cmd.Context(), uplink, file, options)
				if !asJSON || answers == nil {
					ground.PrintAnswers(cmd.OutOrStdout(), answers)
				} else if err := printJSON(cmd.OutOrStdout(), answers); err != nil {
					return err
				}
				if err != nil {
					return fmt.Errorf("%s: %w", args[0], err)
				}
				return nil
			}
			if ccsds != "" {
				return apply(ground.Telecommand(ccsds))
			}
			return server.use(cmd, func(client api.Client) error { return apply(client) })
		},
	}
	server.register(cmd)
	cmd.Flags().BoolVar(&options.Wait, "wait", false, "wait until the plan is active on every satellite, and proven if work is due")
	cmd.Flags().BoolVar(&options.DryRun, "dry-run", false, "ask every satellite whether it would accept the plan, and change nothing")
	cmd.Flags().DurationVar(&options.Timeout, "timeout", 30*time.Second, "how long to wait for answers; 15m with --wait")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the answers as JSON")
	cmd.Flags().StringVar(&ccsds, "ccsds", "", "send it as CCSDS Space Packets to this UDP `ADDRESS`, in place of --server")
	cmd.MarkFlagsMutuallyExclusive("ccsds", "dry-run")
	cmd.MarkFlagsMutuallyExclusive("wait", "dry-run")
	return cmd
}

func newStatusCommand() *cobra.Command {
	var (
		server          serverFlags
		asJSON, refresh bool
		timeout         time.Duration
	)
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show the constellation's health and counts",
		Long: `Show what one satellite knows: itself in full, and the others by their last reports.
Those come every few minutes, and at once when a plan changes.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return server.use(cmd, func(client api.Client) (err error) {
				var status *api.Status
				if refresh {
					status, err = ground.Refresh(cmd.Context(), client, timeout, cmd.ErrOrStderr())
				} else {
					status, err = client.Status(cmd.Context())
				}
				if err != nil {
					return err
				}
				if asJSON {
					return printJSON(cmd.OutOrStdout(), status)
				}
				ground.PrintStatus(cmd.OutOrStdout(), status)
				return nil
			})
		},
	}
	server.register(cmd)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print it as JSON")
	cmd.Flags().BoolVar(&refresh, "refresh", false, "ask the other satellites to report now")
	cmd.Flags().DurationVar(&timeout, "timeout", 30*time.Second, "how long --refresh waits for their reports")
	return cmd
}

func newResultsCommand() *cobra.Command {
	var (
		server        serverFlags
		query         ground.Query
		format, fetch string
	)
	cmd := &cobra.Command{
		Use:   "results",
		Short: "Print or fetch the final results that a satellite holds",
		Long: `Print the results that a satellite holds: its own, or on a gateway the constellation's.
Printing frees nothing. --fetch appends them to a file, going on where that file ends, and then
lets the satellite reuse their room. It exits 1, having fetched the rest, if the satellite no longer
has some that the file lacks.`,
		Example: "  orbitd results --format geojson > found.geojson\n  orbitd results --fetch sat-3.jsonl --follow",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			switch {
			case format != "jsonl" && format != "geojson":
				return usagef("--format %q is not jsonl or geojson", format)
			case format == "geojson" && fetch != "":
				return usagef("--fetch writes jsonl, the only format that can be resumed")
			}
			server.Redial, query.Notices = query.Follow, cmd.ErrOrStderr()
			return server.use(cmd, func(client api.Client) error {
				switch {
				case fetch != "":
					return ground.Fetch(cmd.Context(), client, fetch, query.Follow, cmd.ErrOrStderr())
				case format == "geojson":
					return ground.PrintGeoJSON(cmd.Context(), client, query, cmd.OutOrStdout())
				}
				return ground.PrintLines(cmd.Context(), client, query, cmd.OutOrStdout())
			})
		},
	}
	server.register(cmd)
	cmd.Flags().StringVar(&format, "format", "jsonl", "jsonl or geojson")
	cmd.Flags().BoolVar(&query.Follow, "follow", false, "keep going as results come, through any loss of contact, until interrupted")
	cmd.Flags().StringVar(&query.After, "after", "", "start after the result with this `CURSOR`")
	cmd.Flags().StringVar(&fetch, "fetch", "", "append to this `FILE`, and free the results on board")
	cmd.MarkFlagsMutuallyExclusive("after", "fetch")
	return cmd
}
