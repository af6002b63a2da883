package ground

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/orbitd/orbitd/pkg/planio"
)

// ReadPlan reads a plan file without checking its signatures.
func ReadPlan(path string) (*planio.Plan, error) { return parseFile(path, planio.ParseUnverified) }

// ReadUplink reads a plan or key change, and checks that it can be packed for sending.
func ReadUplink(path string) ([]byte, error) {
	return parseFile(path, func(file []byte) ([]byte, error) {
		_, err := planio.Pack(file)
		return file, err
	})
}

// parseFile reads a plan or key change and passes it to parse, whose error gains the file's name.
func parseFile[T any](path string, parse func([]byte) (T, error)) (parsed T, err error) {
	file, err := planio.ReadFile(path)
	if err != nil {
		return parsed, err
	}
	if parsed, err = parse(file); err != nil {
		err = fmt.Errorf("%s: %w", path, err)
	}
	return parsed, err
}

// SameFile reports whether two paths lead to one file, which need not exist yet.
func SameFile(a, b string) bool {
	x, errX := os.Stat(a)
	y, errY := os.Stat(b)
	return filepath.Clean(a) == filepath.Clean(b) || errX == nil && errY == nil && os.SameFile(x, y)
}

// WriteWhole replaces a file all at once, so that a failure leaves the old one. It follows links,
// and writes straight to what is not a regular file, such as /dev/null.
func WriteWhole(path string, data []byte) error {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return os.WriteFile(path, data, 0o644)
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	f, err := os.CreateTemp(filepath.Dir(path), ".orbitd-*")
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, errors.Unwrap(err))
	}
	defer os.Remove(f.Name())
	_, err = f.Write(data)
	if err = cmp.Or(err, f.Chmod(0o644), f.Sync(), f.Close()); err != nil {
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	return os.Rename(f.Name(), path)
}
