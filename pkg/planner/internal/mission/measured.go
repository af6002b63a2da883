package mission

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"slices"

	"github.com/orbitd/orbitd/pkg/strictyaml"
)

const (
	// minSample is how many tiles an edge must have seen before its measured ratio is used.
	minSample = 20
	// minPeak is how many times its mean a measured peak must be to count. Even in steady weather,
	// the worst stretch is a little above the mean.
	minPeak = 1.1
)

// UseMeasured replaces the ratio, peak ratio and bytes of each edge with those that the constellation
// has seen. status is the output of `orbitd status --json`, from the file called name. It returns a
// line for each edge, saying what became of it. After an error the mission is unchanged.
func (m *Mission) UseMeasured(name string, status []byte) (report []string, err error) {
	seen, err := tallyEdges(name, status)
	if err != nil {
		return nil, err
	}
	edges, used := slices.Clone(m.Edges), false
	for i, old := range m.Edges {
		t := seen[[2]string{old.From, old.To}]
		if t.in < minSample {
			report = append(report, fmt.Sprintf("%s to %s: only %g tiles were seen, so the mission's figures stand", old.From, old.To, t.in))
			continue
		}
		edges[i], used = t.update(old), true
		report = append(report, t.describe(old, edges[i]))
	}
	if !used {
		return nil, fmt.Errorf("%s: none of the mission's edges has seen %d tiles; give the output of `orbitd status --json` from a constellation that has been running this workflow", name, minSample)
	}
	m.Edges = edges
	return report, nil
}

// A tally is what all the satellites saw of one edge.
type tally struct {
	in, passed, bytes float64
	// The satellites see the same weather, so their peaks are averaged, each weighted by its tiles.
	// The highest would most often be the luck of the one with the fewest.
	peakIn, peakPassed float64
}

// tallyEdges adds up a status, by each edge's two functions.
func tallyEdges(name string, status []byte) (map[[2]string]tally, error) {
	var parsed struct {
		Satellites []struct {
			Name  string
			Edges []struct {
				From, To string
				In       float64  `json:"tiles_in"`
				Passed   float64  `json:"tiles_passed"`
				Bytes    float64  `json:"mean_bytes"`
				Peak     *float64 `json:"peak_ratio"`
			}
		}
	}
	if err := json.Unmarshal(bytes.TrimSpace(strictyaml.ToUTF8(status)), &parsed); err != nil {
		return nil, fmt.Errorf("%s: want the output of `orbitd status --json`: %w", name, err)
	}
	seen := map[[2]string]tally{}
	for _, s := range parsed.Satellites {
		for _, e := range s.Edges {
			if e.Passed < 0 || e.Passed > e.In || e.Bytes < 0 {
				return nil, fmt.Errorf("%s: %q says that %g of %g tiles passed from %q to %q, at %g bytes each; fetch the status again",
					name, s.Name, e.Passed, e.In, e.From, e.To, e.Bytes)
			}
			t := seen[[2]string{e.From, e.To}]
			t.in += e.In
			t.passed += e.Passed
			t.bytes += e.Passed * e.Bytes
			if e.Peak != nil {
				if *e.Peak < 0 || *e.Peak > 1 {
					return nil, fmt.Errorf("%s: %q gives a peak_ratio of %g from %q to %q, which is not from 0 to 1; fetch the status again",
						name, s.Name, *e.Peak, e.From, e.To)
				}
				t.peakIn += e.In
				t.peakPassed += e.In * *e.Peak
			}
			seen[[2]string{e.From, e.To}] = t
		}
	}
	return seen, nil
}

// update returns an edge with the measured figures. It keeps its peak if no satellite gave one.
func (t tally) update(e Edge) Edge {
	// An edge that has passed nothing yet still may: count it as half a tile.
	e.Ratio = math.Round(max(t.passed, 0.5)/t.in*1e6) / 1e6
	if t.passed > 0 {
		e.Bytes = math.Round(t.bytes/t.passed*100) / 100
	}
	least := e.Ratio
	if t.peakIn > 0 {
		e.PeakRatio = math.Round(t.peakPassed/t.peakIn*1e6) / 1e6
		least *= minPeak
	}
	if e.PeakRatio < least {
		e.PeakRatio = 0
	}
	return e
}

// describe says how an edge changed.
func (t tally) describe(old, e Edge) string {
	peak := ""
	switch {
	case e.PeakRatio+old.PeakRatio == 0:
	case t.peakIn == 0 && e.PeakRatio > 0:
		peak = fmt.Sprintf(", peak %g (not measured)", e.PeakRatio)
	default:
		peak = fmt.Sprintf(", peak %.3g (was %g)", max(e.PeakRatio, e.Ratio), max(old.PeakRatio, old.Ratio))
	}
	return fmt.Sprintf("%s to %s: ratio %.3g (was %g)%s and %.0f bytes (was %g), from %.0f tiles",
		e.From, e.To, e.Ratio, old.Ratio, peak, e.Bytes, old.Bytes, t.in)
}
