package mission

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"slices"

	"github.com/orbitd/orbitd/pkg/strictyaml"
)

// minSample is how many tiles an edge must have seen before its measured ratio is used.
const minSample = 20

// UseMeasured replaces the ratio and bytes of each edge with those that the constellation has
// seen. status is the output of `orbitd status --json`, from the file called name. It returns a
// line for each edge, saying what became of it. After an error the mission is unchanged.
func (m *Mission) UseMeasured(name string, status []byte) (report []string, err error) {
	var parsed struct {
		Satellites []struct {
			Name  string
			Edges []struct {
				From, To string
				In       float64 `json:"tiles_in"`
				Passed   float64 `json:"tiles_passed"`
				Bytes    float64 `json:"mean_bytes"`
			}
		}
	}
	if err := json.Unmarshal(bytes.TrimSpace(strictyaml.ToUTF8(status)), &parsed); err != nil {
		return nil, fmt.Errorf("%s: want the output of `orbitd status --json`: %w", name, err)
	}
	type tally struct{ in, passed, bytes float64 }
	seen := map[[2]string]tally{}
	for _, s := range parsed.Satellites {
		for _, e := range s.Edges {
			if e.Passed < 0 || e.Passed > e.In || e.Bytes < 0 {
				return nil, fmt.Errorf("%s: %q says that %g of %g tiles passed from %q to %q, at %g bytes each; fetch the status again",
					name, s.Name, e.Passed, e.In, e.From, e.To, e.Bytes)
			}
			t := seen[[2]string{e.From, e.To}]
			seen[[2]string{e.From, e.To}] = tally{t.in + e.In, t.passed + e.Passed, t.bytes + e.Passed*e.Bytes}
		}
	}
	edges, used := slices.Clone(m.Edges), false
	for i, old := range m.Edges {
		t, e := seen[[2]string{old.From, old.To}], &edges[i]
		if t.in < minSample {
			report = append(report, fmt.Sprintf("%s to %s: only %g tiles were seen, so the mission's figures stand", e.From, e.To, t.in))
			continue
		}
		// An edge that has passed nothing yet still may: count it as half a tile.
		ratio := max(t.passed, 0.5) / t.in
		e.Ratio = math.Round(ratio*1e6) / 1e6
		if t.passed > 0 {
			e.Bytes = math.Round(t.bytes/t.passed*100) / 100
		}
		used = true
		report = append(report, fmt.Sprintf("%s to %s: ratio %.3g (was %g) and %.0f bytes (was %g), from %.0f tiles", e.From, e.To, e.Ratio, old.Ratio, e.Bytes, old.Bytes, t.in))
	}
	if !used {
		return nil, fmt.Errorf("%s: none of the mission's edges has seen %d tiles; give the output of `orbitd status --json` from a constellation that has been running this workflow", name, minSample)
	}
	m.Edges = edges
	return report, nil
}
