// Package function is the protocol between the daemon and an analytics function, which
// docs/protocol.md specifies, and both of its ends: Main and Serve for whoever writes a function
// in Go, Accept and Conn for the daemon.
//
// Pixels never cross the socket. A function maps the daemon's tile store once, and each request
// says where in it the tile lies.
package function

import (
	"encoding/json"

	"github.com/orbitd/orbitd/pkg/mask"
)

// Protocol is the version of the protocol that this package speaks.
const Protocol = 1

// MaxPayload is the most JSON, in bytes without spaces, that one output may carry.
const MaxPayload = 4 << 10

// The other limits of the protocol.
const (
	maxHeader    = 1 << 20 // bytes of JSON in one message
	maxMasks     = 128     // in one request; a reply has at most one for each output, and one more
	maxTileSize  = 4096
	maxBands     = 256
	maxErrorText = 1 << 10 // a longer reason for failing a tile is cut
)

// What a function finds in its environment.
const (
	EnvSocket   = "ORBITD_SOCKET"   // the Unix socket to dial
	EnvFunction = "ORBITD_FUNCTION" // its name in the workflow
	EnvDevice   = "ORBITD_DEVICE"   // cpu or gpu
	EnvCores    = "ORBITD_CORES"    // its CPU quota when it was started
)

// Request asks a function to analyse one tile.
type Request struct {
	Frame int64
	Tile  int
	// Offset is where the tile's pixels start in the store.
	Offset int64
	// Size is the tile's width and height in pixels.
	Size  int
	Bands int
	// Sample is uint8, int8, uint16, int16, uint32, int32, float32 or float64.
	Sample string
	// Cores is the CPU quota now in force, or zero for none.
	Cores float64
	// Valid holds the pixels that have data. It is nil when all do.
	Valid *mask.Mask
	// Inputs come from the functions upstream that passed the tile. A root has none.
	Inputs []Input
	// Outputs names the functions downstream. A last function has none.
	Outputs []string
}

// Input is what a function upstream sent along its edge.
type Input struct {
	From    string
	Mask    *mask.Mask
	Payload json.RawMessage
}

// Output is what a function sends along an edge, or its final result. A nil or empty Mask drops
// the tile; from a last function it means that nothing was found.
type Output struct {
	Mask    *mask.Mask
	Payload json.RawMessage
}

// Passes reports whether the output keeps any pixel.
func (o Output) Passes() bool { return o.Mask != nil && !o.Mask.Empty() }

// Reply is a function's answer. The zero Reply drops the tile on every edge.
type Reply struct {
	Output
	// To replaces Output on the edges to the functions that it names.
	To map[string]Output
}

// For returns the output on the edge to one function.
func (r Reply) For(function string) Output {
	if out, ok := r.To[function]; ok {
		return out
	}
	return r.Output
}

// TileError is a function's report that it failed on one tile and can go on to the next.
type TileError struct{ Reason string }

func (e *TileError) Error() string { return "the function failed on this tile: " + e.Reason }
