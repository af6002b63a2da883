package planio

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/secure-systems-lab/go-securesystemslib/dsse"
)

const (
	privatePEM = "PRIVATE KEY"
	publicPEM  = "PUBLIC KEY"
)

// KeyID returns a key's fingerprint, as envelopes and messages give it.
func KeyID(key ed25519.PublicKey) string {
	id, err := dsse.SHA256KeyID(key)
	if err != nil {
		return "invalid"
	}
	return id
}

// GenerateKey writes a new Ed25519 pair to name.key and name.pub, in PEM as openssl does.
// It overwrites neither.
func GenerateKey(name string) (ed25519.PrivateKey, error) {
	public, private, err := ed25519.GenerateKey(rand.Reader)
	if err != nil {
		return nil, err
	}
	privateDER, err1 := x509.MarshalPKCS8PrivateKey(private)
	publicDER, err2 := x509.MarshalPKIXPublicKey(public)
	if err := errors.Join(err1, err2); err != nil {
		return nil, err
	}
	if err := createPEM(name+".key", 0o600, privatePEM, privateDER); err != nil {
		return nil, err
	}
	if err := createPEM(name+".pub", 0o644, publicPEM, publicDER); err != nil {
		return nil, errors.Join(err, os.Remove(name+".key"))
	}
	return private, nil
}

func createPEM(path string, mode os.FileMode, kind string, der []byte) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	if err := errors.Join(pem.Encode(f, &pem.Block{Type: kind, Bytes: der}), f.Sync(), f.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}

// ReadPrivateKey reads an Ed25519 key in PKCS #8 PEM.
func ReadPrivateKey(path string) (ed25519.PrivateKey, error) {
	return readKey[ed25519.PrivateKey](path, privatePEM, ".key", x509.ParsePKCS8PrivateKey)
}

// ReadPublicKey reads an Ed25519 key in PKIX PEM.
func ReadPublicKey(path string) (ed25519.PublicKey, error) {
	return readKey[ed25519.PublicKey](path, publicPEM, ".pub", x509.ParsePKIXPublicKey)
}

func readKey[K any](path, kind, suffix string, parse func([]byte) (any, error)) (key K, err error) {
	text, err := readAtMost(path, maxKeyBytes)
	if err != nil {
		return key, err
	}
	block, _ := pem.Decode(asUTF8(text))
	if block == nil {
		return key, fmt.Errorf("%s: no key in PEM form: make a pair with 'orbitd keygen'", path)
	}
	if block.Type != kind {
		return key, fmt.Errorf("%s: holds %q where %q is needed: use the pair's %s file", path, block.Type, kind, suffix)
	}
	parsed, err := parse(block.Bytes)
	if err != nil {
		return key, fmt.Errorf("%s: %w", path, err)
	}
	key, ok := parsed.(K)
	if !ok {
		return key, fmt.Errorf("%s: not an Ed25519 key: make a pair with 'orbitd keygen'", path)
	}
	return key, nil
}

// ReadFile reads a plan or key change, refusing one over MaxFileBytes.
func ReadFile(path string) ([]byte, error) { return readAtMost(path, MaxFileBytes) }

func readAtMost(path string, limit int64) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, limit+1))
	if err == nil && int64(len(data)) > limit {
		return nil, fmt.Errorf("%s: larger than the limit of %d KiB", path, limit>>10)
	}
	return data, err
}
