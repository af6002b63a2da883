package model

import "slices"

// A Peak is a stretch of frames in which the edges pass more than their averages.
type Peak struct {
	Length   float64   // in bursts
	Ratios   []float64 // by the mission's edge
	Workload []float64 // by function
}

// SpellLength is how many bursts a spell lasts. docs/planner.md gives the evidence.
const SpellLength = 5

// addPeaks lists the burst, in which every edge is at its peak ratio, and then the spell if there is
// one. In a spell only the roots' edges pass tiles, as under a clear sky over a desert. One edge
// stays at its peak for much longer than several do together.
func (m *Model) addPeaks() {
	var burst, spell []float64
	var rootPeaks, laterPeaks bool
	for _, e := range m.Mission.Edges {
		peak := max(e.Ratio, e.PeakRatio)
		burst = append(burst, peak)
		if m.Functions[m.FunctionIndex(e.From)].IsRoot() {
			spell, rootPeaks = append(spell, peak), rootPeaks || peak > e.Ratio
		} else {
			spell, laterPeaks = append(spell, 0), laterPeaks || peak > e.Ratio
		}
	}
	m.Peaks = []Peak{m.newPeak(1, burst)}
	if rootPeaks && laterPeaks {
		m.Peaks = append(m.Peaks, m.newPeak(SpellLength, spell))
	}
}

func (m *Model) newPeak(length float64, ratios []float64) Peak {
	workload := make([]float64, len(m.Functions))
	for f, fn := range m.Functions {
		if fn.IsRoot() {
			workload[f] = 1
		}
	}
	for _, e := range m.Edges {
		workload[e.To] += workload[e.From] * ratios[e.index]
	}
	return Peak{length, ratios, workload}
}

// EdgeBytesAt returns what an edge sends for each source tile at a peak.
func (m *Model) EdgeBytesAt(p Peak, e Edge) float64 {
	return p.Workload[e.From] * p.Ratios[e.index] * m.Mission.Edges[e.index].Bytes
}

// StreamBytesAt returns the same for a stream. Cues are a reservation, and do not grow.
func (m *Model) StreamBytesAt(p Peak, s Stream) float64 {
	if s.resultBytes == 0 {
		return s.Bytes
	}
	return p.Workload[s.Function] * s.resultBytes
}

// checkPeaks refuses peak ratios that multiply past the limit on a workload.
func (m *Model) checkPeaks() error {
	workload := m.Peaks[0].Workload
	if f := slices.IndexFunc(workload, func(w float64) bool { return w > maxWorkload }); f >= 0 {
		return m.errorAt("functions."+m.Functions[f].Name,
			"gets %g tiles for each source tile at the peak, past the limit of %d; check the peak ratios", workload[f], maxWorkload)
	}
	return nil
}
