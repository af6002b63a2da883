// Package strictyaml reads the YAML and JSON files that people write. It is lenient about how a
// file was saved (byte-order marks, UTF-16, CRLF) and strict about what it says: an unknown or
// repeated field is an error, and every error names the file, the line and the field.
package strictyaml

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"reflect"
	"regexp"
	"slices"
	"sort"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding/unicode"
)

// The limits of a file. Values are counted with aliases expanded, which is what stops a bomb.
const (
	maxFileBytes = 4 << 20
	maxValues    = 500_000
	maxDepth     = 64
)

// Error is a fault at one place in a file.
type Error struct {
	File string
	Line int    // 0 when not known
	Path string // such as "edges[2].to"; empty for the file as a whole
	Err  error
}

func (e *Error) Error() string {
	place := e.File
	if e.Line > 0 {
		place += fmt.Sprintf(":%d", e.Line)
	}
	for _, part := range []string{e.Path, e.Err.Error()} {
		if place != "" && part != "" {
			place += ": "
		}
		place += part
	}
	return place
}

func (e *Error) Unwrap() error { return e.Err }

// Source remembers where each field of a file stood, so that later checks can name its line.
// The zero Source knows no lines.
type Source struct {
	name  string
	lines map[string]int
}

// Line returns the line of the field at path, or else of the nearest field that encloses it.
func (s Source) Line(path string) int {
	for path != "" && s.lines[path] == 0 {
		path = path[:max(0, strings.LastIndexAny(path, ".["))]
	}
	return s.lines[path]
}

// Has reports whether the file gives the field at path.
func (s Source) Has(path string) bool { return s.lines[path] > 0 }

// Errorf returns an *Error about the field at path.
func (s Source) Errorf(path, format string, args ...any) error {
	return &Error{s.name, s.Line(path), path, fmt.Errorf(format, args...)}
}

// ReadFile is os.ReadFile, except that it stops just past 4 MiB, for Decode to refuse.
func ReadFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, maxFileBytes+1))
}

// Unmarshal fills the value that v points to from data, which came from the file called name.
// Fields that the file leaves out or empty keep their values, so v may hold defaults. Struct
// fields are named by `yaml` tags, with the options "inline" and "required", and a type that
// implements encoding.TextUnmarshaler reads itself.
func Unmarshal(name string, data []byte, v any) error {
	_, err := Decode(name, data, v)
	return err
}

// Decode is Unmarshal for callers that go on to check the values.
func Decode(name string, data []byte, v any) (Source, error) {
	d := decoder{Source: Source{name, map[string]int{}}}
	if len(data) > maxFileBytes {
		return d.Source, d.Errorf("", "the file is larger than the limit of %d MiB", maxFileBytes>>20)
	}
	text := ToUTF8(data)
	for i, line := range bytes.Split(text, []byte("\n")) {
		if !utf8.Valid(line) {
			return d.Source, &Error{name, i + 1, "", errors.New("this is not UTF-8 or UTF-16 text; save the file as UTF-8")}
		}
	}
	docs, err := parse(joinSurrogates(text))
	switch {
	case err != nil:
		return d.Source, syntaxError(name, text, err)
	case len(docs) > 1:
		return d.Source, &Error{name, docs[1].Line, "", errors.New("a second document starts here; keep one to a file")}
	case len(docs) == 0:
		docs = append(docs, &yaml.Node{Kind: yaml.MappingNode})
	}
	if err := d.measure(docs[0], 0); err != nil {
		return d.Source, err
	}
	return d.Source, d.value(docs[0], reflect.ValueOf(v).Elem(), "")
}

var tidy = strings.NewReplacer("\r\n", "\n", "\r", "\n", "\ufeff", "")

// ToUTF8 undoes what editors do when they save. UTF-16 without a mark shows in its zero bytes.
func ToUTF8(data []byte) []byte {
	if len(data) >= 2 {
		little := data[1] == 0 || data[0] == 0xff && data[1] == 0xfe
		if little || data[0] == 0 || data[0] == 0xfe && data[1] == 0xff {
			order := unicode.BigEndian
			if little {
				order = unicode.LittleEndian
			}
			if text, err := unicode.UTF16(order, unicode.IgnoreBOM).NewDecoder().Bytes(data); err == nil {
				data = text
			}
		}
	}
	return []byte(strings.TrimSuffix(tidy.Replace(string(data)), "\x1a"))
}

var escape = regexp.MustCompile(`\\u[dD][89abAB]..\\u[dD][c-fC-F]..|\\.`)

// joinSurrogates respells the pairs of escapes in which JSON writes an emoji, since YAML has none.
func joinSurrogates(text []byte) []byte {
	if !json.Valid(text) {
		return text
	}
	return escape.ReplaceAllFunc(text, func(pair []byte) []byte {
		var character string
		if len(pair) < len(`\ud800\udc00`) || json.Unmarshal(fmt.Appendf(nil, `"%s"`, pair), &character) != nil {
			return pair
		}
		return fmt.Appendf(nil, `\U%08x`, []rune(character)[0])
	})
}

// parse returns the documents that are not empty.
func parse(text []byte) (docs []*yaml.Node, err error) {
	for dec := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var doc yaml.Node
		if err := dec.Decode(&doc); errors.Is(err, io.EOF) {
			return docs, nil
		} else if err != nil {
			return nil, err
		}
		if !isNull(doc.Content[0]) {
			docs = append(docs, doc.Content[0])
		}
	}
}

var parserPrefix = regexp.MustCompile(`^yaml: (line \d+: )?`)

// syntaxError finds the first line by which the text fails as the whole does. The parser itself
// names the start of the enclosing block, which can be pages earlier.
func syntaxError(name string, text []byte, whole error) error {
	lines := bytes.SplitAfter(text, []byte("\n"))
	at := sort.Search(len(lines)-1, func(i int) bool {
		_, err := parse(bytes.Join(lines[:i+1], nil))
		return err != nil && err.Error() == whole.Error()
	})
	remedy := "check the indentation, brackets and quotes"
	if bytes.HasPrefix(bytes.TrimLeft(lines[at], " "), []byte("\t")) {
		remedy = "indent with spaces, not tabs"
	} else if i := slices.IndexFunc(lines[:at+1], func(l []byte) bool { return bytes.ContainsRune(l, '\u00a0') }); i >= 0 {
		remedy = fmt.Sprintf("line %d has a no-break space, as text copied from a web page does; retype it", i+1)
	}
	problem := parserPrefix.ReplaceAllString(whole.Error(), "")
	return &Error{name, at + 1, "", fmt.Errorf("not valid YAML or JSON (%s); %s", problem, remedy)}
}
