package planio

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"
)

// KeyChange adds and retires the keys that a constellation trusts to sign.
type KeyChange struct {
	Format        int    `json:"format"`
	Constellation string `json:"constellation"`
	// Serial rises from change to change, apart from the plans' serials, so none can be replayed.
	Serial uint64              `json:"serial"`
	Add    []ed25519.PublicKey `json:"add,omitempty"`
	Retire []ed25519.PublicKey `json:"retire,omitempty"`
}

// Validate returns the first reason why the change makes no sense.
func (c *KeyChange) Validate() error {
	if err := CheckName(c.Constellation); err != nil {
		return fmt.Errorf("constellation: %w", err)
	}
	keys := slices.Concat(c.Add, c.Retire)
	switch {
	case c.Format != Format:
		return fmt.Errorf("format: %d is not %d", c.Format, Format)
	case c.Serial == 0:
		return errors.New("serial: must be at least 1")
	case len(keys) == 0 || len(keys) > maxKeys:
		return fmt.Errorf("a key change names 1 to %d keys, not %d", maxKeys, len(keys))
	}
	for i, key := range keys {
		if len(key) != ed25519.PublicKeySize {
			return fmt.Errorf("a key of %d bytes is not Ed25519", len(key))
		}
		if slices.ContainsFunc(keys[:i], func(k ed25519.PublicKey) bool { return k.Equal(key) }) {
			return fmt.Errorf("key %s is named twice", KeyID(key))
		}
	}
	return nil
}

// SignKeyChange returns the change as a signed file.
func SignKeyChange(c *KeyChange, keys ...ed25519.PrivateKey) ([]byte, error) {
	return seal(keyChangeType, c, keys)
}

// VerifyKeyChange returns the change in a file that one of the trusted keys has signed.
func VerifyKeyChange(file []byte, trusted ...ed25519.PublicKey) (*KeyChange, error) {
	c := new(KeyChange)
	if err := open(file, trusted, keyChangeType, c); err != nil {
		return nil, err
	}
	return c, nil
}

// IsKeyChange reports whether the file claims to be a key change rather than a plan.
func IsKeyChange(file []byte) bool {
	e, err := parseEnvelope(file)
	return err == nil && e.Type == keyChangeType
}
