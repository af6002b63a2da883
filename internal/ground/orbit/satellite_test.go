package orbit

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/ground/orbit/sgp4"
)

// kiteWith is the made-up satellite, with a change.
func kiteWith(t testing.TB, change func(*Elements)) *Satellite {
	t.Helper()
	e := kite
	change(&e)
	s, err := New(e)
	require.NoError(t, err)
	return s
}

func unchanged(*Elements) {}

func TestAGrazingPassIsFoundWhereverItFalls(t *testing.T) {
	s := kiteWith(t, unchanged)
	station := Station{Name: "north", Lat: 70, Lon: 20}
	passes, err := s.Passes(station, kite.Epoch, kite.Epoch.Add(12*time.Hour))
	require.NoError(t, err)
	require.NotEmpty(t, passes)
	whole := passes[0]

	station.MinElevation = whole.MaxElevation - 0.001
	for lead := 3 * time.Second; lead < 130*time.Second; lead += 7 * time.Second {
		got, err := s.Passes(station, whole.Peak.Add(-lead), whole.Peak.Add(133*time.Second-lead))
		require.NoError(t, err)
		require.Len(t, got, 1, lead)
		assert.Less(t, got[0].Set.Sub(got[0].Rise), 6*time.Second)
		assert.WithinDuration(t, whole.Peak, got[0].Peak, 10*time.Millisecond)
	}

	station.MinElevation = 0
	for _, span := range [][2]time.Time{{whole.Peak, whole.Set.Add(time.Minute)}, {whole.Rise.Add(-time.Minute), whole.Peak}} {
		got, err := s.Passes(station, span[0], span[1])
		require.NoError(t, err)
		assert.Empty(t, got, "only whole passes count")
	}
}

func TestAStationOnTheTrackSeesTheSatelliteOverhead(t *testing.T) {
	s, at := kiteWith(t, unchanged), kite.Epoch.Add(10*time.Minute)
	state, err := s.At(at)
	require.NoError(t, err)
	passes, err := s.Passes(Station{Name: "below", Lat: state.Lat, Lon: state.Lon, HeightM: 2000}, kite.Epoch, at.Add(10*time.Minute))
	require.NoError(t, err)
	require.Len(t, passes, 1)
	assert.WithinDuration(t, at, passes[0].Peak, 2*time.Millisecond)
	assert.InDelta(t, 90, passes[0].MaxElevation, 0.002)
}

func TestEclipsesAreWhenTheSatelliteIsNotSunlit(t *testing.T) {
	s := kiteWith(t, unchanged)
	eclipses, err := s.Eclipses(kite.Epoch, kite.Epoch.Add(4*time.Hour))
	require.NoError(t, err)
	require.NotEmpty(t, eclipses)
	e := eclipses[0]
	for at, sunlit := range map[time.Time]bool{e.Entry.Add(-time.Second): true, e.Entry: false, e.Exit: false, e.Exit.Add(time.Second): true} {
		state, err := s.At(at)
		require.NoError(t, err)
		assert.Equal(t, sunlit, state.Sunlit)
		assert.InDelta(t, -22.5, state.SunElevation, 1, "the horizon dips that far at this height")
	}
}

func TestFollow(t *testing.T) {
	const delay = 12 * time.Second
	leader := kiteWith(t, unchanged)
	inPlane := kiteWith(t, func(e *Elements) { e.Epoch = e.Epoch.Add(delay) })
	onTrack := kiteWith(t, func(e *Elements) {
		e.Epoch = e.Epoch.Add(delay)
		e.Node += earthSpin * delay.Seconds() / degree
	})
	for at := kite.Epoch; at.Before(kite.Epoch.Add(kite.Period())); at = at.Add(5 * time.Minute) {
		got, err := Follow(leader, onTrack, at)
		require.NoError(t, err)
		assert.InDelta(t, delay.Seconds(), got.Lag.Seconds(), 1e-6)
		assert.InDelta(t, 0, got.ShiftKM, 1e-5)

		got, err = Follow(onTrack, leader, at)
		require.NoError(t, err)
		assert.InDelta(t, -delay.Seconds(), got.Lag.Seconds(), 1e-6)

		// In one plane, the follower passes west by as much as the Earth has turned.
		got, err = Follow(leader, inPlane, at)
		require.NoError(t, err)
		state, err := leader.At(at)
		require.NoError(t, err)
		west := earthSpin * delay.Seconds() * equatorKM * math.Cos(state.Lat*degree)
		assert.InDelta(t, -west*math.Cos(state.InertialHeading*degree), got.ShiftKM, 0.12)
	}
}

func TestGeodesicsOfKnownLength(t *testing.T) {
	km, azimuth := geodesic(placeAt(0, 0), placeAt(90*degree, 0))
	assert.InDelta(t, 10001.965729, km, 1e-5, "a quarter of a meridian")
	assert.InDelta(t, 0, azimuth, 1e-9)

	km, azimuth = geodesic(placeAt(0, 179.5*degree), placeAt(0, -179.5*degree))
	assert.InDelta(t, equatorKM*degree, km, 1e-6)
	assert.InDelta(t, 90*degree, azimuth, 1e-9)
}

func TestAFallenSatelliteStaysDown(t *testing.T) {
	s := kiteWith(t, func(e *Elements) { e.MeanMotion, e.BStar, e.Eccentricity = 16.2, 0.002, 0.004 })
	_, err := s.At(kite.Epoch)
	require.NoError(t, err)
	for days := 10; days < 2000; days++ {
		_, err := s.At(kite.Epoch.AddDate(0, 0, days))
		require.ErrorContains(t, err, "decayed", days)
	}
	_, err = s.Eclipses(kite.Epoch, kite.Epoch.AddDate(0, 0, 10))
	assert.ErrorContains(t, err, "KITE [A] (90001) has no position at 2026-03-")
}

func TestDeepSpaceStartsAt225Minutes(t *testing.T) {
	e := kite
	e.MeanMotion = minutesPerDay / 224.8
	_, err := New(e)
	require.NoError(t, err)
	e.MeanMotion = minutesPerDay / 225.2
	_, err = New(e)
	assert.ErrorIs(t, err, sgp4.ErrDeepSpace)
}

func TestAgeWarning(t *testing.T) {
	after := func(days int) string { return kite.AgeWarning(kite.Epoch.AddDate(0, 0, days)) }
	assert.Empty(t, after(3))
	assert.Empty(t, after(-3))
	assert.Contains(t, after(6), "KITE [A] (90001) are 6.0 days old at 2026-03-07 12:00 UTC, so expect errors of tens of kilometres")
	assert.Contains(t, after(-40), "date from 40.0 days after")
}

func BenchmarkAt(b *testing.B) {
	s, at := kiteWith(b, unchanged), kite.Epoch.Add(time.Hour)
	b.Run("baseline: SGP4 alone", func(b *testing.B) {
		for b.Loop() {
			_, _, _ = s.model.At(60)
		}
	})
	b.Run("whole state", func(b *testing.B) {
		for b.Loop() {
			_, _ = s.At(at)
		}
	})
}
