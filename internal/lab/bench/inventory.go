package bench

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/pkg/isl"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

const dialTimeout = 30 * time.Second

// Inventory lists daemons that are already running. Its paths are relative to its own file.
type Inventory struct {
	SigningKey  string `yaml:"signing_key,required"`
	OperatorKey string `yaml:"operator_key,required"`
	// Image holds orbitd on the boards' engines, for paced stand-ins in containers.
	Image      string  `yaml:"image"`
	Satellites []Board `yaml:"satellites,required"`

	path             string
	signer, operator ed25519.PrivateKey
}

// Board is where one satellite's daemon listens, and its public key.
type Board struct {
	Name    string `yaml:"name,required"`
	Address string `yaml:"address,required"`
	Key     string `yaml:"key,required"`

	public ed25519.PublicKey
}

// ReadInventory reads an inventory and the keys that it names.
func ReadInventory(path string) (*Inventory, error) {
	data, err := strictyaml.ReadFile(path)
	if err != nil {
		return nil, err
	}
	inv := &Inventory{path: path}
	source, err := strictyaml.Decode(path, data, inv)
	if err != nil {
		return nil, err
	}
	beside := func(name string) string {
		if filepath.IsAbs(name) {
			return name
		}
		return filepath.Join(filepath.Dir(path), name)
	}
	if inv.signer, err = planio.ReadPrivateKey(beside(inv.SigningKey)); err != nil {
		return nil, source.Errorf("signing_key", "%v", err)
	}
	if inv.operator, err = planio.ReadPrivateKey(beside(inv.OperatorKey)); err != nil {
		return nil, source.Errorf("operator_key", "%v", err)
	}
	for i, b := range inv.Satellites {
		if inv.find(b.Name) != i {
			return nil, source.Errorf(fmt.Sprintf("satellites[%d].name", i), "%q appears twice", b.Name)
		}
		if _, port, _ := net.SplitHostPort(b.Address); strings.Trim(port, "0123456789") != "" || port == "" {
			return nil, source.Errorf(fmt.Sprintf("satellites[%d].address", i), "%q is not a host and port, such as sat-1:4870", b.Address)
		}
		if slices.IndexFunc(inv.Satellites, func(o Board) bool { return o.Address == b.Address }) != i {
			return nil, source.Errorf(fmt.Sprintf("satellites[%d].address", i), "%q appears twice", b.Address)
		}
		if inv.Satellites[i].public, err = planio.ReadPublicKey(beside(b.Key)); err != nil {
			return nil, source.Errorf(fmt.Sprintf("satellites[%d].key", i), "%v", err)
		}
	}
	return inv, nil
}

func (inv *Inventory) find(name string) int {
	return slices.IndexFunc(inv.Satellites, func(b Board) bool { return b.Name == name })
}

// connect returns a client for each of the plan's satellites, and the means to close them all.
func (inv *Inventory) connect(ctx context.Context, plan *planio.Plan) (clients []api.Client, hangUp func(), err error) {
	for _, s := range plan.Satellites {
		if inv.find(s.Name) < 0 {
			return nil, nil, fmt.Errorf("%s: satellites: the mission's %s is missing; add its name, address and key", inv.path, s.Name)
		}
	}
	var conns []*isl.Client
	hangUp = func() {
		for _, conn := range conns {
			conn.Close()
		}
	}
	for _, s := range plan.Satellites {
		board := inv.Satellites[inv.find(s.Name)]
		dialling, cancel := context.WithTimeout(ctx, dialTimeout)
		conn, err := isl.Dial(dialling, board.Address, inv.operator, board.public)
		cancel()
		if err != nil {
			hangUp()
			return nil, nil, fmt.Errorf("%s: %s: %w", inv.path, s.Name, err)
		}
		conns, clients = append(conns, conn), append(clients, api.Client{Caller: conn})
	}
	return clients, hangUp, nil
}
