package sim

import (
	"archive/tar"
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/orbitd/orbitd/internal/docker"
	"github.com/orbitd/orbitd/internal/flight/instance"
	"github.com/orbitd/orbitd/internal/flight/supervisor"
	"github.com/orbitd/orbitd/pkg/planio"
)

// Archive writes an image archive of about the given size, and returns its path and its image's digest.
func (l *Line) Archive(name string, size int) (path, digest string) {
	var file bytes.Buffer
	w := tar.NewWriter(&file)
	for _, entry := range [][2]string{
		{"manifest.json", `[{"Config":"config"}]`},
		{"config", fmt.Sprintf(`{"config":{"Cmd":[%q]}}`, name)},
		{"padding", strings.Repeat("x", size)},
	} {
		assert.NoError(l, w.WriteHeader(&tar.Header{Name: entry[0], Size: int64(len(entry[1]))}))
		fmt.Fprint(w, entry[1])
	}
	path = filepath.Join(l.dir, name+".tar")
	assert.NoError(l, errors.Join(w.Close(), os.WriteFile(path, file.Bytes(), 0o600)))
	digest, err := docker.ArchiveDigest(path)
	assert.NoError(l, err)
	return path, digest
}

// Push uploads an archive.
func (s *Satellite) Push(path string) error {
	return s.PushImage(s.line.Context(), path, func(int64, int64) {})
}

// Install gives the engine an image for good, as when it was put on the board before launch. Without
// that, a function that is pinned by digest needs an upload. One that is not pinned always has its image.
func (f *Functions) Install(digest string) { f.change(func() { f.installed[digest] = true }) }

// SetLoadError has the engine turn every archive down, or with nil take them again.
func (f *Functions) SetLoadError(err error) { f.change(func() { f.loadError = err }) }

// SetDelay sets how long the engine takes over each request.
func (f *Functions) SetDelay(d time.Duration) { f.change(func() { f.delay = d }) }

// ask runs a request once the engine has got round to it.
func (f *Functions) ask(ctx context.Context, request func() error) (err error) {
	var delay time.Duration
	f.change(func() { delay = f.delay })
	if !sleep(ctx, delay) {
		return fmt.Errorf("%w: %w", supervisor.ErrEngineDown, ctx.Err())
	}
	f.change(func() { err = request() })
	return err
}

func (l *launcher) Check(ctx context.Context, spec instance.Spec) error {
	f := l.process.satellite.Functions
	return f.ask(ctx, func() error {
		if digest := spec.Function.Digest; digest != "" && !f.installed[digest] && !f.loaded[digest] {
			return fmt.Errorf("%s: %w", spec.Function.Image, supervisor.ErrNoImage)
		}
		return nil
	})
}

func (l *launcher) LoadImage(ctx context.Context, path string) error {
	archive, err := spoolFS{l.disk}.Open(path)
	if err != nil {
		return err
	}
	defer archive.Close()
	digest, err := docker.ReadDigest(path, archive)
	if err != nil {
		return err
	}
	f := l.process.satellite.Functions
	return f.ask(ctx, func() error {
		if f.loadError == nil {
			f.loaded[digest] = true
		}
		return f.loadError
	})
}

func (l *launcher) PruneImages(ctx context.Context, keep []planio.Function) error {
	f := l.process.satellite.Functions
	return f.ask(ctx, func() error {
		maps.DeleteFunc(f.loaded, func(digest string, _ bool) bool {
			return !slices.ContainsFunc(keep, func(k planio.Function) bool { return k.Digest == digest })
		})
		return nil
	})
}
