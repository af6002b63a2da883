package layout

import (
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/testkit/testenv"
)

// section returns the part of a page of the manual under one heading.
func section(t *testing.T, page, heading string) string {
	text, err := os.ReadFile(testenv.Checkout("docs", page))
	require.NoError(t, err)
	_, rest, found := strings.Cut(string(text), "\n## "+heading+"\n")
	require.True(t, found, "%s has no section %q", page, heading)
	body, _, _ := strings.Cut(rest, "\n## ")
	return body
}

// sources returns the text of the Go files, by the name of their folder.
func sources(t *testing.T) map[string]string {
	byFolder := map[string]string{}
	for _, top := range []string{"internal", "pkg", "test"} {
		require.NoError(t, filepath.WalkDir(testenv.Checkout(top), func(path string, _ fs.DirEntry, err error) error {
			if err != nil || filepath.Ext(path) != ".go" {
				return err
			}
			text, err := os.ReadFile(path)
			byFolder[filepath.Base(filepath.Dir(path))] += string(text)
			return err
		}))
	}
	return byFolder
}

func TestTheArchitecturePageFollowsATileByRealNames(t *testing.T) {
	code := sources(t)
	names := regexp.MustCompile("`([a-z]+)\\.(?:\\w+\\.)?(\\w+)`").FindAllStringSubmatch(section(t, "architecture.md", "One tile, from the camera to the ground"), -1)
	require.Greater(t, len(names), 20)
	for _, name := range names {
		declared := regexp.MustCompile(`(?m)^(func (\(.*?\) )?|type |\t)` + name[2] + `[(\[ ]`)
		assert.True(t, declared.MatchString(code[name[1]]), "there is no %s", name[0])
	}
}

func TestEachPromiseOfTheManualHasATest(t *testing.T) {
	rows := func(text string) map[string]string {
		cells := map[string]string{}
		for _, row := range regexp.MustCompile(`(?m)^\| (.*?) \| (.*) \|$`).FindAllStringSubmatch(text, -1)[1:] {
			cells[row[1]] = row[2]
		}
		return cells
	}
	tests, code := rows(section(t, "testing.md", "The manual's promises")), strings.Join(slices.Collect(maps.Values(sources(t))), "")
	for fault := range rows(section(t, "operating.md", "When things go wrong")) {
		names := regexp.MustCompile(`Test\w+`).FindAllString(tests[fault], -1)
		assert.NotEmpty(t, names, "docs/testing.md names no test for %q", fault)
		for _, name := range names {
			assert.True(t, strings.Contains(code, "func "+name+"("), "there is no %s", name)
		}
	}
}
