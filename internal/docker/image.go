package docker

import (
	"archive/tar"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/containerd/errdefs"
	"github.com/docker/docker/api/types/image"
	"github.com/opencontainers/go-digest"
	ocispec "github.com/opencontainers/image-spec/specs-go/v1"
)

// loadedPrefix starts the tag on each image that a daemon loaded. The tag is the only record of
// that, so none can be lost or go stale.
const loadedPrefix = "orbitd-loaded/"

// Image is an image on an engine or in an archive.
type Image struct {
	// ID is the engine's own identifier, which differs between its image stores.
	ID     string
	Digest string
	Names  []string

	volumes []string
}

// contentDigest hashes what decides how an image runs: platform, layers and run configuration.
// Plans hold the result, so this encoding can never change.
func contentDigest(i ocispec.Image) string {
	var layers []string
	for _, id := range i.RootFS.DiffIDs {
		layers = append(layers, string(id))
	}
	c, h := i.Config, sha256.New()
	for _, list := range [][]string{
		{"orbitd image 1", i.OS, i.Architecture, c.User, c.WorkingDir},
		layers, c.Env, c.Entrypoint, c.Cmd, slices.Sorted(maps.Keys(c.Volumes)),
	} {
		fmt.Fprintf(h, "%d\n", len(list))
		for _, item := range list {
			fmt.Fprintf(h, "%d %s\n", len(item), item)
		}
	}
	return fmt.Sprintf("sha256:%x", h.Sum(nil))
}

func (e *Engine) inspect(ctx context.Context, name string) (Image, error) {
	got, err := e.api(ctx).ImageInspect(ctx, name)
	if err != nil {
		return Image{}, classify(err, ErrNoImage)
	}
	config := ocispec.Image{Platform: ocispec.Platform{OS: got.Os, Architecture: got.Architecture}}
	if got.Config != nil {
		config.Config = got.Config.ImageConfig
	}
	for _, layer := range got.RootFS.Layers {
		config.RootFS.DiffIDs = append(config.RootFS.DiffIDs, digest.Digest(layer))
	}
	return Image{ID: got.ID, Digest: contentDigest(config), Names: got.RepoTags, volumes: slices.Collect(maps.Keys(config.Config.Volumes))}, nil
}

// Find returns the image with the given content digest, whatever its tags: the name is only
// where it looks first. With no digest it returns the named image.
func (e *Engine) Find(ctx context.Context, name, digest string) (Image, error) {
	named, err := e.inspect(ctx, name)
	switch {
	case err == nil && (digest == "" || named.Digest == digest):
		return named, nil
	case digest == "" && errors.Is(err, ErrNoImage):
		return Image{}, fmt.Errorf("%w: %s: build or load it first", ErrNoImage, name)
	case digest == "" || errors.Is(err, ErrEngineDown):
		return Image{}, fmt.Errorf("image %s: %w", name, err)
	}
	all, err := e.api(ctx).ImageList(ctx, image.ListOptions{})
	if err != nil {
		return Image{}, classify(err, nil)
	}
	for _, listed := range all {
		switch other, err := e.inspect(ctx, listed.ID); {
		case errors.Is(err, ErrEngineDown):
			return Image{}, err
		case other.Digest == digest:
			return other, nil
		}
	}
	if named.ID != "" {
		return Image{}, fmt.Errorf("%w: %s is %s here, not %s", ErrNoImage, name, named.Digest, digest)
	}
	return Image{}, fmt.Errorf("%w: %s (%s)", ErrNoImage, name, digest)
}

// Load loads an archive's one image for an owner. The archive's own tags are left out, since no
// signature covers them and they could displace other images.
func (e *Engine) Load(ctx context.Context, owner, path string) error {
	want, err := soleImage(path)
	if err != nil {
		return err
	}
	tag := loadedPrefix + ownerTag(owner) + ":" + strings.TrimPrefix(want.Digest, "sha256:")
	have, err := e.Find(ctx, tag, want.Digest)
	present := err == nil
	ours := slices.ContainsFunc(have.Names, func(name string) bool { return strings.HasPrefix(name, loadedPrefix) })
	if !ours && !errors.Is(err, ErrNoImage) {
		return err // nil if somebody else put it there, and then it is never ours to prune
	}
	// One of ours is loaded again all the same: an engine may list an image that it could not unpack.
	if err := e.load(ctx, func(w *tar.Writer) error { return want.repack(w, path, tag) }); err != nil {
		if !present {
			err = errors.Join(err, e.untag(ctx, tag))
		}
		return fmt.Errorf("loading %s: %w", path, err)
	}
	_, err = e.Find(ctx, tag, want.Digest)
	return err
}

// Prune removes the images that Load brought for an owner, except those with the given digests
// and those that a container uses.
func (e *Engine) Prune(ctx context.Context, owner string, keep []string) error {
	all, err := e.api(ctx).ImageList(ctx, image.ListOptions{})
	if err != nil {
		return classify(err, nil)
	}
	for _, listed := range all {
		for _, tag := range listed.RepoTags {
			hex, ours := strings.CutPrefix(tag, loadedPrefix+ownerTag(owner)+":")
			if !ours || slices.Contains(keep, "sha256:"+hex) {
				continue
			}
			if failed := e.untag(ctx, tag); !errdefs.IsConflict(failed) {
				err = errors.Join(err, failed)
			}
		}
	}
	return err
}

func (e *Engine) untag(ctx context.Context, name string) error {
	_, err := e.api(ctx).ImageRemove(ctx, name, image.RemoveOptions{PruneChildren: true})
	if errdefs.IsNotFound(err) {
		return nil
	}
	return classify(err, nil)
}

// load streams an archive to the engine as write produces it.
func (e *Engine) load(ctx context.Context, write func(*tar.Writer) error) error {
	r, w := io.Pipe()
	written := make(chan error, 1)
	go func() {
		archive := tar.NewWriter(w)
		err := write(archive)
		if err == nil {
			err = archive.Close()
		}
		w.CloseWithError(err)
		written <- err
	}()
	err := e.send(ctx, r)
	r.Close()
	if failed := <-written; failed != nil && !errors.Is(failed, io.ErrClosedPipe) {
		return failed
	}
	return err
}

func (e *Engine) send(ctx context.Context, archive io.Reader) error {
	response, err := e.api(ctx).ImageLoad(ctx, archive)
	if err != nil {
		return classify(err, nil)
	}
	defer response.Body.Close()
	// A failed load answers 200 too, with the error somewhere in the stream.
	for messages := json.NewDecoder(response.Body); ; {
		var message struct {
			Stream      string
			ErrorDetail struct{ Message string }
		}
		switch err := messages.Decode(&message); {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return fmt.Errorf("%w: %w", ErrEngineDown, err)
		case message.ErrorDetail.Message != "":
			return fmt.Errorf("the engine refused the image: %s", message.ErrorDetail.Message)
		case strings.HasPrefix(message.Stream, "Error unpacking image"):
			// The containerd store gives this as ordinary output, so its text is the only sign.
			return fmt.Errorf("the engine could not unpack the image: %s", strings.TrimSpace(message.Stream))
		}
	}
}
