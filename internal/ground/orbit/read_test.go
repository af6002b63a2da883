package orbit

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"
)

// A made-up satellite, in each format.
var kite = Elements{
	Name: "KITE [A]", Number: 90001, Epoch: time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC),
	MeanMotion: 15.125, Eccentricity: 0.0012, Inclination: 97.5, Node: 120.25, Perigee: 80, MeanAnomaly: 280.5, BStar: -0.000125,
}

const (
	kiteLine1 = "1 90001U 26001A   26060.50000000  .00001000  00000+0 -12500-3 0  9990"
	kiteLine2 = "2 90001  97.5000 120.2500 0012000  80.0000 280.5000 15.12500000  1239"
	kiteTLE   = "KITE [A]\n" + kiteLine1 + "\n" + kiteLine2 + "\n"

	csvHeader = "OBJECT_NAME,NORAD_CAT_ID,EPOCH,MEAN_MOTION,ECCENTRICITY,INCLINATION,RA_OF_ASC_NODE,ARG_OF_PERICENTER,MEAN_ANOMALY,BSTAR\n"
	kiteRow   = "KITE [A],90001,2026-03-01T12:00:00.000000,15.125,.0012,97.5,120.25,80,280.5,-.125E-3\n"
	kiteCSV   = csvHeader + kiteRow

	kiteJSON = `{"OBJECT_NAME": "KITE [A]", "NORAD_CAT_ID": "90001", "EPOCH": "2026-03-01T12:00:00",
"MEAN_MOTION": 15.125, "ECCENTRICITY": "0.0012", "INCLINATION": 97.5, "DECAY_DATE": null, "TAGS": [{"EPOCH": 1}],
"RA_OF_ASC_NODE": 120.25, "ARG_OF_PERICENTER": 80, "MEAN_ANOMALY": 280.5, "BSTAR": -1.25e-4}`

	kiteKVN = `CCSDS_OMM_VERS = 3.0
COMMENT made up, with EPOCH = noon
OBJECT_NAME = KITE [A]
REF_FRAME = TEME
MEAN_ELEMENT_THEORY = SGP/SGP4
EPOCH = 2026-060T12:00:00Z
MEAN_MOTION = 15.125 [rev/day]
ECCENTRICITY = .0012
INCLINATION = 97.5 [deg]
RA_OF_ASC_NODE = 120.25[deg]
ARG_OF_PERICENTER = 80
MEAN_ANOMALY = 280.5
NORAD_CAT_ID = 000090001
BSTAR = -0.000125 [1/ER]
USER_DEFINED_PERIOD = 95.2
`

	kiteXML = `<?xml version="1.0" encoding="ISO-8859-1"?>
<n:ndm xmlns:n="urn:ccsds:schema:ndmxml"><!-- made up --><n:omm><n:body><n:segment>
<n:metadata><n:OBJECT_NAME><![CDATA[KITE [A]]]></n:OBJECT_NAME><n:TIME_SYSTEM>UTC</n:TIME_SYSTEM></n:metadata>
<n:data><n:EPOCH> 2026-03-01T13:00:00+01:00 </n:EPOCH><n:MEAN_MOTION units="rev/day">15.125</n:MEAN_MOTION>
<n:ECCENTRICITY>.0012</n:ECCENTRICITY><n:INCLINATION units="deg">97.5</n:INCLINATION>
<n:RA_OF_ASC_NODE>120.25</n:RA_OF_ASC_NODE><n:ARG_OF_PERICENTER>80</n:ARG_OF_PERICENTER>
<n:MEAN_ANOMALY>280.5</n:MEAN_ANOMALY><n:NORAD_CAT_ID>90001</n:NORAD_CAT_ID><n:BSTAR>-.000125</n:BSTAR>
<n:USER_DEFINED parameter="EPOCH">1</n:USER_DEFINED></n:data></n:segment></n:body></n:omm></n:ndm>`
)

func edit(text string, oldNew ...string) string { return strings.NewReplacer(oldNew...).Replace(text) }

// editTLE drops the checksums, so that the edit is the only fault.
func editTLE(oldNew ...string) string {
	return edit("KITE [A]\n"+kiteLine1[:68]+"\n"+kiteLine2[:68], oldNew...)
}

var kiteFiles = map[string]string{
	"TLE":                  kiteTLE,
	"TLE with no checksum": editTLE(),
	"TLE as pasted":        "My satellites\n# a comment\n  0 " + edit(kiteTLE, "\n", " \r\n\r\n  ", " ", "\u00a0"),
	"TLE twice":            kiteTLE + kiteTLE,
	"CSV":                  kiteCSV,
	"CSV, joined":          kiteCSV + "\n,,,\n" + kiteCSV,
	"CSV with tabs":        edit(kiteCSV, ",", "\t"),
	"CSV in quotes":        `"` + strings.TrimSuffix(edit(kiteCSV, ",", `","`, "\n", "\"\n\""), `"`),
	"CSV of a spreadsheet": "\ufeffsep=;\n" + edit(kiteCSV, ",", ";", ".", ",", "01T12", "01 12", "EPOCH", "Epoch"),
	"JSON object":          kiteJSON,
	"JSON list":            "[" + kiteJSON + "]",
	"JSON lines":           kiteJSON + "\n" + kiteJSON,
	"KVN":                  kiteKVN,
	"KVN twice":            kiteKVN + kiteKVN,
	"XML":                  kiteXML,
}

func TestEveryFormatGivesTheSameElements(t *testing.T) {
	for name, text := range kiteFiles {
		wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
		require.NoError(t, err)
		for _, data := range []string{text, wide} {
			got, err := ParseElements("f", []byte(data))
			assert.NoError(t, err, name)
			assert.Equal(t, []Elements{kite}, got, name)
		}
	}
}

func TestTLEFields(t *testing.T) {
	parse := func(oldNew ...string) Elements {
		got, err := ParseElements("f", []byte(editTLE(oldNew...)))
		require.NoError(t, err)
		return got[0]
	}
	assert.Equal(t, 180001, parse("90001", "J0001").Number, "Alpha-5 has no I")
	assert.Equal(t, 5, parse("90001", "    5").Number)
	assert.Equal(t, "90001", parse("KITE [A]", "").Name)
	assert.Equal(t, "1 KUNS-PF", parse("KITE [A]", "1 KUNS-PF").Name)
	assert.Equal(t, 1957, parse("26060.", "57300.").Epoch.Year())
	assert.Equal(t, 2056, parse("26060.", "56300.").Epoch.Year())
	assert.Equal(t, 0.87e-10, parse("-12500-3", "87000-10").BStar)
	assert.Equal(t, 1.25, parse("-12500-3", "+12500+1").BStar)
	assert.Zero(t, parse("-12500-3", "        ").BStar)
}

func TestTheNewestElementsOfEachSatelliteAreKept(t *testing.T) {
	file := csvHeader +
		edit(kiteRow, "KITE [A]", "OBJECT A", "03-01", "02-01") +
		edit(kiteRow, "KITE [A]", "one", "90001", "99999") +
		kiteRow +
		edit(kiteRow, "03-01", "02-15") +
		edit(kiteRow, "KITE [A]", "two", "90001", "99999") +
		edit(kiteRow, "KITE [A]", "far", "90001", "7", "15.125", "1.0027")
	got, err := ParseElements("f", []byte(file))
	require.NoError(t, err)
	require.Len(t, got, 4)
	assert.Equal(t, kite, got[0])
	assert.Equal(t, []string{"one", "two", "far"}, []string{got[1].Name, got[2].Name, got[3].Name})

	_, err = New(got[3])
	assert.ErrorContains(t, err, "far (7) is in a deep-space orbit")
}

var badFiles = []struct{ text, want string }{
	{" \n", "f: the file is empty"},
	{"[]", "f:1: the file holds no elements"},
	{"\nNo GP data found", "f:2: the file holds no elements, only the server's reply"},
	{`{"error": "log in"}`, `f:1: the file holds no elements, only the server's error "log in"`},
	{"<!DOCTYPE html>\n<html><br>", "f:2: this is a web page"},
	{"\x1f\x8b\x08", "f:1: this is not UTF-8"},

	{edit(kiteTLE, "97.5", "97.6"), "f:3: the checksum is"},
	{edit(kiteTLE, "   ", " "), "f:2: the line has 67 characters"},
	{edit(kiteTLE, "  97.5000 ", " 97.5000  ", "120.2500 ", " 120.2500"), "f:3: column 26 should be a space"},
	{kiteLine1, "f:1: the file is cut short"},
	{kiteLine2, "f:1: line 2 of a TLE has no line 1"},
	{kiteLine1 + "\n" + kiteTLE, "f:2: want line 2 of the TLE that starts on line 1"},
	{kiteTLE + "LOST\n" + kiteTLE, `f:4: "LOST" has no TLE after it`},
	{kiteTLE + "LOST", "f:4: the file is cut short"},
	{editTLE("2 90001", "2 90002"), "f:3: the lines are of different satellites"},
	{editTLE("90001", "I0001"), "f:2: want a catalogue number in columns 3 to 7"},
	{editTLE("97.5000", "    NaN"), "f:3: want the inclination in columns 9 to 16"},
	{editTLE(" 97.5", "197.5"), "f:3: the inclination is 197.5; want 0 to 180"},
	{editTLE("26060", "26460"), "f:2: want a year and a day"},
	{editTLE("-3 0 ", "-3 4 "), "f:2: KITE [A] (90001): ephemeris type 4 means SGP4-XP"},

	{edit(kiteKVN, "SGP/SGP4", "SGP4-XP"), `f:5: MEAN_ELEMENT_THEORY is "SGP4-XP"`},
	{edit(kiteKVN, "TEME", "GCRF"), `f:4: REF_FRAME is "GCRF"`},
	{edit(kiteKVN, "97.5 [deg]", "1.7 [rad]"), `f:9: INCLINATION is in "rad"; want deg`},
	{edit(kiteKVN, "= .0012", "= 1.2"), "f:8: ECCENTRICITY: the eccentricity is 1.2"},
	{edit(kiteKVN, "= .0012", ".0012"), "f:8: want KEY = value"},
	{kiteKVN + "BSTAR = 0", "f:16: BSTAR is repeated: it is already on line 14"},
	{kiteKVN + kiteKVN[:200], "f:16: the elements that start here have no"},

	{edit(kiteCSV, "T12:00:00.000000", " 12:00"), "f:2: EPOCH: want a time"},
	{"title\n\n" + edit(kiteCSV, "15.125", "fast"), `f:4: MEAN_MOTION: want a number, not "fast"`},
	{edit(kiteCSV, "90001", "9.0E+4"), "f:2: NORAD_CAT_ID: want a catalogue number"},
	{edit(kiteCSV, "KITE [A],90001", ","), "f:2: the elements that start here have neither"},
	{edit(kiteCSV, "KITE [A]", "KITE, A"), "f:2: the row has 11 columns and the header has 10"},
	{edit(kiteCSV, "KITE", `"KITE`), "f:2: not valid CSV"},
	{kiteCSV + kiteRow[:50], "f:3: the row has 5 columns"},
	{kiteCSV + edit(kiteRow, "[A]", "[B]", "280.5", "280"), "f:3: KITE [B] (90001) has the number and epoch of KITE [A]"},

	{"[" + kiteJSON, "f:3: the JSON is cut short"},
	{edit(kiteJSON, "15.125,", "15.125"), "f:2: not valid JSON"},
	{edit(kiteJSON, `"DECAY_DATE": null`, `"EPHEMERIS_TYPE": 4`), "f:2: ephemeris type 4 means SGP4-XP"},
	{edit(kiteJSON, "280.5", "true"), "f:3: MEAN_ANOMALY: want a number"},
	{`["a"]`, "f:1: want an object"},

	{edit(kiteXML, ">UTC", ">TAI"), `f:3: TIME_SYSTEM is "TAI"`},
	{edit(kiteXML, `"deg"`, `"rad"`), `f:5: INCLINATION is in "rad"`},
	{strings.TrimSuffix(kiteXML, "</n:ndm>"), "f:8: not valid XML"},
}

func TestBadElementsAreRefusedWithTheLineAndTheCause(t *testing.T) {
	for _, c := range badFiles {
		_, err := ParseElements("f", []byte(c.text))
		assert.ErrorContains(t, err, c.want)
	}
}

// Whatever is read must fly or fail cleanly, and whatever is refused must be safe to print.
func FuzzParseElements(f *testing.F) {
	for _, text := range kiteFiles {
		f.Add([]byte(text))
	}
	for _, c := range badFiles {
		f.Add([]byte(c.text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		all, err := ParseElements("f", data)
		if err != nil {
			require.Regexp(t, `^f(:\d+)?: [^\x00-\x1f]+$`, err.Error())
			return
		}
		require.NotEmpty(t, all)
		for _, e := range all {
			require.NoError(t, e.validate())
			s, err := New(e)
			if err != nil {
				require.ErrorContains(t, err, "deep-space")
				continue
			}
			if state, err := s.At(e.Epoch.Add(time.Hour)); err == nil {
				require.NotRegexp(t, "NaN|Inf", fmt.Sprint(state))
			}
		}
	})
}

func TestStations(t *testing.T) {
	read := func(text string) ([]Station, error) {
		path := filepath.Join(t.TempDir(), "s")
		require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
		return ReadStations(path)
	}
	const first = "- {name: a, lat: 1, lon: 2, height_m: 3}\n"
	got, err := read(first + "- {name: b, lat: 0, lon: 0, min_elevation_deg: 0}")
	require.NoError(t, err)
	assert.Equal(t, []Station{{"a", 1, 2, 3, 10}, {"b", 0, 0, 0, 0}}, got)

	for text, want := range map[string]string{
		"":                                      "s: the file is empty",
		"[]":                                    "want a list of 1 to 200 stations",
		first + first:                           "s:2: [1].name: an earlier station has this name",
		first + "- {name: b, lat: 103, lon: 1}": "s:2: [1].lat: want degrees north",
		first + "- {name: b, lat: 1}":           "s:2: [1].lon: missing",
	} {
		_, err := read(text)
		assert.ErrorContains(t, err, want)
	}
}
