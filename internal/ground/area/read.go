package area

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"github.com/orbitd/orbitd/pkg/strictyaml"
)

const maxFileBytes = 32 << 20

// Read reads a GeoJSON file. A fault in it is a *strictyaml.Error.
func Read(path string) (*Area, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxFileBytes+1))
	if err != nil {
		return nil, err
	}
	return Parse(path, data)
}

// Parse is Read for the content of the file called name.
func Parse(name string, data []byte) (*Area, error) {
	if len(data) > maxFileBytes {
		return nil, &strictyaml.Error{File: name, Err: fmt.Errorf(
			"the file is larger than the limit of %d MiB; simplify it, as with `ogr2ogr -simplify 0.01`", maxFileBytes>>20)}
	}
	text := strictyaml.ToUTF8(data)
	var value any
	if err := json.Unmarshal(text, &value); err != nil {
		fault := &strictyaml.Error{File: name, Err: fmt.Errorf(
			"not valid JSON (%w); an area is one GeoJSON object, which `ogr2ogr -f GeoJSON` makes from other formats", err)}
		if !utf8.Valid(text) { // which does no harm in a name, unless it breaks the JSON
			fault.Err = errors.New("this is not UTF-8 or UTF-16 text; convert it with `ogr2ogr -f GeoJSON`, or save it as UTF-8")
		}
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
			fault.Line = lineAt(text, syntax.Offset-1)
		}
		return nil, fault
	}
	a, err := New(value)
	if fault, ok := errors.AsType[*strictyaml.Error](err); ok {
		fault.File, fault.Line = name, lineOf(text, fault.Path)
	}
	return a, err
}

func lineAt(text []byte, offset int64) int {
	return 1 + bytes.Count(text[:max(offset, 0)], []byte("\n"))
}

// lineOf returns the line on which the value at a path starts, in valid JSON.
func lineOf(text []byte, path string) int {
	d := json.NewDecoder(bytes.NewReader(text))
	opening, _ := d.Token()
	offset := d.InputOffset()
	for _, step := range strings.FieldsFunc(path, func(r rune) bool { return strings.ContainsRune(".[]", r) }) {
		if !seek(d, opening == json.Delim('{'), step) {
			break
		}
		opening, _ = d.Token()
		offset = d.InputOffset()
	}
	return lineAt(text, offset)
}

// seek moves to a member of the object or list that d has just opened.
func seek(d *json.Decoder, isObject bool, member string) bool {
	for i := 0; d.More(); i++ {
		var name any = i
		if isObject {
			name, _ = d.Token()
		}
		if fmt.Sprint(name) == member {
			return true
		}
		if d.Decode(new(json.RawMessage)) != nil {
			break
		}
	}
	return false
}
