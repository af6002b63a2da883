//go:build api || long

package release

import (
	"cmp"
	"go/types"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/exp/apidiff"

	"github.com/orbitd/orbitd/internal/testkit/testenv"
)

// harmless lists, word for word, the changes that apidiff calls incompatible although no program
// outside the module can depend on them. Each needs its reason.
var harmless = []string{
	// The type is unexported and appears only in Option, a func(*settings). No exported function
	// returns one, so a caller has no two to compare.
	"pkg/sensing: settings: old is comparable, new is not",
}

func TestTheGoAPIOfEachReleaseIsKept(t *testing.T) {
	t.Parallel()
	eachRelease(t, func(t *testing.T, source string) {
		released := publicAPI(t, source)
		require.Contains(t, released, module+"/pkg/planner")
		require.Contains(t, released, module+"/examples/flood")
		for _, change := range incompatibleChanges(released, publicAPI(t, testenv.Checkout())) {
			if !slices.Contains(harmless, change) {
				t.Error(change)
			}
		}
	})
}

// publicAPI returns the packages that other programs may import, apart from test support such as durabletest.
func publicAPI(t *testing.T, dir string) map[string]*types.Package {
	var paths []string
	for _, p := range goList(t, dir, "./...") {
		private := strings.Contains(p.ImportPath+"/", "/internal/") || p.Name == "main"
		forTests := strings.HasPrefix(p.ImportPath, module+"/test/") || strings.HasSuffix(p.Name, "test") || len(p.GoFiles) == 0
		if !private && !forTests {
			paths = append(paths, p.ImportPath)
		}
	}
	return load(t, dir, paths...)
}

// incompatibleChanges lists what would stop a program written against released from compiling.
func incompatibleChanges(released, today map[string]*types.Package) (changes []string) {
	for path, old := range released {
		name := strings.TrimPrefix(path, module+"/")
		if today[path] == nil {
			changes = append(changes, name+": package removed")
			continue
		}
		for _, change := range apidiff.Changes(old, today[path]).Changes {
			if !change.Compatible {
				changes = append(changes, name+": "+change.Message)
			}
		}
	}
	slices.Sort(changes)
	return changes
}

func TestATypeBehindAnAliasIsJudgedByItsContents(t *testing.T) {
	t.Parallel()
	const (
		declarations = `type Mission struct{ Frame Frame }; type Frame struct{ Tiles int }; func (*Mission) Check() error { return nil }`
		aliases      = `import "` + module + `/pkg/p/internal/model"; type Mission = model.Mission; type Frame = model.Frame`
		user         = `import "` + module + `/pkg/p"; func Fly(*p.Mission) {}`
	)
	inPlace := apiOf(t, map[string]string{"pkg/p": declarations, "pkg/q": user})
	moved := func(from, to string) map[string]*types.Package {
		return apiOf(t, map[string]string{"pkg/p": aliases, "pkg/p/internal/model": strings.Replace(declarations, from, to, 1), "pkg/q": user})
	}
	movedOnly := moved("", "")
	assert.Empty(t, incompatibleChanges(inPlace, movedOnly))
	assert.Empty(t, incompatibleChanges(inPlace, moved("Tiles int", "Tiles, Bands int")))
	assert.Equal(t, []string{"pkg/p: (*Mission).Check: removed"}, incompatibleChanges(inPlace, moved("Check", "Validate")))
	assert.Equal(t, []string{"pkg/p: Frame.Tiles: changed from int to int64"}, incompatibleChanges(inPlace, moved("Tiles int", "Tiles int64")))
	assert.Equal(t, []string{"pkg/p: Frame.Tiles: removed"}, incompatibleChanges(movedOnly, moved("Tiles", "Count")))
	assert.Equal(t, []string{"pkg/q: package removed"}, incompatibleChanges(inPlace, apiOf(t, map[string]string{"pkg/p": declarations})))
}

// apiOf writes a module with one file in each of the given folders, and returns its public API.
func apiOf(t *testing.T, packages map[string]string) map[string]*types.Package {
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(dir, "go.mod"), []byte("module "+module+"\ngo 1.26\n"), 0o600))
	for folder, code := range packages {
		require.NoError(t, os.MkdirAll(filepath.Join(dir, folder), 0o700))
		require.NoError(t, os.WriteFile(filepath.Join(dir, folder, "code.go"), []byte("package "+filepath.Base(folder)+"; "+code), 0o600))
	}
	return publicAPI(t, dir)
}

// The upgrade test sees only the fields that a healthy daemon fills in. This one also covers those
// that are left out when empty, such as rollbacks.
func TestEveryStatusFieldOfEachReleaseIsDeclared(t *testing.T) {
	t.Parallel()
	declared := func(t *testing.T, dir string) []string {
		const path = module + "/internal/api"
		return declaredFields("", load(t, dir, path)[path].Scope().Lookup("Status").Type())
	}
	eachRelease(t, func(t *testing.T, source string) {
		released := declared(t, source)
		require.Contains(t, released, ".satellites.rollbacks.reason")
		assert.Empty(t, missing(released, declared(t, testenv.Checkout())), "fields of status --json that are gone")
	})
}

// declaredFields returns the path of every field that a type may have in JSON, such as ".satellites.name".
func declaredFields(prefix string, typ types.Type) (paths []string) {
	switch typ := typ.Underlying().(type) {
	case interface{ Elem() types.Type }: // a pointer, slice, array or map
		return declaredFields(prefix, typ.Elem())
	case *types.Struct:
		for i := range typ.NumFields() {
			field := typ.Field(i)
			name, _, _ := strings.Cut(reflect.StructTag(typ.Tag(i)).Get("json"), ",")
			if name == "" && field.Embedded() {
				paths = append(paths, declaredFields(prefix, field.Type())...)
			} else if name != "-" && field.Exported() {
				path := prefix + "." + cmp.Or(name, field.Name())
				paths = append(paths, path)
				paths = append(paths, declaredFields(path, field.Type())...)
			}
		}
	}
	return paths
}

// missing returns the released names that are not among today's.
func missing(released, today []string) []string {
	return slices.DeleteFunc(slices.Clone(released), func(name string) bool { return slices.Contains(today, name) })
}

// The binary does link golang.org/x/exp/constraints, which the cgroup library imports.
func TestTheseChecksStayOutOfTheBinary(t *testing.T) {
	t.Parallel()
	for _, p := range goList(t, testenv.Checkout(), "-deps", "./cmd/orbitd") {
		if p.ImportPath != "golang.org/x/exp/constraints" {
			assert.NotRegexp(t, `^golang\.org/x/(exp|tools)(/|$)`, p.ImportPath)
		}
	}
}
