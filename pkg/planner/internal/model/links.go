package model

import (
	"cmp"
	"iter"
	"slices"
)

// The two ways along a link. Link n joins satellite n to the one behind it.
const (
	Behind = iota
	Ahead
)

const (
	// NoticeBytes says "passed" or "dropped" for each source tile, on each edge that crosses a link.
	NoticeBytes = 2
	// BatchBytes is a frame's batch headers and acknowledgements, in each direction of a link in use.
	BatchBytes = 350
	// AssumedBytes stands in for a result or a cue whose size the mission does not give.
	AssumedBytes = 32
	// RegistrationBytes is a frame's signature, which crosses every link away from the leader.
	RegistrationBytes = 300
)

// A Stream is results or cues: Bytes for each source tile, from wherever Function runs to satellite To.
type Stream struct {
	Function, To int
	Bytes        float64
	resultBytes  float64 // for each tile that Function runs on; zero for cues
}

// Hops yields each link, and the way along it, from one satellite to another.
func Hops(from, to int) iter.Seq2[int, int] {
	way := Behind
	if to < from {
		from, to, way = to, from, Ahead
	}
	return func(yield func(int, int) bool) {
		for link := from; link < to; link++ {
			if !yield(link, way) {
				return
			}
		}
	}
}

// LinksLimited reports whether there are links, and they have a rate to respect.
func (m *Model) LinksLimited() bool { return m.LineBytes > 0 && len(m.Satellites) > 1 }

// SignatureBytes is what registration sends over each link in a frame.
func (m *Model) SignatureBytes() float64 {
	if m.Mission.Frame.PointingError > 0 {
		return RegistrationBytes
	}
	return 0
}

// addLinks lists what crosses the links besides masks: signatures, results to gateways, and cues.
func (m *Model) addLinks() {
	line := m.Mission.Constellation
	m.LineBytes = float64(line.LinkRate) / 8 * m.Deadline
	m.LinkBudget = m.LineBytes * line.LinkMargin
	m.FixedBytes = make([][2]float64, len(m.Satellites)-1)
	for link := range m.FixedBytes {
		m.FixedBytes[link][Behind] = m.SignatureBytes()
	}
	for _, name := range line.Gateways {
		gateway := slices.Index(m.Satellites, name)
		for f, fn := range m.Functions {
			if fn.last && !fn.CueOnly {
				bytes := m.resultBytes(fn.Name)
				m.Streams = append(m.Streams, Stream{f, gateway, fn.Workload * bytes, 0})
			}
		}
		for _, cue := range m.Mission.Cues {
			for link, way := range Hops(slices.Index(m.Satellites, cue.Satellite), gateway) {
				m.FixedBytes[link][way] += float64(cue.Tiles) * m.resultBytes(cue.Function)
			}
		}
	}
	for _, cue := range m.Mission.Cues {
		to := slices.Index(m.Satellites, cue.Satellite)
		bytes := float64(cue.Tiles) * m.bytesOrAssumed(cue.Bytes, "a cue has no bytes") / m.Tiles
		m.Streams = append(m.Streams, Stream{m.FunctionIndex(cue.From), to, bytes, bytes})
	}
}

func (m *Model) resultBytes(function string) float64 {
	return m.bytesOrAssumed(m.Mission.Functions[function].ResultBytes, function+" has no result_bytes")
}

func (m *Model) bytesOrAssumed(given float64, warning string) float64 {
	if given == 0 && m.LinksLimited() {
		m.Warn("%s, so the link's budget assumes %d", warning, AssumedBytes)
	}
	return cmp.Or(given, AssumedBytes)
}
