package main

import (
	"github.com/spf13/cobra"

	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/supervisor"
)

func newThawCommand() *cobra.Command {
	var path string
	cmd := &cobra.Command{
		Use:   "thaw",
		Short: "Thaw the containers that a dead daemon left frozen",
		Long:  "Thaw the containers of one daemon, and no others. The service runs this whenever the daemon stops.",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := config.Load(path)
			if err != nil || c.Runtime != "docker" { // plain processes die with the daemon
				return err
			}
			return supervisor.Thaw(cmd.Context(), c.Owner())
		},
	}
	cmd.Flags().StringVar(&path, "config", config.DefaultPath, "the daemon's configuration `FILE`")
	return cmd
}
