package truth

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

// Pictures holds a picture for each of some functions.
type Pictures map[string]*Picture

// Parse reads arguments of the form FUNCTION=PICTURE, for a mission with the given functions. It
// returns the pictures' paths by function.
func Parse(args, functions []string) (map[string]string, error) {
	paths := map[string]string{}
	for _, arg := range args {
		name, path, _ := strings.Cut(arg, "=")
		switch {
		case name == "" || path == "":
			return nil, fmt.Errorf("--truth %q: want FUNCTION=PICTURE, such as cloud=clear.png", arg)
		case !slices.Contains(functions, name):
			return nil, fmt.Errorf("--truth %q: the mission has no function %q; %s", arg, name, strictyaml.Suggest(name, functions))
		case paths[name] != "":
			return nil, fmt.Errorf("--truth %q: %s has a picture already; give each function one", arg, name)
		}
		paths[name] = path
	}
	return paths, nil
}

// LoadAll reads the pictures that Parse found.
func LoadAll(paths map[string]string) (Pictures, error) {
	pictures := Pictures{}
	for _, name := range slices.Sorted(maps.Keys(paths)) {
		picture, err := load(paths[name])
		if err != nil {
			return nil, fmt.Errorf("--truth for %s: %w", name, err)
		}
		pictures[name] = picture
	}
	return pictures, nil
}

// Over returns each function's answers for the frames of a plan, but for the first few that warm it up.
func (pictures Pictures) Over(p *planio.Plan, warmUp int64) (map[string]*Answers, error) {
	answers := map[string]*Answers{}
	for _, name := range slices.Sorted(maps.Keys(pictures)) {
		a := newAnswers(p, warmUp)
		read := a.readStrip
		if p.Orbit != nil {
			read = a.readEarth
		}
		if err := read(pictures[name], p); err != nil {
			return nil, fmt.Errorf("--truth for %s: %w", name, err)
		}
		answers[name] = a
	}
	return answers, nil
}
