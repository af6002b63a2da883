package docker

import (
	"archive/tar"
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	ocispec "github.com/opencontainers/image-spec/specs-go/v1"
)

// The limits of an archive, after decompression.
const (
	maxArchiveBytes   = 64 << 30
	maxArchiveEntries = 10_000
	maxDocumentBytes  = 4 << 20  // one manifest or configuration
	maxDocumentsBytes = 16 << 20 // all of them
	maxManifests      = 256
	maxZstdWindow     = 128 << 20
)

// manifest is one entry of manifest.json in Docker's archive format.
type manifest struct {
	Config   string
	RepoTags []string
	Layers   []string
}

// packed is an image in an archive.
type packed struct {
	Image
	config []byte
	layers []string // names of regular files in the archive
}

// contents is what one pass over an archive keeps.
type contents struct {
	files     map[string]bool
	links     map[string]string
	documents map[string][]byte
}

// archiveImages lists the images in an archive: Docker's or OCI, plain, gzip or Zstandard.
func archiveImages(file string) ([]Image, error) {
	f, err := os.Open(file)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	all, err := readArchive(file, f)
	var images []Image
	for _, p := range all {
		images = append(images, p.Image)
	}
	return images, err
}

// ArchiveDigest returns the content digest of an archive's one image: what Digest gives once it is
// loaded. It reads the hashes of layers from the configuration; the engine checks them on loading.
func ArchiveDigest(file string) (string, error) {
	p, err := soleImage(file)
	return p.Digest, err
}

// ReadDigest is ArchiveDigest of an archive that is being read. Errors call it by the given name.
func ReadDigest(name string, archive io.Reader) (string, error) {
	p, err := readSoleImage(name, archive)
	return p.Digest, err
}

func soleImage(file string) (packed, error) {
	f, err := os.Open(file)
	if err != nil {
		return packed{}, err
	}
	defer f.Close()
	return readSoleImage(file, f)
}

func readSoleImage(file string, archive io.Reader) (packed, error) {
	all, err := readArchive(file, archive)
	if err != nil {
		return packed{}, err
	}
	if slices.ContainsFunc(all, func(p packed) bool { return p.Digest != all[0].Digest }) {
		return packed{}, fmt.Errorf("%s: holds several different images: save each, for one platform, in an archive of its own", file)
	}
	return all[0], nil
}

func readArchive(file string, archive io.Reader) ([]packed, error) {
	c := contents{files: map[string]bool{}, links: map[string]string{}, documents: map[string][]byte{}}
	kept := int64(0)
	err := walk(archive, func(name string, h *tar.Header, r io.Reader) error {
		switch h.Typeflag {
		case tar.TypeSymlink:
			c.links[name] = path.Join(path.Dir(name), h.Linkname)
		case tar.TypeLink:
			c.links[name] = path.Clean(h.Linkname)
		case tar.TypeReg:
			if c.files[name] {
				return fmt.Errorf("%q is in it twice", name)
			}
			c.files[name] = true
			if h.Size > maxDocumentBytes {
				return nil
			}
			data, err := io.ReadAll(r)
			if err != nil || !json.Valid(data) {
				return err
			}
			if kept += h.Size; kept > maxDocumentsBytes {
				return fmt.Errorf("it has over %d MiB of JSON", maxDocumentsBytes>>20)
			}
			c.documents[name] = data
		}
		return nil
	})
	if errors.As(err, new(*os.PathError)) {
		return nil, err
	}
	var images []packed
	if err == nil {
		images, err = c.images()
	}
	if err != nil {
		return nil, fmt.Errorf("%s: not a whole image archive (%w): make one with docker save", file, err)
	}
	return images, nil
}

// walk calls visit for each entry of a tar file, compressed or not.
func walk(file io.Reader, visit func(name string, h *tar.Header, r io.Reader) error) (err error) {
	buffered := bufio.NewReaderSize(file, 64<<10)
	var stream io.Reader = buffered
	switch magic, _ := buffered.Peek(4); {
	case bytes.HasPrefix(magic, []byte("\x1f\x8b")):
		if stream, err = gzip.NewReader(buffered); err != nil {
			return err
		}
	case string(magic) == "\x28\xb5\x2f\xfd":
		z, err := zstd.NewReader(buffered, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxZstdWindow))
		if err != nil {
			return err
		}
		defer z.Close()
		stream = z
	}
	archive, total := tar.NewReader(stream), int64(0)
	for range maxArchiveEntries {
		h, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if h.Size > maxArchiveBytes-total {
			return fmt.Errorf("it unpacks to over %d GiB", maxArchiveBytes>>30)
		}
		total += h.Size
		if err := visit(path.Clean(h.Name), h, archive); err != nil {
			return err
		}
	}
	return fmt.Errorf("it has over %d entries", maxArchiveEntries-1)
}

func (c contents) images() ([]packed, error) {
	var manifests []manifest
	var err error
	if c.files["manifest.json"] || !c.files[ocispec.ImageIndexFile] {
		err = c.decode("manifest.json", &manifests)
	} else {
		manifests, err = c.ociManifests()
	}
	if err != nil {
		return nil, err
	}
	if len(manifests) == 0 || len(manifests) > maxManifests {
		return nil, fmt.Errorf("it lists %d images", len(manifests))
	}
	var images []packed
	for _, m := range manifests {
		var config ocispec.Image
		if err := c.decode(m.Config, &config); err != nil {
			return nil, err
		}
		if len(m.Layers) != len(config.RootFS.DiffIDs) {
			return nil, fmt.Errorf("its manifest has %d layers and its configuration %d", len(m.Layers), len(config.RootFS.DiffIDs))
		}
		p := packed{Image: Image{Digest: contentDigest(config), Names: m.RepoTags}, config: c.documents[c.resolve(m.Config)]}
		for _, layer := range m.Layers {
			if !c.files[c.resolve(layer)] {
				return nil, fmt.Errorf("the layer %q is missing", layer)
			}
			p.layers = append(p.layers, c.resolve(layer))
		}
		images = append(images, p)
	}
	return images, nil
}

// ociManifests follows index.json, through any nested indexes, to the images that are present.
func (c contents) ociManifests() ([]manifest, error) {
	blob := func(d ocispec.Descriptor) string {
		algorithm, hex, _ := strings.Cut(string(d.Digest), ":")
		return path.Join(ocispec.ImageBlobsDir, algorithm, hex)
	}
	type reference struct{ file, name string }
	var manifests []manifest
	pending := []reference{{file: ocispec.ImageIndexFile}}
	for n := 0; n < len(pending); n++ {
		var document struct {
			Manifests, Layers []ocispec.Descriptor
			Config            *ocispec.Descriptor
		}
		if err := c.decode(pending[n].file, &document); err != nil {
			return nil, err
		}
		for _, d := range document.Manifests {
			// An index also lists attestations, and platforms that were not saved.
			if attestation := d.Platform != nil && d.Platform.OS == "unknown"; !attestation && c.files[blob(d)] {
				name := cmp.Or(pending[n].name, d.Annotations["io.containerd.image.name"], d.Annotations[ocispec.AnnotationRefName])
				pending = append(pending, reference{blob(d), name})
			}
		}
		if len(pending) > maxManifests {
			return nil, fmt.Errorf("it has over %d manifests", maxManifests)
		}
		if document.Config == nil {
			continue
		}
		m := manifest{Config: blob(*document.Config)}
		if pending[n].name != "" {
			m.RepoTags = []string{familiar(pending[n].name)}
		}
		for _, d := range document.Layers {
			m.Layers = append(m.Layers, blob(d))
		}
		manifests = append(manifests, m)
	}
	return manifests, nil
}

// resolve follows the link by which an archive repeats a file.
func (c contents) resolve(name string) string {
	name = path.Clean(name)
	return cmp.Or(c.links[name], name)
}

func (c contents) decode(name string, v any) error {
	data, ok := c.documents[c.resolve(name)]
	if !ok {
		return fmt.Errorf("%q is missing, or is not JSON", name)
	}
	if err := json.Unmarshal(data, v); err != nil {
		return fmt.Errorf("%q: %w", name, err)
	}
	return nil
}

// repack writes the image, and nothing else of its archive, in the one format that every engine loads.
func (p packed) repack(w *tar.Writer, file, tag string) error {
	layerName := func(name string) string { return fmt.Sprintf("layer-%d.tar", slices.Index(p.layers, name)) }
	f, err := os.Open(file)
	if err != nil {
		return err
	}
	defer f.Close()
	err = walk(f, func(name string, h *tar.Header, r io.Reader) error {
		if h.Typeflag != tar.TypeReg || !slices.Contains(p.layers, name) {
			return nil
		}
		return writeEntry(w, layerName(name), h.Size, r)
	})
	if err != nil {
		return err
	}
	var layers []string
	for _, name := range p.layers {
		layers = append(layers, layerName(name))
	}
	return writeManifest(w, p.config, layers, []string{tag})
}

func writeManifest(w *tar.Writer, config []byte, layers, tags []string) error {
	data, err := json.Marshal([]manifest{{Config: "config.json", RepoTags: tags, Layers: layers}})
	if err != nil {
		return err
	}
	if err := writeEntry(w, "config.json", int64(len(config)), bytes.NewReader(config)); err != nil {
		return err
	}
	return writeEntry(w, "manifest.json", int64(len(data)), bytes.NewReader(data))
}

func writeEntry(w *tar.Writer, name string, size int64, r io.Reader) error {
	if err := w.WriteHeader(&tar.Header{Name: name, Size: size, Mode: 0o755}); err != nil {
		return err
	}
	_, err := io.Copy(w, r)
	return err
}
