package docker

import (
	"archive/tar"
	"bytes"
	"context"
	"debug/elf"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path"
	"runtime"
	"slices"
	"strings"

	"github.com/distribution/reference"
	"github.com/opencontainers/go-digest"
	ocispec "github.com/opencontainers/image-spec/specs-go/v1"
	"github.com/prometheus/procfs"
)

// SelfPath is where BuildSelf puts the executable.
const SelfPath = "/orbitd"

const runningExecutable = "/proc/self/exe"

// BuildSelf makes an image on the default engine that holds only the running executable and the
// shared libraries it uses, if any. Its entry point is `/orbitd function`. The same executable
// always gives the same digest.
func BuildSelf(ctx context.Context, tags ...string) (digest string, err error) {
	e, err := local()
	if err != nil {
		return "", err
	}
	return e.BuildSelf(ctx, tags...)
}

// BuildSelf is the function of that name, for this engine.
func (e *Engine) BuildSelf(ctx context.Context, tags ...string) (string, error) {
	var names []string
	for _, tag := range tags {
		name, err := reference.ParseDockerRef(tag)
		if err != nil {
			return "", fmt.Errorf("image name %q: %w", tag, err)
		}
		names = append(names, name.String())
	}
	layer, dynamic, err := selfLayer()
	if err != nil {
		return "", fmt.Errorf("packing this executable: %w", err)
	}
	image := ocispec.Image{
		Platform: ocispec.Platform{OS: "linux", Architecture: runtime.GOARCH},
		Config:   ocispec.ImageConfig{Entrypoint: []string{SelfPath, "function"}, User: user},
		RootFS:   ocispec.RootFS{Type: "layers", DiffIDs: []digest.Digest{digest.FromBytes(layer)}},
	}
	if dynamic {
		image.Config.Env = []string{"LD_LIBRARY_PATH=/lib"}
	}
	config, err := json.Marshal(image)
	if err != nil {
		return "", err
	}
	err = e.load(ctx, func(w *tar.Writer) error {
		if err := writeEntry(w, "layer.tar", int64(len(layer)), bytes.NewReader(layer)); err != nil {
			return err
		}
		return writeManifest(w, config, []string{"layer.tar"}, names)
	})
	if err != nil {
		return "", fmt.Errorf("building an image of this executable: %w", err)
	}
	return contentDigest(image), nil
}

func selfLayer() (layer []byte, dynamic bool, err error) {
	files, err := libraries()
	if err != nil {
		return nil, false, err
	}
	dynamic = len(files) > 0
	files[SelfPath] = runningExecutable
	var buf bytes.Buffer
	w := tar.NewWriter(&buf)
	dirs := map[string]bool{}
	for _, target := range slices.Sorted(maps.Keys(files)) {
		name := target[1:]
		// Directories that a layer only implies are closed to the container's user on some engines.
		for i, c := range name {
			if c == '/' && !dirs[name[:i]] {
				dirs[name[:i]] = true
				err = errors.Join(err, w.WriteHeader(&tar.Header{Typeflag: tar.TypeDir, Name: name[:i+1], Mode: 0o755}))
			}
		}
		data, failed := os.ReadFile(files[target])
		err = errors.Join(err, failed, writeEntry(w, name, int64(len(data)), bytes.NewReader(data)))
	}
	err = errors.Join(err, w.Close())
	return buf.Bytes(), dynamic, err
}

// libraries maps paths in the image to the loader and the libraries that this process has mapped.
func libraries() (map[string]string, error) {
	exe, err := elf.Open(runningExecutable)
	if err != nil {
		return nil, err
	}
	defer exe.Close()
	files := map[string]string{}
	i := slices.IndexFunc(exe.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP })
	if i < 0 {
		return files, nil
	}
	interpreter, err := io.ReadAll(exe.Progs[i].Open())
	if err != nil {
		return nil, err
	}
	loader := strings.TrimRight(string(interpreter), "\x00")
	files[loader] = loader

	self, err := procfs.Self()
	if err != nil {
		return nil, err
	}
	mapped, err := self.ProcMaps()
	for _, m := range mapped {
		if !m.Perms.Execute {
			continue
		}
		if library, err := elf.Open(m.Pathname); err == nil {
			if names, _ := library.DynString(elf.DT_SONAME); len(names) > 0 {
				files[path.Join("/lib", names[0])] = m.Pathname
			}
			library.Close()
		}
	}
	return files, err
}
