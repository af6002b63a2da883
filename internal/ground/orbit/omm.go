package orbit

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"
)

// The fields of a CCSDS Orbit Mean-Elements Message that matter here. All others are passed over.
var (
	ommRequired = []string{"EPOCH", "MEAN_MOTION", "ECCENTRICITY", "INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY", "BSTAR"}
	ommOptional = []string{"OBJECT_NAME", "OBJECT_ID", "NORAD_CAT_ID", "EPHEMERIS_TYPE", "MEAN_ELEMENT_THEORY", "REF_FRAME", "TIME_SYSTEM", "CENTER_NAME"}
)

// ommKey returns the standard spelling of a field's name, and whether the field matters.
func ommKey(name string) (string, bool) {
	key := strings.ReplaceAll(strings.ToUpper(strings.TrimSpace(name)), " ", "_")
	return key, slices.Contains(ommRequired, key) || slices.Contains(ommOptional, key)
}

// omm is one message, in whichever format it came. It keeps the first error in its fields.
type omm struct {
	line   int
	fields map[string]ommField
	err    error
}

type ommField struct {
	line       int
	text, unit string
}

func newOMM(line int) *omm { return &omm{line: line, fields: map[string]ommField{}} }

func (m *omm) fail(line int, format string, args ...any) {
	if m.err == nil {
		m.err = errorAt(line, format, args...)
	}
}

func (m *omm) set(name string, f ommField) {
	key, matters := ommKey(name)
	f.text = strings.TrimSpace(f.text)
	if !matters || f.text == "" {
		return
	}
	if first, ok := m.fields[key]; ok {
		m.fail(f.line, "%s is repeated: it is already on line %d; keep one", key, first.line)
	}
	m.fields[key] = f
}

func (c *catalogue) addOMM(m *omm) error {
	m.expect("MEAN_ELEMENT_THEORY", "SGP4", "SGP/SGP4", "SGP4/SDP4", "SDP4", "TLE")
	m.expect("REF_FRAME", "TEME", "TEME OF DATE")
	m.expect("TIME_SYSTEM", "UTC")
	m.expect("CENTER_NAME", "EARTH")
	kind := m.fields["EPHEMERIS_TYPE"]
	if err := checkEphemerisType(strings.TrimSuffix(kind.text, ".0")); err != nil {
		m.fail(kind.line, "%w", err)
	}
	for _, key := range ommRequired {
		if _, ok := m.fields[key]; !ok {
			m.fail(m.line, "the elements that start here have no %s; want a whole OMM, as CelesTrak and Space-Track give", key)
		}
	}
	e := Elements{
		Name:         m.fields["OBJECT_NAME"].text,
		Number:       m.catalogNumber(),
		Epoch:        m.epoch(),
		MeanMotion:   m.number("MEAN_MOTION", "rev/day", "rev/d"),
		Eccentricity: m.number("ECCENTRICITY", "n/a"),
		Inclination:  m.number("INCLINATION", "deg"),
		Node:         m.number("RA_OF_ASC_NODE", "deg"),
		Perigee:      m.number("ARG_OF_PERICENTER", "deg"),
		MeanAnomaly:  m.number("MEAN_ANOMALY", "deg"),
		BStar:        m.number("BSTAR", "1/ER", "1/[Earth radii]"),
	}
	if e.Name == "" && e.Number == 0 {
		e.Name = m.fields["OBJECT_ID"].text
		if e.Name == "" {
			m.fail(m.line, "the elements that start here have neither OBJECT_NAME nor NORAD_CAT_ID; give one")
		}
	}
	if fault, ok := errors.AsType[*rangeError](e.validate()); ok {
		m.fail(cmp.Or(m.fields[fault.key].line, m.line), "%s: %w", fault.key, fault)
	}
	if m.err != nil {
		return m.err
	}
	return c.add(e, m.line)
}

func isOneOf(text string, choices []string) bool {
	return slices.ContainsFunc(choices, func(c string) bool { return strings.EqualFold(c, text) })
}

// expect checks a field that CelesTrak's JSON and CSV leave out, as it has only one value there.
func (m *omm) expect(key string, spellings ...string) {
	if f, ok := m.fields[key]; ok && !isOneOf(f.text, spellings) {
		m.fail(f.line, "%s is %.40q, and orbitd handles only %s; get ordinary SGP4 elements", key, f.text, spellings[0])
	}
}

func (m *omm) number(key string, units ...string) float64 {
	f := m.fields[key]
	if f.unit != "" && !isOneOf(f.unit, units) {
		m.fail(f.line, "%s is in %.20q; want %s", key, f.unit, units[0])
	}
	// No element reaches a thousand, so a comma can only be a spreadsheet's decimal mark.
	x, ok := parseNumber(strings.Replace(f.text, ",", ".", 1))
	if !ok {
		m.fail(f.line, "%s: want a number, not %.40q", key, f.text)
	}
	return x
}

func (m *omm) catalogNumber() int {
	f, given := m.fields["NORAD_CAT_ID"]
	n, ok := parseCatalogNumber(strings.TrimSuffix(f.text, ".0"))
	if given && !ok {
		m.fail(f.line, "NORAD_CAT_ID: want a catalogue number of up to nine digits, not %.40q", f.text)
	}
	return n
}

// epoch insists on seconds: a spreadsheet that drops them moves the satellite by up to 450 km.
func (m *omm) epoch() time.Time {
	f := m.fields["EPOCH"]
	text := strings.Replace(strings.TrimSuffix(f.text, " UTC"), " ", "T", 1)
	for _, date := range []string{"2006-01-02", "2006-002"} {
		for _, zone := range []string{"", "Z07:00", "Z0700", "Z07"} {
			if t, err := time.Parse(date+"T15:04:05"+zone, text); err == nil {
				return t.UTC()
			}
		}
	}
	m.fail(f.line, "EPOCH: want a time such as 2026-04-27T11:39:52.057152, not %.40q; if a spreadsheet rewrote it, download the file again", f.text)
	return time.Time{}
}
