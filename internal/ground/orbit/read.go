package orbit

import (
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/orbitd/orbitd/pkg/strictyaml"
)

const (
	maxFileBytes  = 128 << 20 // room for the whole public catalogue
	maxTitleLines = 1000      // how far to look for the format
)

// ReadElements is ParseElements for a file.
func ReadElements(path string) ([]Elements, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxFileBytes+1))
	if err != nil {
		return nil, err
	}
	return ParseElements(path, data)
}

// ParseElements reads TLEs, or OMMs as JSON, CSV, XML or KVN, from the file called name. It returns
// each satellite's newest elements, in the order in which the file first has the satellites.
// Deep-space orbits are returned too: New refuses them.
func ParseElements(name string, data []byte) ([]Elements, error) {
	var c catalogue
	err := c.read(data)
	if err == nil {
		return c.all, nil
	}
	fault, ok := errors.AsType[*strictyaml.Error](err)
	if !ok {
		fault = &strictyaml.Error{Err: err}
	}
	fault.File = name
	return nil, fault
}

// errorAt is a fault on a line. ParseElements adds the file's name.
func errorAt(line int, format string, args ...any) error {
	return &strictyaml.Error{Line: line, Err: fmt.Errorf(format, args...)}
}

// catalogue collects the satellites of a file.
type catalogue struct {
	all   []Elements
	index map[identity]int
}

type identity struct {
	number int
	name   string
}

func (c *catalogue) read(data []byte) error {
	if len(data) > maxFileBytes {
		return fmt.Errorf("the file is larger than the limit of %d MiB; keep only the satellites that you need", maxFileBytes>>20)
	}
	// Text copied from a web page has no-break spaces.
	text := strings.ReplaceAll(string(strictyaml.ToUTF8(data)), "\u00a0", " ")
	for n, line := range numbered(text) {
		if !utf8.ValidString(line) {
			return errorAt(n, "this is not UTF-8 or UTF-16 text; unpack the file if it is compressed, or save it as UTF-8")
		}
	}
	c.index = map[identity]int{}
	if err := c.readAnyFormat(text); err != nil {
		return err
	}
	if len(c.all) == 0 {
		return noElements(text)
	}
	return nil
}

var (
	jsonStart = regexp.MustCompile(`^\s*(\[\s*([]{["]|$)|\{)`)
	kvnLine   = regexp.MustCompile(`(?i)^(CCSDS_\w+_VERS|OBJECT_NAME|EPOCH)\s*=`)
)

// readAnyFormat goes by the first line that only one format could have.
func (c *catalogue) readAnyFormat(text string) error {
	switch {
	case jsonStart.MatchString(text):
		return c.readJSON(text)
	case strings.HasPrefix(strings.TrimSpace(text), "<"):
		return c.readXML(text)
	}
	for n, line := range numbered(text) {
		if strings.HasPrefix(line, "#") || strings.HasPrefix(line, "COMMENT") {
			continue
		}
		if isTLELine(line, "1") || n > maxTitleLines {
			break
		}
		if kvnLine.MatchString(line) {
			return c.readKVN(text)
		}
		if separator, ok := csvSeparator(line); ok {
			return c.readCSV(text, n, separator)
		}
	}
	return c.readTLE(text)
}

// noElements quotes what the file has instead, which is often a server's reply.
func noElements(text string) error {
	const want = "want TLEs, or OMMs as JSON, CSV, XML or KVN"
	for n, line := range numbered(text) {
		if strings.HasPrefix(line, "No GP data found") || strings.HasPrefix(line, "NO RESULTS") {
			return errorAt(n, "the file holds no elements, only the server's reply %.60q; check the name or number that you asked for, and ask for CSV or JSON if the number is above 99999", line)
		}
		return errorAt(n, "the file holds no elements: it starts with %.60q; %s", line, want)
	}
	return errors.New("the file is empty; " + want)
}

// add keeps e, unless the file has had newer elements for the same satellite.
func (c *catalogue) add(e Elements, line int) error {
	if e.Name == "" {
		e.Name = strconv.Itoa(e.Number)
	}
	// Names change, so the number tells satellites apart. Before launch, though, many share a dummy.
	id := identity{number: e.Number}
	if e.Number == 0 || e.Number == 99999 {
		id.name = e.Name
	}
	i, seen := c.index[id]
	if !seen {
		c.index[id] = len(c.all)
		c.all = append(c.all, e)
		return nil
	}
	old := c.all[i]
	if e.Epoch.Equal(old.Epoch) && e.Name != old.Name && e.MeanAnomaly != old.MeanAnomaly {
		return errorAt(line, "%s has the number and epoch of %s, but is somewhere else; give each satellite its own number", e.Label(), old.Label())
	}
	if !e.Epoch.Before(old.Epoch) {
		c.all[i] = e
	}
	return nil
}

// numbered yields the lines that are not blank, trimmed, with their numbers.
func numbered(text string) iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		n := 0
		for line := range strings.Lines(text) {
			n++
			if line = strings.TrimSpace(line); line != "" && !yield(n, line) {
				return
			}
		}
	}
}

// parseNumber reads a decimal number, and not the other things that ParseFloat takes, such as NaN.
func parseNumber(text string) (float64, bool) {
	x, err := strconv.ParseFloat(text, 64)
	return x, err == nil && strings.Trim(text, "0123456789+-.eE") == ""
}

// parseCatalogNumber reads digits, or Alpha-5, in which a first letter stands for 10 to 33.
func parseCatalogNumber(text string) (int, bool) {
	const letters = "ABCDEFGHJKLMNPQRSTUVWXYZ" // no I or O
	if len(text) == 5 {
		if i := strings.IndexByte(letters, text[0]); i >= 0 {
			text = strconv.Itoa(10+i) + text[1:]
		}
	}
	n, err := strconv.ParseUint(text, 10, 31)
	return int(n), err == nil
}
