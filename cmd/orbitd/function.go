package main

import (
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/orbitd/orbitd/examples/flood"
	"github.com/orbitd/orbitd/pkg/function"
)

func newFunctionCommand() *cobra.Command {
	names := slices.Sorted(maps.Keys(flood.Functions))
	return &cobra.Command{
		Use:       "function [NAME]",
		Short:     "Serve one of the example flood functions",
		Long:      "Serve an example function to the daemon that started it. NAME defaults to $" + function.EnvFunction + ".",
		Args:      cobra.MaximumNArgs(1),
		ValidArgs: names,
		RunE: func(cmd *cobra.Command, args []string) error {
			name := os.Getenv(function.EnvFunction)
			if len(args) > 0 {
				name = args[0]
			}
			f, ok := flood.Functions[name]
			if !ok {
				return usagef("there is no example function %q: choose from %s", name, strings.Join(names, ", "))
			}
			return function.Serve(cmd.Context(), f)
		},
	}
}
