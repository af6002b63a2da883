package ground

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/orbitd/orbitd/pkg/planio"
)

// Keygen writes a new key pair, name.key and name.pub, and prints its fingerprint.
func Keygen(name string, w, progress io.Writer) error {
	key, err := planio.GenerateKey(name)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%w: a key is never overwritten, so choose another name", err)
	} else if err != nil {
		return err
	}
	fmt.Fprintf(progress, "Wrote %s.key, to keep secret, and %[1]s.pub.\n", name)
	fmt.Fprintln(w, planio.KeyID(key.Public().(ed25519.PublicKey)))
	return nil
}

// PrintFingerprints prints the fingerprint of each public key file.
func PrintFingerprints(w io.Writer, paths []string) error {
	keys, err := readEach(paths, planio.ReadPublicKey)
	for i, key := range keys {
		fmt.Fprintf(w, "%s  %s\n", planio.KeyID(key), paths[i])
	}
	return err
}

// Sign adds signatures to the plan or key change at path, and writes the result to output.
func Sign(path, output string, keyPaths []string, progress io.Writer) error {
	keys, err := readEach(keyPaths, planio.ReadPrivateKey)
	if err != nil {
		return err
	}
	signed, err := parseFile(path, func(file []byte) ([]byte, error) { return planio.Countersign(file, keys...) })
	if err != nil {
		return err
	}
	return writeSigned(output, signed, progress)
}

// Rekey describes a key change. Add and Retire name public key files, and Signers private ones.
type Rekey struct {
	Constellation        string
	Serial               uint64
	Add, Retire, Signers []string
}

// Write signs the key change and writes it to a file.
func (r Rekey) Write(path string, progress io.Writer) error {
	signers, signersErr := readEach(r.Signers, planio.ReadPrivateKey)
	add, addErr := readEach(r.Add, planio.ReadPublicKey)
	retire, retireErr := readEach(r.Retire, planio.ReadPublicKey)
	if err := errors.Join(signersErr, addErr, retireErr); err != nil {
		return err
	}
	change := planio.KeyChange{Format: planio.Format, Constellation: r.Constellation, Serial: r.Serial, Add: add, Retire: retire}
	file, err := planio.SignKeyChange(&change, signers...)
	if err != nil {
		return err
	}
	return writeSigned(path, file, progress)
}

// writeSigned refuses to write over a key, which a mistyped -o would otherwise destroy.
func writeSigned(path string, file []byte, progress io.Writer) error {
	if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
		_, privateErr := planio.ReadPrivateKey(path)
		_, publicErr := planio.ReadPublicKey(path)
		if privateErr == nil || publicErr == nil {
			return fmt.Errorf("%s is a key, and is left as it is: choose another name", path)
		}
	}
	if err := WriteWhole(path, file); err != nil {
		return err
	}
	fmt.Fprintf(progress, "Wrote %s, signed.\n", path)
	return nil
}

// Verify checks a plan or key change against the trusted public key files, and prints what it is.
func Verify(w io.Writer, path string, trustPaths []string) error {
	trusted, err := readEach(trustPaths, planio.ReadPublicKey)
	if err != nil {
		return err
	}
	what, err := parseFile(path, func(file []byte) (string, error) { return verify(file, trusted) })
	if err == nil {
		fmt.Fprintf(w, "%s: %s\n", path, what)
	}
	return err
}

func verify(file []byte, trusted []ed25519.PublicKey) (string, error) {
	if planio.IsKeyChange(file) {
		c, err := planio.VerifyKeyChange(file, trusted...)
		if err != nil {
			return "", err
		}
		return fmt.Sprintf("good signature on key change %d of %s, adding %d and retiring %d", c.Serial, c.Constellation, len(c.Add), len(c.Retire)), nil
	}
	p, err := planio.Verify(file, trusted...)
	if err != nil {
		return "", err
	}
	what := fmt.Sprintf("good signature on plan %d of %s", p.Serial, p.Constellation)
	if !p.Pinned() {
		what += "; it is unpinned, so only a bench takes it"
	}
	return what, nil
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
