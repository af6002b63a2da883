package strictyaml

import (
	"fmt"
	"slices"
	"strings"
)

// Suggest returns the remedy for a name that is none of the known ones: the nearest of them if
// it looks like a slip, and otherwise the choice.
func Suggest(name string, known []string) string {
	const mostListed = 16
	known = slices.Sorted(slices.Values(known))
	nearest, least := "", min(len(name)/3, 2)+2
	for _, k := range known {
		if n := distance(strings.ToLower(name), strings.ToLower(k)); n < min(least, len(name)) {
			nearest, least = k, n
		}
	}
	switch {
	case nearest != "":
		return fmt.Sprintf("did you mean %q?", nearest)
	case len(known) == 0:
		return "none is defined"
	case len(known) > mostListed:
		known = append(known[:mostListed], "...")
	}
	return "choose from " + strings.Join(known, ", ")
}

// distance is Levenshtein's.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
