package strictyaml

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestFileOrValue(t *testing.T) {
	var got struct {
		Named  FileOr[[]board]
		Listed FileOr[[]board]
		Loose  FileOr[map[string]any]
	}
	text := "named: boards.yaml\nlisted: [{cores: 2}]\nloose: {a: [1, -2.5, '3'], b: {c: true, d: null}}\n"
	require.NoError(t, Unmarshal("f", []byte(text), &got))
	assert.Equal(t, "boards.yaml", got.Named.Written())
	assert.Equal(t, []board{{Cores: 2}}, got.Listed.Written())
	assert.Equal(t, map[string]any{"a": []any{1.0, -2.5, "3"}, "b": map[string]any{"c": true, "d": nil}}, got.Loose.Value)

	assert.ErrorContains(t, Unmarshal("f", []byte("listed:\n- {corse: 2}"), &got), "f:2: listed[0].corse: unknown field")
	assert.ErrorContains(t, Unmarshal("f", []byte("loose:\n  a: [.nan]"), &got), "f:2: loose.a[0]: want a plain number")
}

func TestLengths(t *testing.T) {
	for text, want := range map[string]Length{"5m": 5, "1 km": 1000, "30cm": 0.3, "70 CM": 0.7, "2.5 metres": 2.5, "0m": 0} {
		var got, again Length
		require.NoError(t, got.UnmarshalText([]byte(text)), text)
		assert.Equal(t, want, got, text)
		require.NoError(t, again.UnmarshalText([]byte(got.String())))
		assert.Equal(t, want, again, text)
	}
	for text, want := range map[string]string{"5": "needs a unit", "5min": "wrong unit", "-1m": "negative", "1,5km": "a number and a unit"} {
		assert.ErrorContains(t, new(Length).UnmarshalText([]byte(text)), want)
	}
}
