package wire

import (
	"github.com/orbitd/orbitd/internal/flight/register"
	"github.com/orbitd/orbitd/pkg/planio"
)

// NoReference is the Reference of a Signature when no satellite ahead has the frame.
const NoReference = -1

// Signature tells the next satellite what to register a frame to.
type Signature struct {
	Serial uint64
	Frame  int64
	// Reference is the place in the line of the satellite whose picture the patches are from.
	Reference int
	Patches   register.Signature
}

func (m Signature) encode(w *writer) {
	w.count(kindSignature)
	w.uint(m.Serial)
	w.uint(uint64(m.Frame))
	w.count(m.Reference - NoReference)
	for _, p := range m.Patches {
		w.raw([]byte{p.X, p.Y})
		w.raw(p.Bright[:])
	}
}

func decodeSignature(r *reader) Signature {
	m := Signature{Serial: r.uint(), Frame: r.frame(), Reference: r.count(planio.MaxSatellites) + NoReference}
	for r.more() && len(m.Patches) < register.MaxPatches {
		var p register.Patch
		if b := r.raw(2 + len(p.Bright)); b != nil {
			p.X, p.Y = b[0], b[1]
			copy(p.Bright[:], b[2:])
			m.Patches = append(m.Patches, p)
		}
	}
	return m
}
