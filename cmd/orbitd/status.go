package main

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/ground"
)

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
