package orbit

import (
	"cmp"
	"io/fs"
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/testkit/testenv"
)

func readSample(t *testing.T, name string) []Elements {
	t.Helper()
	all, err := ReadElements(testenv.Shared(t, "data", "orbit", "elements", name))
	require.NoError(t, err)
	return all
}

// samples lists files by their names below the folder of elements.
func samples(t *testing.T, pattern string) []string {
	names, err := fs.Glob(os.DirFS(testenv.Shared(t, "data", "orbit", "elements")), pattern)
	require.NoError(t, err)
	require.NotEmpty(t, names)
	return names
}

func TestTheSameOrbitsReadAlikeInEveryForm(t *testing.T) {
	want := readSample(t, "line3.tle")
	for _, name := range append(samples(t, "line3.*"), samples(t, "odd/line3-*")...) {
		got := readSample(t, name)
		require.Len(t, got, len(want), name)
		for i, e := range got {
			e.Name, e.Number = want[i].Name, want[i].Number
			assert.Equal(t, want[i], e, name)
		}
	}
	assert.Equal(t, readSample(t, "vanguard.csv"), readSample(t, "vanguard.xml"))
}

func TestOddSamplesAreRead(t *testing.T) {
	labels := map[string]string{
		"odd/alpha5.tle":               "satellite 270000",
		"odd/iss-1998.kvn":             "ISS (ZARYA) (25544)",
		"odd/line3-alpha5-class-c.tle": "sat-1 (100001)",
		"odd/line3-no-names.tle":       "satellite 99001",
		"odd/line3-strings.json":       "sat-1 (799500001)",
		"odd/no-checksum.tle":          "satellite 58",
		"odd/no-designator-geo.tle":    "satellite 33436",
		"odd/six-digit-unnamed.json":   "UNKNOWN (270448)",
	}
	for _, name := range samples(t, "odd/*") {
		first := readSample(t, name)[0]
		assert.Equal(t, cmp.Or(labels[name], "sat-1 (99001)"), first.Label(), name)
		s, err := New(first)
		if name == "odd/no-designator-geo.tle" {
			assert.ErrorContains(t, err, "satellite 33436 is in a deep-space orbit")
			continue
		}
		require.NoError(t, err, name)
		_, err = s.At(first.Epoch)
		assert.NoError(t, err, name)
	}
}

func TestBadSamplesAreRefused(t *testing.T) {
	causes := map[string]string{
		"bad/bad-checksum.tle":     ":3: the checksum",
		"bad/collapsed-spaces.tle": ":2: the line has 56 characters, not 69: spaces were collapsed",
		"bad/cut-short.tle":        ":2: the file is cut short",
		"bad/mixed-lines.tle":      ":3: the lines are of different satellites",
		"bad/no-data.tle":          ":1: the file holds no elements, only the server's reply",
	}
	for _, name := range samples(t, "bad/*") {
		_, err := ReadElements(testenv.Shared(t, "data", "orbit", "elements", name))
		assert.ErrorContains(t, err, name+causes[name])
	}
}
