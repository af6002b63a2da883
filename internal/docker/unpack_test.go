package docker

import (
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// unpackingEngine is the real engine, but for what the containerd store does when it cannot unpack
// a layer: it keeps the image, and says so only in its ordinary output.
func unpackingEngine(t *testing.T, fails *atomic.Bool, loads *atomic.Int32) *Engine {
	direct := engine(t).first
	forward := &httputil.ReverseProxy{
		Rewrite:   func(p *httputil.ProxyRequest) { p.Out.URL.Scheme, p.Out.URL.Host = "http", "engine" },
		Transport: &http.Transport{DisableKeepAlives: true, DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) { return direct.Dialer()(ctx) }},
	}
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		forward.ServeHTTP(w, r)
		if strings.HasSuffix(r.URL.Path, "/images/load") {
			loads.Add(1)
			if fails.Load() {
				fmt.Fprintln(w, `{"stream":"Error unpacking image x: no space left on device\n"}`)
			}
		}
	}))
	// The proxy is as good as the engine's own socket, so it is kept as private.
	dir, err := os.MkdirTemp("", "orbitd")
	require.NoError(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	server.Listener.Close()
	server.Listener, err = net.Listen("unix", filepath.Join(dir, "engine"))
	require.NoError(t, err)
	server.Start()
	t.Cleanup(server.Close)
	e, err := Open("unix://" + server.Listener.Addr().String())
	require.NoError(t, err)
	t.Cleanup(func() { e.Close() })
	return e
}

func TestAnImageThatCouldNotBeUnpackedIsNotLoaded(t *testing.T) {
	t.Parallel()
	var fails atomic.Bool
	var loads atomic.Int32
	e, s, owner := unpackingEngine(t, &fails, &loads), newSample(), t.Name()+rand.Text()
	path, digest := save(t, s.docker().tar()), contentDigest(s.config)
	t.Cleanup(func() { assert.NoError(t, e.Prune(context.Background(), owner, nil)) })

	fails.Store(true)
	require.ErrorContains(t, e.Load(t.Context(), owner, path), "could not unpack the image")
	_, err := e.Find(t.Context(), s.name, digest)
	require.ErrorIs(t, err, ErrNoImage)

	fails.Store(false)
	require.NoError(t, e.Load(t.Context(), owner, path))
	require.NoError(t, e.Load(t.Context(), owner, path))
	assert.EqualValues(t, 3, loads.Load(), "a good copy is loaded even over an image that is listed")
}
