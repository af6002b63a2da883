package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/docker"
	"github.com/orbitd/orbitd/internal/ground"
	"github.com/orbitd/orbitd/internal/lab/demo"
)

func newImageCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "image", Short: "Pin, build and upload the images of functions"}
	cmd.AddCommand(newImageDigestCommand(), newImageBuildCommand(), newImagePushCommand())
	return cmd
}

func newImageDigestCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "digest NAME|ARCHIVE...",
		Short: "Print images' content digests, for 'orbitd plan --images'",
		Long: `Print the content digests of images on this machine's Docker engine, or in archives
(Docker's or OCI; plain, gzip or Zstandard), as the JSON that 'orbitd plan --images' reads.`,
		Example: "  orbitd image digest orbitd/cloud water.tar.gz > images.json",
		Args:    cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			digests, err := docker.Digests(cmd.Context(), args)
			if err != nil {
				return err
			}
			return printJSON(cmd.OutOrStdout(), digests)
		},
	}
}

func newImageBuildCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "build-examples",
		Short: "Build the images of the example flood functions",
		Long: `Build one image from this executable, with no registry, and tag it orbitd/cloud, orbitd/crop,
orbitd/landuse and orbitd/water. Prints the JSON that 'orbitd plan --images' reads.`,
		Example: "  orbitd image build-examples > images.json",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			digests, err := demo.BuildImages(cmd.Context())
			if err != nil {
				return err
			}
			return printJSON(cmd.OutOrStdout(), digests)
		},
	}
}

func newImagePushCommand() *cobra.Command {
	var server serverFlags
	cmd := &cobra.Command{
		Use:   "push ARCHIVE",
		Short: "Upload an image archive to a satellite",
		Long: `Upload an archive of one image, as made by 'docker save', to one satellite. If the pass ends
first, run it again to resume. The satellite loads the image once a signed plan names its digest,
which this prints.`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			// A pass is too short to spend on a file that the satellite would reject.
			digest, err := docker.ArchiveDigest(args[0])
			if err != nil {
				return err
			}
			err = server.use(cmd, func(c api.Client) error { return ground.Push(cmd.Context(), c, args[0], cmd.ErrOrStderr()) })
			if err == nil {
				fmt.Fprintln(cmd.OutOrStdout(), digest)
			}
			return err
		},
	}
	server.register(cmd)
	return cmd
}
