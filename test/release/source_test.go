//go:build api || long

package release

import (
	"bytes"
	"encoding/json"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// This file reads the types of a source tree. The module's own packages are type-checked from
// source, without function bodies, so a release is never compiled. Their dependencies come from the
// build cache, where building or testing today's source has usually left them.

// listed is a package as `go list` describes it.
type listed struct {
	ImportPath, Name, Dir, Export string
	GoFiles, Imports              []string
}

func goList(t *testing.T, dir string, args ...string) (packages []listed) {
	args = append([]string{"list", "-json=ImportPath,Name,Dir,GoFiles,Imports"}, args...)
	for dec := json.NewDecoder(bytes.NewReader(output(t, dir, "go", args...))); dec.More(); {
		var p listed
		require.NoError(t, dec.Decode(&p))
		packages = append(packages, p)
	}
	return packages
}

func inModule(path string) bool { return strings.HasPrefix(path, module+"/") }

// loader type-checks the packages of one tree. It is also the types.Importer for them.
type loader struct {
	files        *token.FileSet
	dependencies types.Importer
	// checked holds the module's packages by import path.
	checked map[string]*types.Package
	// owners holds, by import path, the package that declared types say they belong to. See check.
	owners map[string]*types.Package
}

// load returns the types of the given packages of the tree in dir, by import path.
func load(t *testing.T, dir string, paths ...string) map[string]*types.Package {
	// With -deps, each package comes after all that it imports.
	own := goList(t, dir, append([]string{"-deps"}, paths...)...)
	own = slices.DeleteFunc(own, func(p listed) bool { return !inModule(p.ImportPath) })

	l := loader{files: token.NewFileSet(), checked: map[string]*types.Package{}, owners: map[string]*types.Package{}}
	compiled := compileDependencies(t, dir, own)
	l.dependencies = importer.ForCompiler(l.files, "gc", func(path string) (io.ReadCloser, error) { return os.Open(compiled[path]) })
	for _, p := range own {
		l.check(t, p)
	}
	packages := map[string]*types.Package{}
	for _, path := range paths {
		packages[path] = l.owners[path]
		*packages[path] = *l.checked[path] // in case an internal package of it was checked later
	}
	return packages
}

// compileDependencies returns the compiled file of each outside package that the given ones import.
func compileDependencies(t *testing.T, dir string, own []listed) map[string]string {
	args := []string{"-json=Export", "-export"}
	// The cache holds race builds apart from others, so ask for the kind that built this test.
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		args = append(args, "-race")
	}
	args = append(args, "errors") // with no package named, go would list the current folder
	for _, p := range own {
		args = append(args, slices.DeleteFunc(slices.Clone(p.Imports), inModule)...)
	}
	compiled := map[string]string{}
	for _, p := range goList(t, dir, args...) {
		compiled[p.ImportPath] = p.Export
	}
	return compiled
}

// check type-checks one package.
//
// apidiff looks inside a type only if it belongs to the very *types.Package being compared. Others
// it compares by name. It would therefore call `type Mission = model.Mission` a break when Mission
// has only moved to planner/internal/model, and would miss a field removed from a type that was
// already there. So a package and all those below its internal/ folder are checked into one
// *types.Package, their owner, which is emptied for each. Importers get a copy with the right scope.
func (l loader) check(t *testing.T, p listed) {
	var files []*ast.File
	for _, name := range p.GoFiles {
		file, err := parser.ParseFile(l.files, filepath.Join(p.Dir, name), nil, parser.SkipObjectResolution)
		require.NoError(t, err)
		files = append(files, file)
	}
	ownerPath := p.ImportPath
	if parent, _, _ := strings.Cut(p.ImportPath, "/internal/"); parent != module {
		ownerPath = parent
	}
	if l.owners[ownerPath] == nil {
		l.owners[ownerPath] = new(types.Package)
	}
	owner := l.owners[ownerPath]
	*owner = *types.NewPackage(ownerPath, p.Name)
	config := &types.Config{Importer: l, IgnoreFuncBodies: true}
	require.NoError(t, types.NewChecker(config, l.files, owner, nil).Files(files))
	l.checked[p.ImportPath] = new(*owner)
}

// Import implements types.Importer.
func (l loader) Import(path string) (*types.Package, error) {
	if inModule(path) {
		return l.checked[path], nil
	}
	return l.dependencies.Import(path)
}
