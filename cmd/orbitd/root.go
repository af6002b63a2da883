package main

import (
	"encoding/json"
	"io"

	"github.com/spf13/cobra"
)

// version is set by the linker in release builds.
var version = "dev"

var commands []func() *cobra.Command

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "orbitd",
		Short:         "Analyse imagery in orbit, across a line of satellites",
		Version:       version,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	for _, command := range commands {
		root.AddCommand(command())
	}
	return root
}

func printJSON(w io.Writer, v any) error {
	enc := json.NewEncoder(w)
	enc.SetIndent("", "  ")
	enc.SetEscapeHTML(false)
	return enc.Encode(v)
}
