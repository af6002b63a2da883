package deploy_test

import (
	"maps"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"github.com/orbitd/orbitd/internal/config"
)

const configFile = "deploy/systemd/orbitd.yaml"

// uncomment switches on the settings that show a default and, if asked, the examples.
func uncomment(text string, examples bool) string {
	return regexp.MustCompile(`(?m)^ *#[^#\n].*$`).ReplaceAllStringFunc(text, func(line string) string {
		if strings.HasSuffix(line, "# example") && !examples {
			return line
		}
		return strings.Replace(line, "#", "", 1)
	})
}

// settings lists the dotted names of a struct's YAML fields.
func settings(t reflect.Type, prefix string) (names []string) {
	for field := range t.Fields() {
		name, _, _ := strings.Cut(field.Tag.Get("yaml"), ",")
		inner := field.Type
		if inner.Kind() == reflect.Pointer {
			inner = inner.Elem()
		}
		if inner.Kind() == reflect.Struct {
			names = append(names, settings(inner, prefix+name+".")...)
		} else {
			names = append(names, prefix+name)
		}
	}
	return names
}

// leaves lists the dotted names of a YAML document's values.
func leaves(document map[string]any, prefix string) (names []string) {
	for _, name := range slices.Sorted(maps.Keys(document)) {
		if inner, ok := document[name].(map[string]any); ok {
			names = append(names, leaves(inner, prefix+name+".")...)
		} else {
			names = append(names, prefix+name)
		}
	}
	return names
}

func TestConfigurationShowsEverySetting(t *testing.T) {
	var document map[string]any
	require.NoError(t, yaml.Unmarshal([]byte(uncomment(shipped(t, configFile), true)), &document))
	assert.ElementsMatch(t, settings(reflect.TypeFor[config.Config](), ""), leaves(document, ""), "A is the struct, and B is %s", configFile)
}

func TestConfigurationShowsTheDefaults(t *testing.T) {
	dir, text := t.TempDir(), shipped(t, configFile)
	want := config.Default()
	want.Constellation, want.Satellite, want.Frames.Spool = "flood", "sat-1", "/var/spool/orbitd"
	want.Key, want.Trust = filepath.Join(dir, "satellite.key"), []string{filepath.Join(dir, "ground.pub")}

	for name, text := range map[string]string{"as shipped": text, "with the defaults switched on": uncomment(text, false)} {
		got, err := config.Load(write(t, filepath.Join(dir, "orbitd.yaml"), text))
		require.NoError(t, err, name)
		assert.Equal(t, want, *got, name)
	}
}

func TestConfigurationExamplesAreValid(t *testing.T) {
	text := strings.Replace(uncomment(shipped(t, configFile), true), "  spool:", "  #spool:", 1) // replay takes its place
	got, err := config.Load(write(t, filepath.Join(t.TempDir(), "orbitd.yaml"), text))
	require.NoError(t, err)
	assert.NotNil(t, got.Neighbours.Behind)
}

func TestManualsConfigurationIsValid(t *testing.T) {
	example := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindStringSubmatch(shipped(t, "docs/install.md"))
	require.NotNil(t, example)
	_, err := config.Load(write(t, filepath.Join(t.TempDir(), "orbitd.yaml"), example[1]))
	assert.NoError(t, err)
}
