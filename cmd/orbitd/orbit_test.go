package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/testkit/testenv"
)

// madeUpElements writes a line of two, and three satellites that do not belong in it.
func madeUpElements(t *testing.T, epoch time.Time) string {
	text := "OBJECT_NAME,NORAD_CAT_ID,MEAN_MOTION,RA_OF_ASC_NODE,MEAN_ANOMALY,BSTAR,EPOCH,ECCENTRICITY,INCLINATION,ARG_OF_PERICENTER\n"
	for _, row := range []string{"lead,1,15.1,40,10,0", "tail\x1b[2J,2,15.1,40,9.4,0", "relay,3,1.0027,40,0,0", "stray,4,15.1,50,0,0", "falling,5,16.4,40,0,0.1"} {
		text += fmt.Sprintf("%s,%s,0.001,97.5,0\n", row, epoch.UTC().Format(time.RFC3339))
	}
	path := filepath.Join(t.TempDir(), "elements")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestOrbitPrintsALine(t *testing.T) {
	stations := filepath.Join(t.TempDir(), "stations")
	require.NoError(t, os.WriteFile(stations, []byte("[{name: Pole, lat: 90, lon: 0}, {name: Twin, lat: 90, lon: 0}]"), 0o600))
	path := madeUpElements(t, time.Now().Truncate(time.Hour).Add(50*time.Minute)) // the table starts on the hour
	stdout, stderr, code := orbitd(t, "", "orbit", path, "--satellite", "LEAD", "--satellite", "2", "--stations", stations, "--step", "5min")
	require.Zero(t, code, stderr)
	assert.Empty(t, stderr)
	assert.Regexp(t, `lead +tail \[2J +9\.\d\d to 9\.\d\d s +up to 4\.\d\d km +7\d.* km +yes`, stdout)
	assert.Regexp(t, `lead +30 +1 h \d\d min +1 h 2\d min`, stdout, "two stations that see the same passes add no time in view")
	assert.Contains(t, stdout, "and 89 more, which --json gives")
	assert.NotContains(t, stdout, "\x1b")
}

func TestOrbitWarns(t *testing.T) {
	path := madeUpElements(t, time.Date(2020, 3, 1, 12, 0, 0, 0, time.UTC))
	stdout, stderr, code := orbitd(t, "", "orbit", path)
	require.Zero(t, code, stderr)
	assert.Contains(t, stdout, "3 satellites from 2020-03-01 13:00:00")
	assert.Contains(t, stderr, "the newest elements are")
	assert.Contains(t, stderr, "left out: relay (3) is in a deep-space orbit")
	assert.Regexp(t, `left out: falling \(5\) has no position at .* decayed`, stderr)
	assert.Contains(t, stderr, "stray (4) are not a line: their tracks lie up to")

	_, stderr, code = orbitd(t, "", "orbit", path, "--satellite", "2", "--satellite", "1", "--from", "2020-03-07")
	require.Zero(t, code, stderr)
	assert.Contains(t, stderr, "lead (1) are 5.5 days old")
	assert.Contains(t, stderr, "s ahead of the first")
}

func TestOrbitRefuses(t *testing.T) {
	path := madeUpElements(t, time.Now())
	for _, c := range []struct {
		flags, want string
		code        int
	}{
		{"--satellite relay", "relay (3) is in a deep-space orbit", 1},
		{"--satellite leed", `no satellite has the name or number "leed"`, 1},
		{"--satellite lead --satellite 1", "chosen twice", 1},
		{"--from tomorrow", "--from", 2},
		{"--from 9999-12-31", "1957 to 2200", 2},
		{"--for 24", "needs a unit", 2},
		{"--for 32d", "at most 31 days", 2},
		{"--step 0s", "--step must be", 2},
		{"--step 1s", "the limit is 100000", 2},
	} {
		stdout, stderr, code := orbitd(t, "", append([]string{"orbit", path}, strings.Fields(c.flags)...)...)
		assert.Equal(t, c.code, code, c.flags)
		assert.Contains(t, stderr, c.want)
		assert.Empty(t, stdout)
	}
}

func TestOrbitJSONMatchesTheReference(t *testing.T) {
	dir := testenv.Shared(t, "data", "orbit")
	data, err := os.ReadFile(filepath.Join(dir, "expected.json"))
	require.NoError(t, err)
	var expected struct{ Files map[string]any }
	require.NoError(t, json.Unmarshal(data, &expected))

	stdout, stderr, code := orbitd(t, "", "orbit", filepath.Join(dir, "elements", "grace-fo.tle"), "--stations", filepath.Join(dir, "stations.json"), "--json")
	require.Zero(t, code, stderr)
	var got any
	require.NoError(t, json.Unmarshal([]byte(stdout), &got))
	assertNearly(t, "", expected.Files["grace-fo.tle"], got)
}

// assertNearly compares decoded JSON, allowing for the last digits of numbers and times.
func assertNearly(t *testing.T, path string, want, got any) {
	require.IsType(t, want, got, path)
	switch want := want.(type) {
	case map[string]any:
		delete(want, "cross_check")
		require.Len(t, got, len(want), path)
		for key := range want {
			assertNearly(t, path+"."+key, want[key], got.(map[string]any)[key])
		}
	case []any:
		if strings.HasSuffix(path, ".points") {
			want, got = want[:10], got.([]any)[:10] // after these the reference takes longer steps
		}
		require.Len(t, got, len(want), path)
		for i := range want {
			assertNearly(t, fmt.Sprintf("%s[%d]", path, i), want[i], got.([]any)[i])
		}
	case float64:
		assert.InDelta(t, want, got, 0.005, path)
	default:
		wantTime, errWant := time.Parse(time.RFC3339, fmt.Sprint(want))
		gotTime, errGot := time.Parse(time.RFC3339, fmt.Sprint(got))
		if errWant == nil && errGot == nil {
			assert.WithinDuration(t, wantTime, gotTime, 100*time.Millisecond, path)
		} else {
			assert.Equal(t, want, got, path)
		}
	}
}
