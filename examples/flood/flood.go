// Package flood is an example workflow of four functions that look for flooded farmland:
//
//	cloud -> landuse -> water
//	                 -> crop
//
// They show how orbitd is used, and are not good enough to act on. docs/flood.md says how they
// work and how accurate they are.
package flood

import (
	"fmt"

	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/mask"
)

// Functions holds the four functions by name. They keep no state and are safe for concurrent use.
var Functions = map[string]function.Func{"cloud": cloud, "landuse": landuse, "water": water, "crop": crop}

// minShare is the least share of a tile that is worth passing on or reporting.
const minShare = 0.01

// pass keeps the found pixels that lie within the tile's mask, or drops the tile if they are few.
func pass(t *function.Tile, found *mask.Mask) function.Reply {
	found.And(t.Mask)
	if float64(found.Count()) < minShare*float64(t.Size*t.Size) {
		return function.Reply{}
	}
	return function.Reply{Output: function.Output{Mask: found}}
}

// report is pass for a last function, and adds what share of the pixels it was given it found.
func report(t *function.Tile, found *mask.Mask, what string) function.Reply {
	reply := pass(t, found)
	if reply.Passes() {
		reply.Payload = fmt.Appendf(nil, `{%q:%.2f}`, what, float64(found.Count())/float64(t.Mask.Count()))
	}
	return reply
}
