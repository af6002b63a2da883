package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/flight/supervisor"
)

// thawTimeout keeps a hung engine from holding up the daemon's restart.
const thawTimeout = 8 * time.Second

func newThawCommand() *cobra.Command {
	var path string
	cmd := &cobra.Command{
		Use:   "thaw",
		Short: "Thaw the containers that a dead daemon left frozen",
		Long:  "Thaw the containers of one daemon, and no others. The service runs this whenever the daemon stops.",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := config.Salvage(path, cmd.ErrOrStderr())
			switch {
			case err != nil || c.Runtime == "process": // plain processes die with the daemon
				return err
			case c.Satellite == "":
				return fmt.Errorf("%s names no satellite, so its containers cannot be found", path)
			}
			ctx, cancel := context.WithTimeout(cmd.Context(), thawTimeout)
			defer cancel()
			err = supervisor.Thaw(ctx, c.Owner())
			if err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded) {
				return fmt.Errorf("gave up after %v, leaving any frozen container for the daemon's next start: %w", thawTimeout, err)
			}
			return err
		},
	}
	cmd.Flags().StringVar(&path, "config", config.DefaultPath, "the daemon's configuration `FILE`")
	return cmd
}
