package orbit

import (
	"encoding/csv"
	"encoding/json"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/orbitd/orbitd/internal/term"
)

// readKVN reads lines of KEY = value [unit].
func (c *catalogue) readKVN(text string) error {
	var m *omm
	var opener string // the file's first key, with which every message starts
	for n, line := range numbered(text) {
		if strings.HasPrefix(line, "COMMENT") || strings.HasPrefix(line, "#") {
			continue
		}
		name, value, ok := strings.Cut(line, "=")
		if !ok {
			return errorAt(n, "want KEY = value or a COMMENT, not %.40q", line)
		}
		key, _ := ommKey(name)
		if m == nil {
			m, opener = newOMM(n), key
		} else if key == opener {
			if err := c.addOMM(m); err != nil {
				return err
			}
			m = newOMM(n)
		}
		f := ommField{line: n, text: value}
		if number, unit, ok := strings.Cut(value, "["); ok && key != "OBJECT_NAME" {
			f.text, f.unit = number, strings.TrimSpace(strings.TrimSuffix(unit, "]"))
		}
		m.set(key, f)
	}
	if m == nil {
		return nil
	}
	return c.addOMM(m)
}

// csvSeparator returns what parts the columns, if the line is the header of a table of OMMs.
func csvSeparator(line string) (rune, bool) {
	for _, separator := range ",;\t|" {
		known := 0
		for name := range strings.SplitSeq(line, string(separator)) {
			if _, matters := ommKey(strings.Trim(name, `" `)); matters {
				known++
			}
		}
		if known >= 2 {
			return separator, true
		}
	}
	return 0, false
}

// readCSV reads a table whose header is on the given line. What is above that is a title.
func (c *catalogue) readCSV(text string, headerLine int, separator rune) error {
	above := headerLine - 1
	r := csv.NewReader(strings.NewReader(strings.SplitN(text, "\n", headerLine)[above]))
	r.Comma, r.Comment, r.FieldsPerRecord = separator, '#', -1
	r.TrimLeadingSpace = separator != '\t'
	var header []string
	for {
		row, err := r.Read()
		if fault, ok := errors.AsType[*csv.ParseError](err); ok {
			return errorAt(above+fault.StartLine, "not valid CSV (%w); check the quotes", fault.Err)
		} else if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		line, _ := r.FieldPos(0)
		line += above
		switch {
		case isBlank(row):
		case header == nil || slices.Equal(row, header): // files that were joined repeat it
			header = row
		case len(row) < len(header) && !isBlank(header[len(row):]), len(row) > len(header) && !isBlank(row[len(header):]):
			return errorAt(line, "the row has %s and the header has %d; it is cut short, or a value needs quotes", term.Count(len(row), "column"), len(header))
		default:
			m := newOMM(line)
			for i := range min(len(row), len(header)) {
				m.set(header[i], ommField{line: line, text: row[i]})
			}
			if err := c.addOMM(m); err != nil {
				return err
			}
		}
	}
}

func isBlank(cells []string) bool { return strings.TrimSpace(strings.Join(cells, "")) == "" }

// readXML reads each omm element, at any depth and in any namespace.
func (c *catalogue) readXML(text string) error {
	d := xml.NewDecoder(strings.NewReader(text))
	// Whatever the file declares, it is UTF-8 by now.
	d.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	var m *omm
	for {
		token, err := d.Token()
		if errors.Is(err, io.EOF) {
			return nil
		}
		line, _ := d.InputPos()
		switch tag := token.(type) {
		case xml.StartElement:
			key, matters := ommKey(tag.Name.Local)
			switch {
			case key == "HTML":
				return errorAt(line, "this is a web page, not elements; download the data itself, after logging in if the site asks")
			case key == "OMM":
				m = newOMM(line)
			case matters && m != nil:
				var value struct {
					Text string `xml:",chardata"`
					Unit string `xml:"units,attr"`
				}
				err = d.DecodeElement(&value, &tag)
				m.set(key, ommField{line, value.Text, value.Unit})
			}
		case xml.EndElement:
			if m != nil && strings.EqualFold(tag.Name.Local, "omm") {
				if err := c.addOMM(m); err != nil {
					return err
				}
				m = nil
			}
		}
		if err != nil {
			return errorAt(line, "not valid XML (%s); if the file is cut short, download it again", term.Plain(err.Error()))
		}
	}
}

// jsonReader is a decoder that knows its line.
type jsonReader struct {
	*json.Decoder
	text            string
	counted, breaks int
}

func (r *jsonReader) line() int {
	offset := int(r.InputOffset())
	r.breaks += strings.Count(r.text[r.counted:offset], "\n")
	r.counted = offset
	return r.breaks + 1
}

func (r *jsonReader) invalid(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errorAt(r.line(), "the JSON is cut short; download it again")
	}
	return errorAt(r.line(), "not valid JSON (%w); check the commas, brackets and quotes", err)
}

// readJSON reads objects, alone or in lists.
func (c *catalogue) readJSON(text string) error {
	r := jsonReader{Decoder: json.NewDecoder(strings.NewReader(text)), text: text}
	r.UseNumber()
	inList := false
	for {
		token, err := r.Token()
		switch {
		case errors.Is(err, io.EOF) && !inList:
			return nil
		case err != nil:
			return r.invalid(err)
		case token == json.Delim('[') && !inList, token == json.Delim(']'):
			inList = !inList
		case token == json.Delim('{'):
			m, err := r.object()
			if err != nil {
				return err
			}
			if err := c.addOMM(m); err != nil {
				return err
			}
		default:
			return errorAt(r.line(), "want an object with the fields of an OMM, or a list of them")
		}
	}
}

// object reads the rest of an object whose brace has been read.
func (r *jsonReader) object() (*omm, error) {
	m := newOMM(r.line())
	for r.More() {
		token, err := r.Token()
		if err != nil {
			return nil, r.invalid(err)
		}
		name, _ := token.(string)
		line := r.line()
		var value any
		if err := r.Decode(&value); err != nil {
			return nil, r.invalid(err)
		}
		if name == "error" && value != nil { // as Space-Track answers
			return nil, errorAt(line, "the file holds no elements, only the server's error %.100q; download it again", fmt.Sprint(value))
		}
		if value != nil {
			m.set(name, ommField{line: line, text: fmt.Sprint(value)})
		}
	}
	if _, err := r.Token(); err != nil {
		return nil, r.invalid(err)
	}
	return m, nil
}
