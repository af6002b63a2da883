// Package sample holds the functions that the system tests fly.
package sample

import (
	"fmt"
	"hash/crc32"

	"github.com/orbitd/orbitd/examples/flood"
	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/mask"
)

// Work is the flood functions, and under any other name a cheap one that depends on every pixel
// and on its input mask, and drops a quarter of its tiles.
func Work(name string, t *function.Tile) (function.Reply, error) {
	if f := flood.Functions[name]; f != nil {
		return f(t)
	}
	sum := crc32.ChecksumIEEE(fmt.Append(t.Mask.Clone().Bits(), name, crc32.ChecksumIEEE(t.Pixels)))
	if sum%4 == 0 {
		return function.Reply{}, nil
	}
	m := mask.New(t.Size, t.Size)
	for x := range t.Size {
		m.Set(x, int(sum>>8)%t.Size, true)
	}
	return function.Reply{Output: function.Output{Mask: m, Payload: fmt.Append(nil, sum%1000)}}, nil
}
