package orbit_test

import (
	"encoding/json"
	"maps"
	"math"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/ground/orbit"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
)

// reference is Skyfield's answers for one file.
type reference struct {
	Start      time.Time
	Hours      float64
	Satellites []struct {
		Name   string
		Number int
		Epoch  time.Time
		Points []struct {
			UTC             time.Time
			Lat, Lon        float64
			Height          float64    `json:"height_km"`
			TEME            [3]float64 `json:"teme_km"`
			ECEF            [3]float64 `json:"ecef_km"`
			Speed           float64    `json:"ground_speed_km_s"`
			Heading         float64    `json:"heading_deg"`
			InertialHeading float64    `json:"inertial_heading_deg"`
			Sun             float64    `json:"sun_elevation_deg"`
			Sunlit          bool
		}
		Eclipses []orbit.Eclipse
		Passes   map[string][]orbit.Pass
	}
	Neighbours []struct {
		Points []struct {
			T        int
			Distance float64 `json:"distance_km"`
			Lag      float64 `json:"lag_s"`
			Shift    float64 `json:"shift_km"`
		}
	}
}

// worst keeps the largest error of each kind.
type worst map[string]float64

func (w worst) note(kind string, err float64) { w[kind] = max(w[kind], math.Abs(err)) }

// check wants every kind measured and within its limit. Run with -v to see the figures.
func (w worst) check(t *testing.T, limits map[string]float64) {
	t.Helper()
	assert.Len(t, w, len(limits))
	for _, kind := range slices.Sorted(maps.Keys(limits)) {
		t.Logf("%-28s %.3g", kind, w[kind])
		assert.LessOrEqual(t, w[kind], limits[kind], kind)
	}
}

func metres(a, b [3]float64) float64 {
	return 1000 * math.Hypot(a[0]-b[0], math.Hypot(a[1]-b[1], a[2]-b[2]))
}

func TestAgreesWithSkyfield(t *testing.T) {
	data, err := os.ReadFile(testenv.Shared(t, "data", "orbit", "expected.json"))
	require.NoError(t, err)
	var expected struct{ Files map[string]reference }
	require.NoError(t, json.Unmarshal(data, &expected))
	stations, err := orbit.ReadStations(testenv.Shared(t, "data", "orbit", "stations.json"))
	require.NoError(t, err)

	w := worst{}
	for file, want := range expected.Files {
		elements, err := orbit.ReadElements(testenv.Shared(t, "data", "orbit", "elements", file))
		require.NoError(t, err)
		require.Len(t, elements, len(want.Satellites))
		var line []*orbit.Satellite
		for _, e := range elements {
			s, err := orbit.New(e)
			require.NoError(t, err)
			line = append(line, s)
		}
		w.comparePoints(t, line, want)
		w.compareEvents(t, line, stations, want)
		w.compareSpacing(t, line, want)
	}
	w.check(t, map[string]float64{
		"TEME, m": 1, "ECEF, m": 1, "point below, m": 1, "height, m": 1, "ground speed, m/s": 0.2,
		"heading, degrees": 0.002, "inertial heading, degrees": 0.002, "Sun, degrees": 0.01,
		"eclipse edge, s": 0.5, "pass edge, s": 0.5, "pass peak, s": 0.5, "pass elevation, degrees": 0.02,
		"distance, m": 0.1, "lag, ms": 0.1, "shift, m": 0.1,
	})
}

func (w worst) comparePoints(t *testing.T, line []*orbit.Satellite, file reference) {
	const metresPerDegree = 111_700
	for i, want := range file.Satellites {
		s := line[i]
		require.Equal(t, want.Name, s.Name)
		assert.Equal(t, want.Number, s.Number)
		assert.WithinDuration(t, want.Epoch, s.Epoch, time.Microsecond)
		for _, p := range want.Points {
			got, err := s.At(p.UTC)
			require.NoError(t, err)
			w.note("TEME, m", metres(got.TEME, p.TEME))
			w.note("ECEF, m", metres(got.ECEF, p.ECEF))
			w.note("point below, m", metresPerDegree*math.Hypot(got.Lat-p.Lat, (got.Lon-p.Lon)*math.Cos(p.Lat*math.Pi/180)))
			w.note("height, m", 1000*(got.HeightKM-p.Height))
			w.note("ground speed, m/s", 1000*(got.GroundSpeed-p.Speed))
			w.note("heading, degrees", got.Heading-p.Heading)
			w.note("inertial heading, degrees", got.InertialHeading-p.InertialHeading)
			w.note("Sun, degrees", got.SunElevation-p.Sun)
			assert.Equal(t, p.Sunlit, got.Sunlit, "%s at %s", s.Name, p.UTC)
		}
	}
}

func (w worst) compareEvents(t *testing.T, line []*orbit.Satellite, stations []orbit.Station, file reference) {
	end := file.Start.Add(time.Duration(file.Hours) * time.Hour)
	for i, want := range file.Satellites {
		eclipses, err := line[i].Eclipses(file.Start, end)
		require.NoError(t, err)
		require.Len(t, eclipses, len(want.Eclipses), want.Name)
		for k, e := range want.Eclipses {
			w.note("eclipse edge, s", eclipses[k].Entry.Sub(e.Entry).Seconds())
			w.note("eclipse edge, s", eclipses[k].Exit.Sub(e.Exit).Seconds())
		}
		for _, station := range stations {
			passes, err := line[i].Passes(station, file.Start, end)
			require.NoError(t, err)
			require.Len(t, passes, len(want.Passes[station.Name]), "%s over %s", want.Name, station.Name)
			for k, p := range want.Passes[station.Name] {
				w.note("pass edge, s", passes[k].Rise.Sub(p.Rise).Seconds())
				w.note("pass edge, s", passes[k].Set.Sub(p.Set).Seconds())
				w.note("pass peak, s", passes[k].Peak.Sub(p.Peak).Seconds())
				w.note("pass elevation, degrees", passes[k].MaxElevation-p.MaxElevation)
			}
		}
	}
}

func (w worst) compareSpacing(t *testing.T, line []*orbit.Satellite, file reference) {
	for i, pair := range file.Neighbours {
		for _, p := range pair.Points {
			got, err := orbit.Follow(line[i], line[i+1], file.Start.Add(time.Duration(p.T)*time.Second))
			require.NoError(t, err)
			w.note("distance, m", 1000*(got.DistanceKM-p.Distance))
			w.note("lag, ms", 1000*(got.Lag.Seconds()-p.Lag))
			w.note("shift, m", 1000*(got.ShiftKM-p.Shift))
		}
	}
}
