package main

import (
	"fmt"
	"image/png"
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/orbitd/orbitd/internal/ground/maskpng"
	"github.com/orbitd/orbitd/pkg/mask"
	"github.com/orbitd/orbitd/pkg/planio"
)

func newMaskCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "mask", Short: "Convert masks between PNG and the link encoding"}
	cmd.AddCommand(newMaskEncodeCommand(), newMaskDecodeCommand())
	return cmd
}

func newMaskEncodeCommand() *cobra.Command {
	var cell int
	cmd := &cobra.Command{
		Use:   "encode",
		Short: "Encode the PNG on standard input",
		Long: `Encode the PNG on standard input, as it would cross the link.

Of two colours, the lighter is set. With more, every pixel is set that is neither black nor transparent.`,
		Example: "  orbitd mask encode --cell 8 <cloud.png | wc -c",
		Args:    noFiles,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if cell < 1 || cell > planio.MaxMaskCell {
				return usagef("--cell is %d; give 1 to %d pixels", cell, planio.MaxMaskCell)
			}
			if err := needRedirection(cmd); err != nil {
				return err
			}
			m, binary, err := maskpng.Read(cmd.InOrStdin())
			if err != nil {
				return fmt.Errorf("standard input: %w", err)
			}
			if !binary {
				fmt.Fprintln(cmd.ErrOrStderr(), "orbitd: the PNG has more than two colours; all but its black or transparent background count as set")
			}
			_, err = cmd.OutOrStdout().Write(mask.Encode(m, cell))
			return err
		},
	}
	cmd.Flags().IntVar(&cell, "cell", 1, "coarsen to cells of this many `pixels` a side, as an edge's mask_cell does")
	return cmd
}

func newMaskDecodeCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "decode",
		Short:   "Decode the mask on standard input to a PNG, white where set",
		Example: "  orbitd mask decode <cloud.mask >cloud.png",
		Args:    noFiles,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := needRedirection(cmd); err != nil {
				return err
			}
			m, err := maskpng.ReadEncoded(cmd.InOrStdin())
			if err != nil {
				return fmt.Errorf("standard input: %w", err)
			}
			return png.Encode(cmd.OutOrStdout(), maskpng.Image(m))
		},
	}
}

func noFiles(cmd *cobra.Command, args []string) error {
	if len(args) > 0 {
		return usagef("it reads standard input: %s <%s >OUT", cmd.CommandPath(), args[0])
	}
	return nil
}

// needRedirection keeps a command from waiting on a keyboard, or printing binary to a screen.
func needRedirection(cmd *cobra.Command) error {
	for _, stream := range []any{cmd.InOrStdin(), cmd.OutOrStdout()} {
		if file, ok := stream.(*os.File); ok && term.IsTerminal(int(file.Fd())) {
			return usagef("input and output are binary; redirect them: %s <IN >OUT", cmd.CommandPath())
		}
	}
	return nil
}
