package config

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/orbitd/orbitd/pkg/strictyaml"
)

// Salvage is Load for commands that only need to find a daemon, which runs on while its file is
// badly edited. Of an invalid file it tells the fault, and returns what it can read of Satellite,
// Key, Listen, StateDir and Runtime. The first three may then be empty.
func Salvage(path string, warnings io.Writer) (*Config, error) {
	c, err := Load(path)
	if !errors.As(err, new(*strictyaml.Error)) {
		return c, err
	}
	fmt.Fprintf(warnings, "Warning: a daemon cannot start from this configuration: %v\n", err)
	data, err := strictyaml.ReadFile(path)
	if err != nil {
		return nil, err
	}

	found := Default()
	settings := map[string]*string{
		"satellite": &found.Satellite, "key": &found.Key, "listen": &found.Listen,
		"state_dir": &found.StateDir, "runtime": &found.Runtime,
	}
	take := func(text string) (parsed bool) {
		var fields map[string]yaml.Node
		parsed = yaml.Unmarshal([]byte(text), &fields) == nil
		for name, field := range fields {
			if into := settings[name]; into != nil {
				_ = field.Decode(into) // what is not text is left out
			}
		}
		return parsed
	}
	if text := string(strictyaml.ToUTF8(data)); !take(text) {
		for line := range strings.Lines(text) {
			if line[0] != ' ' && line[0] != '\t' { // an indented key or listen is another setting
				take(line)
			}
		}
	}
	if checkAddress(found.Listen) != nil {
		found.Listen = ""
	}
	dir, err := filepath.Abs(filepath.Dir(path))
	if err != nil {
		return nil, err
	}
	found.resolve(dir)
	return &found, nil
}
