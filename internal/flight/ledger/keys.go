package ledger

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"

	"github.com/orbitd/orbitd/pkg/planio"
)

// Keys is what key changes have made of the keys in the configuration.
type Keys struct {
	Serial  uint64              `json:"serial"`
	Added   []ed25519.PublicKey `json:"added"`
	Retired []ed25519.PublicKey `json:"retired"`
	// Files are the latest changes, for a neighbour that has missed them.
	Files []File `json:"files"`
}

// Trusted returns the keys that may sign, given those in the configuration.
func (k Keys) Trusted(configured []ed25519.PublicKey) []ed25519.PublicKey {
	return without(slices.Concat(without(configured, k.Added), k.Added), k.Retired)
}

func without(keys, gone []ed25519.PublicKey) []ed25519.PublicKey {
	return slices.DeleteFunc(slices.Clone(keys), func(key ed25519.PublicKey) bool {
		return slices.ContainsFunc(gone, func(g ed25519.PublicKey) bool { return g.Equal(key) })
	})
}

// ChangeKeys applies a verified key change, or returns why not and leaves the ledger as it was.
func (l *Ledger) ChangeKeys(c *planio.KeyChange, packed []byte, configured []ed25519.PublicKey) error {
	k := l.Keys
	if c.Serial <= k.Serial {
		return fmt.Errorf("%w: key change %d is not after %d: make it again with a higher --serial", ErrStale, c.Serial, k.Serial)
	}
	named := slices.Concat(c.Add, c.Retire)
	k = Keys{
		Serial:  c.Serial,
		Added:   append(without(k.Added, named), c.Add...),
		Retired: append(without(k.Retired, named), c.Retire...),
		Files:   append(slices.Clone(k.Files[max(len(k.Files)+1-keptKeyChanges, 0):]), File{Serial: c.Serial, Packed: packed, Accepted: l.Generation}),
	}
	if len(k.Trusted(configured)) == 0 {
		return errors.New("it would leave no key trusted: add another key first")
	}
	if len(k.Added)+len(k.Retired) > maxKnownKeys {
		return fmt.Errorf("more than %d keys would have been added or retired", maxKnownKeys)
	}
	l.Keys = k
	return nil
}
