package strictyaml

import (
	"encoding"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"
)

type board struct {
	Cores float64 `yaml:"cores,required"`
	Power Watts   `yaml:"power"`
}

type file struct {
	Name     string           `yaml:"name"`
	Deadline Duration         `yaml:"deadline"`
	Grid     [2]int           `yaml:"grid"`
	Lend     *bool            `yaml:"lend"`
	Boards   map[string]board `yaml:"boards"`
	Spares   []board          `yaml:"spares"`
}

const clean = `name: café
deadline: 5s
grid: [10, 010]
boards:
  a: &a {cores: 4, power: 7W}
  b: {<<: *a, cores: 2}
`

func TestReadsAFileHoweverItWasSaved(t *testing.T) {
	utf16 := func(order unicode.Endianness, bom unicode.BOMPolicy) string {
		s, err := unicode.UTF16(order, bom).NewEncoder().String(clean)
		require.NoError(t, err)
		return s
	}
	want := file{Name: "café", Deadline: Duration(5 * time.Second), Grid: [2]int{10, 10},
		Boards: map[string]board{"a": {4, 7}, "b": {2, 7}}}
	for name, text := range map[string]string{
		"clean":            clean,
		"mark":             "\ufeff" + clean,
		"CRLF":             strings.ReplaceAll(clean, "\n", "\r\n"),
		"CR":               strings.ReplaceAll(clean, "\n", "\r"),
		"document markers": "---\n" + clean + "---\n",
		"UTF-16LE":         utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":         utf16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16 unmarked":  utf16(unicode.LittleEndian, unicode.IgnoreBOM),
		"JSON with tabs": "{\n\t\"name\": \"caf\\u00e9\",\n\t\"deadline\":\"5 s\", \"grid\":[10,10.0], \"lend\": null,\n" +
			`"boards":{"a":{"cores":4,"power":"7 W"},"b":{"cores":2,"power":"7000mW"}}}`,
	} {
		var got file
		require.NoError(t, Unmarshal("f", []byte(text), &got), name)
		assert.Equal(t, want, got, name)
	}
}

func TestErrorsNameTheLineAndField(t *testing.T) {
	bomb := "a0: &a0 [x, x]\n"
	for i := range 40 {
		bomb += fmt.Sprintf("a%d: &a%d [*a%d, *a%d]\n", i+1, i+1, i, i)
	}
	for _, c := range [][2]string{
		{"name: a\ndeadlin: 5s", `f:2: deadlin: unknown field; did you mean "deadline"?`},
		{"spares:\n- {cores: 1, colour: red}", "f:2: spares[0].colour: unknown field; "},
		{"name: a\n\nname: b", "f:3: name: repeated: it is already on line 1"},
		{"deadline: 5", "f:1: deadline: 5 needs a unit"},
		{"deadline: 5W", `f:1: deadline: "5W" has the wrong unit`},
		{"deadline: -5s", "is negative"},
		{"grid: [1, 2, 3]", "f:1: grid: want a list of 2 values, not 3"},
		{"grid: [1, 2.5]", `f:1: grid[1]: want a whole number, not "2.5"`},
		{"lend: perhaps", "want true or false"},
		{"boards:\n  a:\n    power: 7W", "f:2: boards.a.cores: missing"},
		{"boards: {a: {cores: NaN}}", "want a plain number"},
		{"boards: [a]", "want fields written as name: value, not a list"},
		{"boards:\n  a:\n    cores: 1\n  b:\n    cores: 1\n   power: 1W\nname: x", "f:6: not valid YAML"},
		{"name: a\nboards:\n\ta: 1\n", "indent with spaces"},
		{"name:\u00a0a\ndeadline: 5s", "line 1 has a no-break space"},
		{"name: a\n---\nname: b", "f:3: a second document"},
		{"grid: [1, 1]\nname: caf\xe9", "f:2: this is not UTF-8"},
		{"spares: &s [*s]", "nested deeper"},
		{bomb, "passes the limit of 500000 values"},
		{strings.Repeat("#", maxFileBytes+1), "limit of 4 MiB"},
	} {
		err := Unmarshal("f", []byte(c[0]), new(file))
		assert.ErrorContains(t, err, c[1])
		assert.ErrorAs(t, err, new(*Error))
	}
}

func TestSourceFindsLinesAndDefaultsSurvive(t *testing.T) {
	got := file{Spares: []board{{Cores: 1}}}
	source, err := Decode("f", []byte(clean+"spares:\n"), &got)
	require.NoError(t, err)
	assert.Len(t, got.Spares, 1)
	assert.EqualError(t, source.Errorf("boards.b.absent", "no"), "f:6: boards.b.absent: no")
	assert.EqualError(t, Source{}.Errorf("name", "no"), "name: no")
}

func TestQuantities(t *testing.T) {
	type quantity interface {
		encoding.TextUnmarshaler
		fmt.Stringer
	}
	for _, c := range []struct {
		q         quantity
		good, bad []string // the first good one is how it is written back
	}{
		{new(BitRate), []string{"5kbps", "5 Kbps", "5kbit", "5 kbit/s", "5000bps", "0.005Mbps"}, []string{"5000", "5kB/s", "0.1bps"}},
		{new(Bytes), []string{"1536MiB", "1.5 GiB", "1.5Gi", "1536\u00a0mib"}, []string{"7", "7G", "1e30GiB", "1,5GiB"}},
		{new(Duration), []string{"1m30s", "90 s", "1.5min", "90 seconds", "1m 30s"}, []string{"90", "soon", "1 5s", ""}},
		{new(Watts), []string{"7W", "7 W", "7w", "7000 mW"}, []string{"7", "7V"}},
	} {
		for _, text := range c.good {
			require.NoError(t, c.q.UnmarshalText([]byte(text)))
			assert.Equal(t, c.good[0], c.q.String(), text)
		}
		for _, text := range c.bad {
			assert.Error(t, c.q.UnmarshalText([]byte(text)), text)
		}
	}
}

func FuzzUnmarshal(f *testing.F) {
	f.Add([]byte(clean))
	f.Fuzz(func(t *testing.T, data []byte) {
		if err := Unmarshal("f", data, new(file)); err != nil {
			require.ErrorAs(t, err, new(*Error))
		}
	})
}

func TestAnEmojiEscapedAsJSONDoes(t *testing.T) {
	var got file
	require.NoError(t, Unmarshal("f", []byte(`{"name": "\ud83d\udef0 \\ud83d\\udef0"}`), &got))
	assert.Equal(t, "\U0001F6F0 "+`\ud83d\udef0`, got.Name)
}
