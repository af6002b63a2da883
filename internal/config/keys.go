package config

import (
	"crypto/ed25519"
	"fmt"

	"github.com/orbitd/orbitd/pkg/isl"
	"github.com/orbitd/orbitd/pkg/planio"
)

// Keys are those that a configuration names.
type Keys struct {
	Own              ed25519.PrivateKey
	Trust, Operators []ed25519.PublicKey
	Ahead, Behind    *isl.Neighbour
}

// ReadKeys reads every key, and fails with the setting that names the first unreadable one.
func (c *Config) ReadKeys() (k Keys, err error) {
	if k.Own, err = planio.ReadPrivateKey(c.Key); err != nil {
		return k, fmt.Errorf("key: %w", err)
	}
	public := func(setting string, paths ...string) (keys []ed25519.PublicKey) {
		for _, path := range paths {
			key, e := planio.ReadPublicKey(path)
			if keys = append(keys, key); e != nil && err == nil {
				err = fmt.Errorf("%s: %w", setting, e)
			}
		}
		return keys
	}
	neighbour := func(setting string, n *Neighbour) *isl.Neighbour {
		if n == nil {
			return nil
		}
		return &isl.Neighbour{Address: n.Address, Key: public(setting, n.Key)[0], Interface: n.Interface}
	}
	k.Trust, k.Operators = public("trust", c.Trust...), public("operators", c.Operators...)
	k.Ahead, k.Behind = neighbour("neighbours.ahead.key", c.Neighbours.Ahead), neighbour("neighbours.behind.key", c.Neighbours.Behind)
	return k, err
}
