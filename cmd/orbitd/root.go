package main

import (
	"encoding/json"
	"io"

	"github.com/spf13/cobra"
)

// version is set by the linker in release builds.
var version = "dev"

// Help lists commands in the order of use.
func init() { cobra.EnableCommandSorting = false }

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "orbitd",
		Short:         "Analyse imagery in orbit, across a line of satellites",
		Version:       version,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	group := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
		for _, cmd := range commands {
			cmd.GroupID = title
			root.AddCommand(cmd)
		}
	}
	group("Try and measure", newDemoCommand(), newBenchCommand(), newPacedCommand())
	group("Prepare a payload", newInspectCommand(), newProfileCommand(), newImageCommand(), newMaskCommand(), newFunctionCommand())
	group("Plan", newKeygenCommand(), newOrbitCommand(), newPlanCommand(), newShowCommand(), newSignCommand(), newVerifyCommand(), newRekeyCommand(), newFingerprintCommand())
	group("Operate", newApplyCommand(), newStatusCommand(), newResultsCommand())
	group("On the board", newRunCommand(), newSlotsCommand(), newDoctorCommand(), newThawCommand())
	return root
}

func printJSON(w io.Writer, v any) error {
	enc := json.NewEncoder(w)
	enc.SetIndent("", "  ")
	enc.SetEscapeHTML(false)
	return enc.Encode(v)
}

// printAs prints v as JSON, or else calls forPerson.
func printAs(cmd *cobra.Command, asJSON bool, v any, forPerson func(io.Writer) error) error {
	if asJSON {
		return printJSON(cmd.OutOrStdout(), v)
	}
	return forPerson(cmd.OutOrStdout())
}
