package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/ground"
)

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
It exits 1 if any satellite refuses it or rolls it back, and with --wait unless all run it.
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
	cmd.Flags().BoolVar(&options.Wait, "wait", false, "wait until the plan is active on every satellite")
	cmd.Flags().BoolVar(&options.DryRun, "dry-run", false, "ask every satellite whether it would accept the plan, and change nothing")
	cmd.Flags().DurationVar(&options.Timeout, "timeout", 30*time.Second, "how long to wait for answers; 15m with --wait")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the answers as JSON")
	cmd.Flags().StringVar(&ccsds, "ccsds", "", "send it as CCSDS Space Packets to this UDP `ADDRESS`, in place of --server")
	cmd.MarkFlagsMutuallyExclusive("ccsds", "dry-run")
	cmd.MarkFlagsMutuallyExclusive("wait", "dry-run")
	return cmd
}
