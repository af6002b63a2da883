// Package sample holds the functions that the system tests fly.
package sample

import (
	"fmt"
	"hash/crc32"
	"strings"

	"github.com/orbitd/orbitd/examples/flood"
	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/mask"
)

// Work is the flood functions, and findWhite under any name that starts with "white". Under any other
// it is a cheap one that depends on every pixel and on its input mask, and drops a quarter of its tiles.
func Work(name string, t *function.Tile) (function.Reply, error) {
	if f := flood.Functions[name]; f != nil {
		return f(t)
	}
	if strings.HasPrefix(name, "white") {
		return findWhite(t), nil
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

// findWhite marks the white pixels of a grey tile that are within its mask. Its payload says how many
// pixels it was given, and how many were white in all.
func findWhite(t *function.Tile) function.Reply {
	white := mask.New(t.Size, t.Size)
	for i, v := range t.Pixels {
		white.Set(i%t.Size, i/t.Size, v > 170)
	}
	payload := fmt.Appendf(nil, `{"given":%d,"white":%d}`, t.Mask.Count(), white.Count())
	white.And(t.Mask)
	return function.Reply{Output: function.Output{Mask: white, Payload: payload}}
}
