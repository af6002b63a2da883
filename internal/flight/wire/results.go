package wire

import (
	"math"
	"time"

	"github.com/orbitd/orbitd/internal/record"
	"github.com/orbitd/orbitd/pkg/planio"
)

// Results is final results that have the same ResultHeader. It names things rather than index
// them, as a gateway keeps results longer than plans. Times are kept to the millisecond, and
// corners to about a centimetre.
type Results []record.Result

// ResultHeader is what the results in one message share.
type ResultHeader struct {
	Serial                           uint64
	Frame                            int64
	Function, Satellite, CuedBy, Cue string
	Registration                     record.Registration
	Priority                         int
}

// HeaderOf returns the header of a result.
func HeaderOf(r record.Result) ResultHeader {
	return ResultHeader{r.Serial, r.Frame, r.Function, r.Satellite, r.CuedBy, r.Cue, r.Registration, r.Priority}
}

const stepsPerDegree = 1e7

func (m Results) encode(w *writer) {
	h, captured := HeaderOf(m[0]), m[0].Captured.UnixMilli()
	if h.Registration == record.NoOrbit {
		w.count(kindResults)
	} else {
		w.count(kindOrbitResults)
		w.flagged(h.Priority, h.Registration == record.Registered)
	}
	w.uint(h.Serial)
	w.uint(uint64(h.Frame))
	for _, s := range []string{h.Function, h.Satellite, h.CuedBy, h.Cue} {
		w.string(s)
	}
	w.int(captured)
	var last [2]int64
	for _, r := range m {
		w.flagged(r.Tile, r.Footprint != nil)
		w.int(r.Finished.UnixMilli() - captured)
		w.count(r.Pixels)
		w.output(Output{r.Mask, r.Payload})
		for i := 0; r.Footprint != nil && i < 8; i++ {
			v := int64(math.Round(r.Footprint[i/2][i%2] * stepsPerDegree))
			w.int(v - last[i%2])
			last[i%2] = v
		}
	}
}

func decodeOrbitResults(r *reader) Results {
	priority, registered := r.flagged(planio.MaxPriority)
	m := decodeResults(r)
	for i := range m {
		m[i].Priority, m[i].Registration = priority, record.NotRegistered
		if registered {
			m[i].Registration = record.Registered
		}
	}
	return m
}

func decodeResults(r *reader) (m Results) {
	shared := record.Result{
		Serial: r.uint(), Frame: r.frame(),
		Function: r.string(), Satellite: r.string(), CuedBy: r.string(), Cue: r.string(),
	}
	captured := r.int()
	shared.Captured = r.time(captured)
	var last [2]int64
	for len(m) == 0 || r.more() {
		result := shared
		tile, located := r.flagged(planio.MaxTiles - 1)
		result.Tile, result.Finished = tile, r.time(captured+r.int())
		result.Pixels = r.count(planio.MaxTileSize * planio.MaxTileSize)
		o := r.output()
		if result.Mask, result.Payload = o.Mask, o.Payload; located {
			result.Footprint = new([4][2]float64)
			for i := range 8 {
				last[i%2] += r.int()
				result.Footprint[i/2][i%2] = float64(last[i%2]) / stepsPerDegree
			}
		}
		if m = append(m, result); len(m) > planio.MaxTiles {
			r.fail("too many results")
		}
	}
	return m
}

// time refuses what JSON could not print, since one such result would stop every fetch.
func (r *reader) time(milliseconds int64) time.Time {
	t := time.UnixMilli(milliseconds).UTC()
	if t.Year() < 0 || t.Year() > 9999 {
		r.fail("the year %d", t.Year())
	}
	return t
}
