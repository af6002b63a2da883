// Package docker is orbitd's whole use of the Docker engine: sandboxed containers, and images
// identified by content. No other package imports Docker's client.
package docker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/containerd/errdefs"
	"github.com/docker/docker/client"
)

var (
	// ErrEngineDown means that no answer came. The request may have taken effect all the same.
	ErrEngineDown = errors.New("the Docker engine does not answer")
	// ErrNoImage means that the engine has no image of that name or content.
	ErrNoImage = errors.New("no such image")
	// ErrNoContainer means that the container does not exist.
	ErrNoContainer = errors.New("no such container")
)

// Engine is a connection to one Docker engine. It is safe for concurrent use.
type Engine struct {
	options []client.Opt
	// settled is a client that has agreed on a version with the engine, once there is one.
	settled atomic.Pointer[client.Client]
	first   *client.Client
	// hasInit is set once the engine is known to have an init.
	hasInit atomic.Bool
}

// Open prepares a connection to host, such as unix:///run/docker.sock, and succeeds while the
// engine is away. An empty host means $DOCKER_HOST, or else Docker's default.
func Open(host string) (*Engine, error) {
	options := []client.Opt{client.FromEnv, client.WithAPIVersionNegotiation()}
	if host != "" {
		options = append(options, client.WithHost(host))
	}
	api, err := client.NewClientWithOpts(options...)
	if err != nil {
		return nil, fmt.Errorf("finding the Docker engine (check DOCKER_HOST): %w", err)
	}
	return &Engine{options: options, first: api}, nil
}

// api returns a client for one request. Docker's client races with itself while it negotiates a
// version, so none is shared until it has finished doing that.
func (e *Engine) api(ctx context.Context) *client.Client {
	if c := e.settled.Load(); c != nil {
		return c
	}
	c, err := client.NewClientWithOpts(e.options...)
	if err != nil {
		return e.first // the certificates that Open read have gone
	}
	if ping, err := c.Ping(ctx); err == nil {
		c.NegotiateAPIVersionPing(ping)
		if !e.settled.CompareAndSwap(nil, c) {
			c.Close()
		}
		return e.settled.Load()
	}
	return c // whose request will report why
}

// Close drops idle connections.
func (e *Engine) Close() error { return cmp.Or(e.settled.Load(), e.first).Close() }

// Info is what an engine says of itself.
type Info struct {
	Version  string
	Runtimes []string
	// The limits that the kernel lets it apply. It drops the others with only a warning.
	CPUQuota, MemoryLimit, PIDsLimit bool
	// Init says that it has docker-init, which reaps the orphans in a container.
	Init bool
}

// Info describes the engine.
func (e *Engine) Info(ctx context.Context) (Info, error) {
	info, err := e.api(ctx).Info(ctx)
	if err != nil {
		return Info{}, classify(err, nil)
	}
	return Info{
		Version: info.ServerVersion, Runtimes: slices.Sorted(maps.Keys(info.Runtimes)),
		CPUQuota: info.CPUCfsQuota, MemoryLimit: info.MemoryLimit, PIDsLimit: info.PidsLimit, Init: info.InitCommit.ID != "N/A",
	}, nil
}

// classify turns the client's errors into this package's. notFound is what a 404 means here.
func classify(err, notFound error) error {
	switch {
	case client.IsErrConnectionFailed(err) || errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("%w: %w", ErrEngineDown, err)
	case notFound != nil && errdefs.IsNotFound(err):
		return notFound
	}
	return err
}

// local serves the package's functions, which are for commands that use the default engine.
var local = sync.OnceValues(func() (*Engine, error) { return Open("") })

// Ping returns nil if the default engine answers.
func Ping(ctx context.Context) error {
	e, err := local()
	if err != nil {
		return err
	}
	_, err = e.api(ctx).Ping(ctx)
	return classify(err, nil)
}

// Digest returns the content digest of a named image on the default engine.
func Digest(ctx context.Context, name string) (string, error) {
	e, err := local()
	if err != nil {
		return "", err
	}
	image, err := e.Find(ctx, name, "")
	return image.Digest, err
}

// RemoveImage removes a tag from the default engine, and the image with its last tag.
// A tag that does not exist is no error.
func RemoveImage(ctx context.Context, name string) error {
	e, err := local()
	if err != nil {
		return err
	}
	return e.untag(ctx, name)
}

// RemoveContainers removes every container of an owner from the default engine.
func RemoveContainers(ctx context.Context, owner string) error {
	e, err := local()
	if err != nil {
		return err
	}
	containers, err := e.List(ctx, owner)
	for _, id := range containers {
		err = errors.Join(err, e.Remove(ctx, id))
	}
	return err
}
