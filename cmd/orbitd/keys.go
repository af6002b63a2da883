package main

import (
	"cmp"
	"errors"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/orbitd/orbitd/internal/ground"
)

func newKeygenCommand() *cobra.Command {
	var name string
	cmd := &cobra.Command{
		Use:   "keygen -o NAME",
		Short: "Make a key pair, NAME.key and NAME.pub",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			name = strings.TrimSuffix(name, ".key")
			if name == "" {
				return usagef("-o needs a name for the pair, such as ground")
			}
			return ground.Keygen(name, cmd.OutOrStdout(), cmd.ErrOrStderr())
		},
	}
	cmd.Flags().StringVarP(&name, "output", "o", "", "the pair's `NAME`")
	return cmd
}

func newFingerprintCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "fingerprint PUB...",
		Short: "Print public keys' fingerprints, by which status, logs and errors name them",
		Args:  cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return ground.PrintFingerprints(cmd.OutOrStdout(), args)
		},
	}
}

func newSignCommand() *cobra.Command {
	var keyPaths []string
	var output string
	cmd := &cobra.Command{
		Use:   "sign PLAN --key KEY",
		Short: "Add a signature to a plan or key change",
		Args:  cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return ground.Sign(args[0], cmp.Or(output, args[0]), keyPaths, cmd.ErrOrStderr())
		},
	}
	cmd.Flags().StringArrayVar(&keyPaths, "key", nil, "a private key `FILE` (repeatable)")
	cmd.Flags().StringVarP(&output, "output", "o", "", "write to this `FILE` and leave PLAN as it is")
	cobra.CheckErr(cmd.MarkFlagRequired("key"))
	return cmd
}

func newVerifyCommand() *cobra.Command {
	var trust []string
	cmd := &cobra.Command{
		Use:   "verify PLAN --trust PUB",
		Short: "Check a plan or key change as a satellite would",
		Args:  cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return ground.Verify(cmd.OutOrStdout(), args[0], trust)
		},
	}
	cmd.Flags().StringArrayVar(&trust, "trust", nil, "a public key `FILE` that may have signed it (repeatable)")
	cobra.CheckErr(cmd.MarkFlagRequired("trust"))
	return cmd
}

func newRekeyCommand() *cobra.Command {
	var change ground.Rekey
	var output string
	cmd := &cobra.Command{
		Use:     "rekey CONSTELLATION --key KEY -o FILE",
		Short:   "Write a signed change to the keys that a constellation trusts",
		Long:    "Write a signed message that adds or retires signing keys. Send it with 'orbitd apply'.",
		Example: "  orbitd rekey flood --add new.pub --retire old.pub --key old.key -o keys.json",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			change.Constellation = args[0]
			if !cmd.Flags().Changed("serial") {
				change.Serial = uint64(time.Now().Unix())
			}
			return change.Write(output, cmd.ErrOrStderr())
		},
	}
	cmd.Flags().StringArrayVar(&change.Add, "add", nil, "a public key `FILE` to trust (repeatable)")
	cmd.Flags().StringArrayVar(&change.Retire, "retire", nil, "a public key `FILE` to stop trusting (repeatable)")
	cmd.Flags().StringArrayVar(&change.Signers, "key", nil, "a private key `FILE` that is trusted now (repeatable)")
	cmd.Flags().Uint64Var(&change.Serial, "serial", 0, "a number above that of the last change (default: the Unix time)")
	cmd.Flags().StringVarP(&output, "output", "o", "", "the `FILE` to write")
	cobra.CheckErr(errors.Join(cmd.MarkFlagRequired("key"), cmd.MarkFlagRequired("output")))
	cmd.MarkFlagsOneRequired("add", "retire")
	return cmd
}
