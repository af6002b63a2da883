package wire

import (
	"encoding/hex"
	"encoding/json"
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/flight/register"
	"github.com/orbitd/orbitd/internal/record"
	"github.com/orbitd/orbitd/pkg/tiles"
)

var (
	noon   = time.Date(2026, 3, 14, 12, 0, 0, 0, time.UTC)
	output = Output{Mask: []byte{1, 2, 3}, Payload: json.RawMessage(`{"a":1}`)}
)

// Daemons of different releases share a link, so these bytes must always read as these messages.
var samples = []struct {
	message Message
	bytes   string
}{
	{Answers{Serial: 7, Frame: 300, Edges: []int{1, 2, 3}, Tiles: []TileAnswer{
		{Tile: 2, Outcome: tiles.Filtered},
		{Tile: 5, Outputs: []Output{output, {}, output}},
		{Tile: 99, Outcome: tiles.Shed},
	}}, "0107ac0203010203111807010203077b2261223a317d010000f405"},
	{Cue{Serial: 7, Frame: 300, Index: 1, Tile: 5, Output: output}, "0207ac02010507010203077b2261223a317d"},
	{Results{
		{Serial: 7, Frame: 300, Tile: 5, Function: "water", Satellite: "sat-3", Captured: noon, Finished: noon.Add(time.Second),
			Pixels: 9, Mask: output.Mask, Payload: output.Payload, Footprint: &[4][2]float64{{14.5, 46}, {14.5, 45.9}, {14.6, 45.9}, {14.6, 46}}},
		{Serial: 7, Frame: 300, Tile: 6, Function: "water", Satellite: "sat-3", Captured: noon, Finished: noon},
	}, "0307ac02057761746572057361742d33000080d8bdc39d670bd00f0907010203077b2261223a317d8099a48a0180acd8b60300ff887a80897a000080897a0c000000"},
	{File{Serial: 7, From: 1, Trial: "abc", Packed: []byte{9, 9}}, "040701036162630909"},
	{Report{Relayed: 2, Hello: true, Satellite: api.Satellite{
		Name: "sat-2", Reported: noon, SerialFloor: 7, Plans: []api.Answer{{Serial: 7, State: api.Active, Frame: 300, Warm: true}},
	}}, "050542090a23f4b03032d33530d63534093134b23230b032c01238e6d842c71c77f0181b18a086502d17200000ffff"},
	{Poll{}, "06"},
	{Results{{Serial: 7, Frame: 300, Tile: 6, Function: "water", Satellite: "sat-3", Captured: noon, Finished: noon, Registration: record.Registered, Priority: 2}},
		"070507ac02057761746572057361742d33000080d8bdc39d670c000000"},
	{Signature{Serial: 7, Frame: 300, Reference: NoReference}, "0807ac0200"},
	{Signature{Serial: 7, Frame: 300, Reference: 1, Patches: register.Signature{{X: 10, Y: 11, Bright: [30]byte{0: 1, 29: 2}}}},
		"0807ac02020a0b010000000000000000000000000000000000000000000000000000000002"},
}

func TestMessagesKeepTheirBytes(t *testing.T) {
	for _, s := range samples {
		stored, err := hex.DecodeString(s.bytes)
		require.NoError(t, err)
		for _, data := range [][]byte{stored, Encode(s.message)} {
			got, err := Decode(data)
			require.NoError(t, err)
			assert.Equal(t, s.message, got)
		}
		if _, deflated := s.message.(Report); !deflated {
			assert.Equal(t, stored, Encode(s.message))
		}
	}
}

func TestADropCostsAByteAndASharedMaskCrossesOnce(t *testing.T) {
	m := Answers{Edges: []int{0, 1}}
	header := len(Encode(m))
	for tile := range 100 {
		m.Tiles = append(m.Tiles, TileAnswer{Tile: tile, Outcome: tiles.Filtered})
	}
	assert.Len(t, Encode(m), header+100)

	large := Output{Mask: make([]byte, 1000)}
	m.Tiles = []TileAnswer{{Outputs: []Output{large, large}}}
	assert.Len(t, Encode(m), header+1004)
	assert.Equal(t, 1000, m.Tiles[0].Len())
}

func TestASignatureIsWithinItsShareOfTheLink(t *testing.T) {
	const budget, linkHeader = 300, 16
	largest := Signature{Serial: math.MaxUint64, Frame: math.MaxInt64, Reference: 1023, Patches: make(register.Signature, register.MaxPatches)}
	assert.LessOrEqual(t, len(Encode(largest))+linkHeader, budget)

	largest.Patches = append(largest.Patches, register.Patch{})
	_, err := Decode(Encode(largest))
	assert.ErrorIs(t, err, ErrMalformed)
}

func FuzzDecode(f *testing.F) {
	for _, s := range samples {
		data := Encode(s.message)
		f.Add(data)
		f.Add(data[:len(data)/2])
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := Decode(data)
		if err != nil {
			require.ErrorIs(t, err, ErrMalformed)
			return
		}
		_, err = json.Marshal(m)
		require.NoError(t, err, "whatever is stored can be printed")
		_, err = Decode(Encode(m))
		require.NoError(t, err)
	})
}
