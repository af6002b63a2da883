package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/ground/doctor"
)

func newDoctorCommand() *cobra.Command {
	var path string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Check what this board can and cannot enforce",
		Long: `Check the engine, cgroups, GPU, power mode, sensors, qdiscs, clock, keys and disk, and give the
remedy for each lack. It changes nothing, and exits 1 if a check fails; warnings do not count.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			report := doctor.Examine(cmd.Context(), path)
			if !asJSON {
				report.Print(cmd.OutOrStdout())
			} else if err := printJSON(cmd.OutOrStdout(), report); err != nil {
				return err
			}
			return report.Err()
		},
	}
	cmd.Flags().StringVar(&path, "config", os.Getenv("ORBITD_CONFIG"), "the daemon's configuration `FILE`; default "+config.DefaultPath+", if there is one ($ORBITD_CONFIG)")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}
