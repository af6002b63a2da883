package main

import (
	"github.com/spf13/cobra"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/ground"
)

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
lets the satellite reuse their room.`,
		Example: "  orbitd results --format geojson > found.geojson\n  orbitd results --fetch sat-3.jsonl --follow",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			switch {
			case format != "jsonl" && format != "geojson":
				return usagef("--format %q is not jsonl or geojson", format)
			case format == "geojson" && fetch != "":
				return usagef("--fetch writes jsonl, the only format that can be resumed")
			}
			server.Redial = query.Follow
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
