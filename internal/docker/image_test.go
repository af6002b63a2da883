package docker

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"
	"github.com/opencontainers/go-digest"
	ocispec "github.com/opencontainers/image-spec/specs-go/v1"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/testkit/testenv"
)

type files map[string][]byte

func (f files) tar() []byte {
	var buf bytes.Buffer
	w := tar.NewWriter(&buf)
	for _, name := range slices.Sorted(maps.Keys(f)) {
		if target, link := bytes.CutPrefix(f[name], []byte("-> ")); link {
			_ = w.WriteHeader(&tar.Header{Typeflag: tar.TypeSymlink, Name: name, Linkname: string(target)})
		} else {
			_ = writeEntry(w, name, int64(len(f[name])), bytes.NewReader(f[name]))
		}
	}
	w.Close()
	return buf.Bytes()
}

func (f files) blob(data []byte) ocispec.Descriptor {
	d := digest.FromBytes(data)
	f["blobs/sha256/"+d.Encoded()] = data
	return ocispec.Descriptor{Digest: d, Size: int64(len(data))}
}

func marshal(v any) []byte {
	data, _ := json.Marshal(v)
	return data
}

func gzipped(data []byte) []byte {
	var buf bytes.Buffer
	w := gzip.NewWriter(&buf)
	_, _ = w.Write(data)
	w.Close()
	return buf.Bytes()
}

func save(t testing.TB, data []byte) string {
	path := filepath.Join(t.TempDir(), "image.tar")
	require.NoError(t, os.WriteFile(path, data, 0o600))
	return path
}

// sample is an image that no engine has seen, with the same layer twice.
type sample struct {
	name   string
	layer  []byte
	config ocispec.Image
}

func newSample() sample {
	id := strings.ToLower(rand.Text())
	layer := files{"id": []byte(id)}.tar()
	return sample{name: "orbitd-test/sample:" + id, layer: layer, config: ocispec.Image{
		Platform: ocispec.Platform{OS: "linux", Architecture: runtime.GOARCH},
		RootFS:   ocispec.RootFS{Type: "layers", DiffIDs: []digest.Digest{digest.FromBytes(layer), digest.FromBytes(layer)}},
		Config: ocispec.ImageConfig{
			User: "1", Env: []string{"A=b"}, Entrypoint: []string{"/id"}, Cmd: []string{"x"}, WorkingDir: "/w",
			Volumes: map[string]struct{}{"/data": {}},
		},
	}}
}

func (s sample) docker() files {
	return files{
		"./c.json": marshal(s.config), "1/layer.tar": s.layer, "2/layer.tar": []byte("-> ../1/layer.tar"),
		"manifest.json": marshal([]manifest{{"c.json", []string{s.name}, []string{"1/layer.tar", "2/layer.tar"}}}),
	}
}

// oci is laid out as BuildKit does it: a nested index with an attestation and an absent platform.
func (s sample) oci() files {
	f := files{"oci-layout": []byte(`{"imageLayoutVersion":"1.0.0"}`)}
	layer := f.blob(gzipped(s.layer))
	image := f.blob(marshal(ocispec.Manifest{Config: f.blob(marshal(s.config)), Layers: []ocispec.Descriptor{layer, layer}}))
	attestation := f.blob(marshal(ocispec.Manifest{Config: f.blob([]byte("{}"))}))
	attestation.Platform = &ocispec.Platform{OS: "unknown"}
	index := f.blob(marshal(ocispec.Index{Manifests: []ocispec.Descriptor{{Digest: digest.FromString("absent")}, image, attestation}}))
	index.Annotations = map[string]string{"io.containerd.image.name": "docker.io/" + s.name, ocispec.AnnotationRefName: "tag"}
	f["index.json"] = marshal(ocispec.Index{Manifests: []ocispec.Descriptor{index}})
	return f
}

func (s sample) archives() map[string][]byte {
	z, _ := zstd.NewWriter(nil)
	return map[string][]byte{
		"docker": s.docker().tar(), "docker, gzip": gzipped(s.docker().tar()),
		"oci": s.oci().tar(), "oci, zstd": z.EncodeAll(s.oci().tar(), nil),
	}
}

func engine(t *testing.T) *Engine {
	testenv.Docker(t)
	e, err := Open("")
	require.NoError(t, err)
	t.Cleanup(func() { e.Close() })
	return e
}

func TestDigestIsPinned(t *testing.T) {
	base := func() ocispec.Image {
		i := newSample().config
		i.Architecture, i.RootFS.DiffIDs = "arm64", []digest.Digest{digest.FromString("a"), digest.FromString("b")}
		return i
	}
	want := contentDigest(base())
	assert.Equal(t, "sha256:18fd48780d66c89079a91b764abfbc00341041d30d9597dc62b5e40aa5ae0e5e", want, "signed plans hold these")

	labelled := base()
	labelled.Author, labelled.Config.Labels = "x", map[string]string{"x": "y"}
	assert.Equal(t, want, contentDigest(labelled))
	for name, change := range map[string]func(*ocispec.Image){
		"layer order": func(i *ocispec.Image) { slices.Reverse(i.RootFS.DiffIDs) },
		"platform":    func(i *ocispec.Image) { i.Architecture = "amd64" },
		"user":        func(i *ocispec.Image) { i.Config.User = "" },
		"environment": func(i *ocispec.Image) { i.Config.Env = nil },
		"directory":   func(i *ocispec.Image) { i.Config.WorkingDir = "/" },
		"volumes":     func(i *ocispec.Image) { i.Config.Volumes = nil },
		"arguments":   func(i *ocispec.Image) { i.Config.Entrypoint, i.Config.Cmd = []string{"/id", "x"}, nil },
	} {
		changed := base()
		change(&changed)
		assert.NotEqual(t, want, contentDigest(changed), name)
	}
}

func TestEveryKindOfArchive(t *testing.T) {
	t.Parallel()
	s := newSample()
	want := contentDigest(s.config)
	for kind, data := range s.archives() {
		images, err := archiveImages(save(t, data))
		require.NoError(t, err, kind)
		assert.Equal(t, []Image{{Digest: want, Names: []string{s.name}}}, images, kind)
	}

	e, ctx, owner := engine(t), t.Context(), rand.Text()
	for kind, data := range s.archives() {
		require.NoError(t, e.Load(ctx, owner, save(t, data)), kind)
		found, err := e.Find(ctx, s.name, want)
		require.NoError(t, err, kind)
		assert.NotContains(t, found.Names, s.name, "the archive's own tag is not applied")

		saved, err := exec.Command("docker", "save", found.ID).Output()
		require.NoError(t, err)
		got, err := ArchiveDigest(save(t, saved))
		require.NoError(t, err)
		assert.Equal(t, want, got, "as saved by the engine")

		require.NoError(t, e.Prune(ctx, owner, nil))
		_, err = e.Find(ctx, s.name, want)
		require.ErrorIs(t, err, ErrNoImage)
	}
}

func TestBadArchives(t *testing.T) {
	s := newSample()
	with := func(name string, data []byte) []byte {
		f := s.docker()
		if f[name] = data; data == nil {
			delete(f, name)
		}
		return f.tar()
	}
	two := s.docker()
	two["other.json"], two["manifest.json"] = []byte("{}"), []byte(`[{"Config":"other.json"},{"Config":"c.json","Layers":["1/layer.tar","1/layer.tar"]}]`)
	loop := files{"index.json": []byte(`{"manifests":[{"digest":"..:index.json"}]}`)}
	var bomb bytes.Buffer
	require.NoError(t, tar.NewWriter(&bomb).WriteHeader(&tar.Header{Name: "huge", Size: maxArchiveBytes + 1}))
	for want, data := range map[string][]byte{
		`"manifest.json" is missing`:     {},
		"invalid tar header":             bytes.Repeat([]byte("text"), 500),
		"unexpected EOF":                 gzipped(s.docker().tar())[:300],
		`layer "1/layer.tar" is missing`: with("1/layer.tar", nil),
		"lists 0 images":                 with("manifest.json", []byte("[]")),
		"has 0 layers":                   with("manifest.json", []byte(`[{"Config":"c.json"}]`)),
		"twice":                          with("c.json", []byte("{}")),
		"several different images":       two.tar(),
		"over 256 manifests":             loop.tar(),
		"over 64 GiB":                    bomb.Bytes(),
	} {
		path := save(t, data)
		_, err := ArchiveDigest(path)
		assert.ErrorContains(t, err, want)
		assert.ErrorContains(t, err, path)
	}
}

func FuzzArchive(f *testing.F) {
	for _, data := range newSample().archives() {
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		path := save(t, data)
		if p, err := soleImage(path); err == nil {
			require.NoError(t, p.repack(tar.NewWriter(io.Discard), path, "tag"))
		}
	})
}

func TestLayerThatIsNotTheOneNamedIsRefused(t *testing.T) {
	t.Parallel()
	e, s, owner := engine(t), newSample(), rand.Text()
	t.Cleanup(func() { _ = e.Prune(context.Background(), owner, nil) })
	s.layer = newSample().layer
	require.ErrorContains(t, e.Load(t.Context(), owner, save(t, s.docker().tar())), "the engine refused the image")
}

func TestOnlyOurUnwantedImagesArePruned(t *testing.T) {
	t.Parallel()
	e, ctx, owner, neighbour := engine(t), context.Background(), rand.Text(), rand.Text()
	old, kept, used, shared, foreign := newSample(), newSample(), newSample(), newSample(), newSample()
	t.Cleanup(func() {
		assert.NoError(t, RemoveContainers(ctx, owner))
		assert.NoError(t, e.Prune(ctx, owner, nil))
		assert.NoError(t, e.Prune(ctx, neighbour, nil))
		assert.NoError(t, RemoveImage(ctx, foreign.name))
	})
	require.NoError(t, e.send(ctx, bytes.NewReader(foreign.docker().tar())))
	got, err := Digest(ctx, foreign.name)
	require.NoError(t, err)
	assert.Equal(t, contentDigest(foreign.config), got)
	for _, s := range []sample{old, kept, used, shared, foreign} {
		require.NoError(t, e.Load(ctx, owner, save(t, s.docker().tar())))
	}
	require.NoError(t, e.Load(ctx, neighbour, save(t, shared.oci().tar())))
	image, err := e.Find(ctx, used.name, contentDigest(used.config))
	require.NoError(t, err)
	config, host := Sandbox{Owner: owner, Image: image, Sockets: t.TempDir()}.config()
	assert.Contains(t, host.Tmpfs, "/data")
	_, err = e.api(ctx).ContainerCreate(ctx, config, host, nil, nil, "")
	require.NoError(t, err)

	require.NoError(t, e.Prune(ctx, owner, []string{contentDigest(kept.config)}))
	for n, s := range []sample{old, kept, used, shared, foreign} {
		_, err := e.Find(ctx, s.name, contentDigest(s.config))
		assert.Equal(t, n > 0, err == nil, fmt.Sprint(n, err))
	}
}

func TestAbsentEngine(t *testing.T) {
	e, err := Open("unix://" + t.TempDir() + "/none")
	require.NoError(t, err)
	_, err = e.Find(t.Context(), "image", "sha256:0")
	require.ErrorIs(t, err, ErrEngineDown)
	require.NotErrorIs(t, err, ErrNoImage)
	_, err = e.BuildSelf(t.Context(), "Not A Name")
	require.ErrorContains(t, err, "Not A Name")
}

func TestDigestsOfArchives(t *testing.T) {
	a, b := newSample(), newSample()
	a.name = "orbitd/cloud:latest"
	first := save(t, a.oci().tar())
	got, err := Digests(t.Context(), []string{first, save(t, b.docker().tar())})
	require.NoError(t, err)
	assert.Equal(t, map[string]string{"orbitd/cloud": contentDigest(a.config), a.name: contentDigest(a.config), b.name: contentDigest(b.config)}, got)

	b.name = a.name
	_, err = Digests(t.Context(), []string{first, save(t, b.docker().tar())})
	require.ErrorContains(t, err, "two different images")
	_, err = Digests(t.Context(), []string{"mistyped.tar"})
	require.ErrorIs(t, err, os.ErrNotExist)
}
