package main

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/orbitd/orbitd/internal/ground"
	"github.com/orbitd/orbitd/pkg/planio"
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
			key, err := planio.GenerateKey(name)
			if errors.Is(err, fs.ErrExist) {
				return fmt.Errorf("%w: a key is never overwritten, so choose another name", err)
			} else if err != nil {
				return err
			}
			fmt.Fprintf(cmd.ErrOrStderr(), "Wrote %s.key, to keep secret, and %[1]s.pub.\n", name)
			fmt.Fprintln(cmd.OutOrStdout(), planio.KeyID(key.Public().(ed25519.PublicKey)))
			return nil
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
			keys, err := readEach(args, planio.ReadPublicKey)
			for i, key := range keys {
				fmt.Fprintf(cmd.OutOrStdout(), "%s  %s\n", planio.KeyID(key), args[i])
			}
			return err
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
			keys, err := readEach(keyPaths, planio.ReadPrivateKey)
			if err != nil {
				return err
			}
			file, err := planio.ReadFile(args[0])
			if err != nil {
				return err
			}
			if file, err = planio.Countersign(file, keys...); err != nil {
				return fmt.Errorf("%s: %w", args[0], err)
			}
			if output == "" {
				output = args[0]
			}
			return writeSigned(cmd, output, file)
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
			keys, err := readEach(trust, planio.ReadPublicKey)
			if err != nil {
				return err
			}
			file, err := planio.ReadFile(args[0])
			if err != nil {
				return err
			}
			what, err := ground.Verify(file, keys)
			if err != nil {
				return fmt.Errorf("%s: %w", args[0], err)
			}
			fmt.Fprintf(cmd.OutOrStdout(), "%s: %s\n", args[0], what)
			return nil
		},
	}
	cmd.Flags().StringArrayVar(&trust, "trust", nil, "a public key `FILE` that may have signed it (repeatable)")
	cobra.CheckErr(cmd.MarkFlagRequired("trust"))
	return cmd
}

func newRekeyCommand() *cobra.Command {
	var (
		change              = planio.KeyChange{Format: planio.Format}
		add, retire, signer []string
		output              string
	)
	cmd := &cobra.Command{
		Use:     "rekey CONSTELLATION --key KEY -o FILE",
		Short:   "Write a signed change to the keys that a constellation trusts",
		Long:    "Write a signed message that adds or retires signing keys. Send it with 'orbitd apply'.",
		Example: "  orbitd rekey flood --add new.pub --retire old.pub --key old.key -o keys.json",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			keys, err1 := readEach(signer, planio.ReadPrivateKey)
			added, err2 := readEach(add, planio.ReadPublicKey)
			retired, err3 := readEach(retire, planio.ReadPublicKey)
			if err := errors.Join(err1, err2, err3); err != nil {
				return err
			}
			change.Constellation, change.Add, change.Retire = args[0], added, retired
			if !cmd.Flags().Changed("serial") {
				change.Serial = uint64(time.Now().Unix())
			}
			file, err := planio.SignKeyChange(&change, keys...)
			if err != nil {
				return err
			}
			return writeSigned(cmd, output, file)
		},
	}
	cmd.Flags().StringArrayVar(&add, "add", nil, "a public key `FILE` to trust (repeatable)")
	cmd.Flags().StringArrayVar(&retire, "retire", nil, "a public key `FILE` to stop trusting (repeatable)")
	cmd.Flags().StringArrayVar(&signer, "key", nil, "a private key `FILE` that is trusted now (repeatable)")
	cmd.Flags().Uint64Var(&change.Serial, "serial", 0, "a number above that of the last change (default: the Unix time)")
	cmd.Flags().StringVarP(&output, "output", "o", "", "the `FILE` to write")
	cobra.CheckErr(errors.Join(cmd.MarkFlagRequired("key"), cmd.MarkFlagRequired("output")))
	cmd.MarkFlagsOneRequired("add", "retire")
	return cmd
}

// writeSigned refuses to write over a key, which a slip of -o would otherwise destroy.
func writeSigned(cmd *cobra.Command, path string, file []byte) error {
	if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
		_, notPrivate := planio.ReadPrivateKey(path)
		if _, notPublic := planio.ReadPublicKey(path); notPrivate == nil || notPublic == nil {
			return fmt.Errorf("%s is a key, and is left as it is: choose another name", path)
		}
	}
	if err := writeWhole(path, file); err != nil {
		return err
	}
	fmt.Fprintf(cmd.ErrOrStderr(), "Wrote %s, signed.\n", path)
	return nil
}

func readEach[T any](paths []string, read func(string) (T, error)) (all []T, err error) {
	for _, path := range paths {
		v, err := read(path)
		if err != nil {
			return nil, err
		}
		all = append(all, v)
	}
	return all, nil
}
