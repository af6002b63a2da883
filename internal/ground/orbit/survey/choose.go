package survey

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/orbitd/orbitd/internal/ground/orbit"
	"github.com/orbitd/orbitd/internal/term"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

// Choose returns the satellites with the given names or catalogue numbers, in that order.
// With none given, it returns all.
func Choose(all []orbit.Elements, wanted []string) ([]orbit.Elements, error) {
	if len(wanted) == 0 {
		return all, nil
	}
	var chosen []orbit.Elements
	for _, name := range wanted {
		e, err := find(all, strings.TrimSpace(name))
		if err != nil {
			return nil, err
		}
		if slices.Contains(chosen, e) {
			return nil, fmt.Errorf("%s is chosen twice", e.Label())
		}
		chosen = append(chosen, e)
	}
	return chosen, nil
}

func find(all []orbit.Elements, name string) (orbit.Elements, error) {
	var found []orbit.Elements
	var names []string
	for _, e := range all {
		if e.IsCalled(name) {
			found = append(found, e)
		}
		names = append(names, term.Plain(e.Name))
	}
	switch len(found) {
	case 0:
		return orbit.Elements{}, fmt.Errorf("no satellite has the name or number %q; %.200s", name, strictyaml.Suggest(name, names))
	case 1:
		return found[0], nil
	}
	return orbit.Elements{}, fmt.Errorf("%q could be %s or %s; give a number or name that is not shared", name, found[0].Label(), found[1].Label())
}

// DefaultStart is the first whole hour after the newest epoch.
func DefaultStart(elements []orbit.Elements) time.Time {
	newest := slices.MaxFunc(elements, func(a, b orbit.Elements) int { return a.Epoch.Compare(b.Epoch) })
	return newest.Epoch.Truncate(time.Hour).Add(time.Hour)
}
