package main

import (
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/flight/node"
)

// gcPercent trades a little processor time for memory, which the functions need more. The live
// heap is only a few megabytes, so collections are short.
const gcPercent = 30

func newRunCommand() *cobra.Command {
	var (
		path  string
		check bool
	)
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Run the daemon on a satellite",
		Long:  "Run the daemon until SIGTERM or Ctrl-C. It logs JSON to standard error.",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := config.Load(path)
			if err != nil {
				return err
			}
			if check {
				_, err := c.ReadKeys()
				if err == nil {
					fmt.Fprintf(cmd.OutOrStdout(), "%s is sound: %s of %s, listening on %s\n", path, c.Satellite, c.Constellation, c.Listen)
				}
				return err
			}
			if os.Getenv("GOGC") == "" {
				debug.SetGCPercent(gcPercent)
			}
			// Otherwise the first line that is logged after the reader has gone would end the daemon.
			signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
			return node.Run(cmd.Context(), node.Options{Config: c, Version: version, LogTo: cmd.ErrOrStderr()})
		},
	}
	cmd.Flags().StringVar(&path, "config", config.DefaultPath, "the configuration `FILE`")
	cmd.Flags().BoolVar(&check, "check", false, "check the configuration and its keys, and exit")
	return cmd
}
