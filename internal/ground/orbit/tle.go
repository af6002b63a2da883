package orbit

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// tleColumns is the length of a line without its checksum, which some sources leave out.
const tleColumns = 68

// tleLine is one of the two lines. It keeps the first error in its fields.
type tleLine struct {
	n    int
	text string
	err  error
}

// isTLELine tells the line from a name that starts with the same digit.
func isTLELine(text, digit string) bool {
	return strings.HasPrefix(text, digit+" ") && (len(text) > 30 || strings.Trim(text[2:min(7, len(text))], " 0123456789") == "")
}

// readTLE reads pairs of lines, each with or without a name above it.
func (c *catalogue) readTLE(text string) error {
	var name, first tleLine
	for n, text := range numbered(text) {
		line := tleLine{n: n, text: text}
		switch {
		case strings.HasPrefix(text, "#"):
		case first.n > 0 && isTLELine(text, "2"):
			e, err := parseTLE(name.text, &first, &line)
			if err != nil {
				return err
			}
			if err := c.add(e, first.n); err != nil {
				return err
			}
			name, first = tleLine{}, tleLine{}
		case first.n > 0:
			return errorAt(n, "want line 2 of the TLE that starts on line %d, not %.40q; copy both lines again", first.n, text)
		case isTLELine(text, "1"):
			first = line
		case isTLELine(text, "2"):
			return errorAt(n, "line 2 of a TLE has no line 1 before it; copy both lines again")
		case name.n > 0 && len(c.all) > 0:
			return errorAt(name.n, "%.40q has no TLE after it; add its two lines, or start a comment with #", name.text)
		default: // a name, which replaces any title at the top of the file
			name = line
		}
	}
	switch {
	case first.n > 0:
		return errorAt(first.n, "the file is cut short: line 2 of this TLE is missing; download it again")
	case name.n > 0 && len(c.all) > 0:
		return errorAt(name.n, "the file is cut short: %.40q has no TLE after it; download it again", name.text)
	}
	return nil
}

func parseTLE(name string, first, second *tleLine) (Elements, error) {
	if err := first.checkLayout(9, 18, 33, 44, 53, 62, 64); err != nil {
		return Elements{}, err
	}
	if err := second.checkLayout(8, 17, 26, 34, 43, 52); err != nil {
		return Elements{}, err
	}
	e := Elements{
		Name:         strings.TrimSpace(strings.TrimPrefix(name, "0 ")),
		Number:       first.catalogNumber(),
		Epoch:        first.epoch(),
		BStar:        first.exponential(54, 61, "the drag term"),
		Inclination:  second.number(9, 16, "the inclination"),
		Node:         second.number(18, 25, "the ascending node"),
		Eccentricity: second.fraction(27, 33, "the eccentricity"),
		Perigee:      second.number(35, 42, "the argument of perigee"),
		MeanAnomaly:  second.number(44, 51, "the mean anomaly"),
		MeanMotion:   second.number(53, 63, "the mean motion"),
	}
	other := second.catalogNumber()
	if err := cmp.Or(first.err, second.err); err != nil {
		return e, err
	}
	if other != e.Number {
		return e, errorAt(second.n, "the lines are of different satellites: line 1 has catalogue number %d and line 2 has %d; copy both lines again", e.Number, other)
	}
	if err := checkEphemerisType(first.columns(63, 63)); err != nil {
		return e, errorAt(first.n, "%s: %w", e.Label(), err)
	}
	if fault, ok := errors.AsType[*rangeError](e.validate()); ok {
		if fault.key == "BSTAR" || fault.key == "OBJECT_NAME" {
			return e, errorAt(first.n, "%w", fault)
		}
		return e, errorAt(second.n, "%w", fault)
	}
	return e, nil
}

// checkEphemerisType refuses elements that look like SGP4's, and were fitted with another model.
func checkEphemerisType(kind string) error {
	switch kind {
	case "", "0", "1", "2", "3":
		return nil
	case "4":
		return errors.New("ephemeris type 4 means SGP4-XP, which orbitd does not have; get SGP4 elements (type 0)")
	}
	return fmt.Errorf("ephemeris type %.20q is not SGP4; get SGP4 elements (type 0)", kind)
}

// checkLayout checks the length, the columns that must be blank, and the checksum.
func (l *tleLine) checkLayout(blanks ...int) error {
	const remedy = "a TLE has fixed columns, so copy it again as plain text, keeping every space"
	if len(l.text) < tleColumns {
		return errorAt(l.n, "the line has %d characters, not 69: spaces were collapsed or it is cut short; %s", len(l.text), remedy)
	}
	for _, column := range blanks {
		if l.text[column-1] != ' ' {
			return errorAt(l.n, "column %d should be a space; %s", column, remedy)
		}
	}
	if len(l.text) == tleColumns {
		return nil
	}
	// Some programs add fields of their own, after a space.
	if rest := l.text[tleColumns+1:]; rest != "" && rest[0] != ' ' && rest[0] != '\t' {
		return errorAt(l.n, "the line has %d characters, not 69; %s", len(l.text), remedy)
	}
	if got, want := l.text[tleColumns], checksum(l.text[:tleColumns]); got != want && got != ' ' {
		return errorAt(l.n, "the checksum is %q but the line adds up to %q, so it was changed or damaged; download it again", got, want)
	}
	return nil
}

// checksum is the last digit of the sum of the digits, with a minus sign counting as 1.
func checksum(text string) byte {
	sum := strings.Count(text, "-")
	for _, c := range []byte(text) {
		if c >= '0' && c <= '9' {
			sum += int(c - '0')
		}
	}
	return byte('0' + sum%10)
}

// columns counts from 1 and includes both ends, as descriptions of the format do.
func (l *tleLine) columns(from, to int) string { return strings.TrimSpace(l.text[from-1 : to]) }

func (l *tleLine) require(ok bool, from, to int, what string) {
	if !ok && l.err == nil {
		l.err = errorAt(l.n, "want %s in columns %d to %d, not %q", what, from, to, l.columns(from, to))
	}
}

func (l *tleLine) catalogNumber() int {
	n, ok := parseCatalogNumber(l.columns(3, 7))
	l.require(ok, 3, 7, "a catalogue number")
	return n
}

func (l *tleLine) number(from, to int, what string) float64 {
	x, ok := parseNumber(l.columns(from, to))
	l.require(ok, from, to, what)
	return x
}

// fraction reads digits that have an unwritten point before them.
func (l *tleLine) fraction(from, to int, what string) float64 {
	digits := strings.ReplaceAll(l.text[from-1:to], " ", "0")
	x, ok := parseNumber("." + digits)
	l.require(ok, from, to, what)
	return x
}

// exponential reads "-12345-4" as -0.12345e-4. An exponent of two digits, as in "12345-10", takes the sign's place.
func (l *tleLine) exponential(from, to int, what string) float64 {
	field := strings.ReplaceAll(l.text[from-1:to], " ", "0")
	sign, digits, exponent := field[:1], field[1:6], field[6:]
	if field[5] == '-' {
		sign, digits, exponent = "", field[:5], field[5:]
	}
	x, ok := parseNumber(sign + "." + digits + "e" + exponent)
	l.require(ok && !strings.ContainsAny(sign, "123456789"), from, to, what)
	return x
}

// epoch reads a year from 1957 to 2056, and a day that is 1.0 as the year starts.
func (l *tleLine) epoch() time.Time {
	year, err := strconv.ParseUint(l.columns(19, 20), 10, 8)
	day, ok := parseNumber(l.columns(21, 32))
	l.require(err == nil && ok && within(day, 0, 367), 19, 32, "a year and a day of the year")
	newYear := time.Date(1957+(int(year)+43)%100, 1, 1, 0, 0, 0, 0, time.UTC)
	return newYear.Add(time.Duration(math.Round((day-1)*secondsPerDay*1e6)) * time.Microsecond)
}
