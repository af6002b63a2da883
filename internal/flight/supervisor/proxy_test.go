package supervisor

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"os"
	"path"
	"path/filepath"
	"strings"
	"sync"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// proxy stands between a supervisor and the real engine, and fails in the ways that an engine does.
// It knows a request by the last element of its path, or as "delete".
type proxy struct {
	server *httptest.Server

	mu     sync.Mutex
	down   bool
	seen   map[string]int
	lose   map[string]bool // the next reply is lost, after the engine has acted
	hang   map[string]bool
	create func(config, host map[string]any) // sees and may change each new container
}

func enginePath() string {
	return strings.TrimPrefix(cmp.Or(os.Getenv("DOCKER_HOST"), "/var/run/docker.sock"), "unix://")
}

func (r *rig) proxy() *proxy {
	forward := &httputil.ReverseProxy{
		Rewrite:  func(p *httputil.ProxyRequest) { p.Out.URL.Scheme, p.Out.URL.Host = "http", "engine" },
		ErrorLog: log.New(io.Discard, "", 0),
		Transport: &http.Transport{DisableKeepAlives: true, DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", enginePath())
		}},
	}
	p := &proxy{seen: map[string]int{}}
	p.server = httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		action := path.Base(req.URL.Path)
		if req.Method == http.MethodDelete {
			action = "delete"
		}
		p.mu.Lock()
		down, lose, hang := p.down, p.lose[action], p.hang[action]
		p.seen[action]++
		delete(p.lose, action)
		if action == "create" && p.create != nil {
			var config map[string]any
			assert.NoError(r.t, json.NewDecoder(req.Body).Decode(&config))
			p.create(config, config["HostConfig"].(map[string]any))
			body, _ := json.Marshal(config)
			req.Body, req.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
		}
		p.mu.Unlock()
		switch {
		case down:
		case hang:
			<-req.Context().Done()
		case lose:
			forward.ServeHTTP(httptest.NewRecorder(), req)
		default:
			forward.ServeHTTP(w, req)
			return
		}
		panic(http.ErrAbortHandler)
	}))
	socket := filepath.Join(r.shortDir(), "engine")
	listener, err := net.Listen("unix", socket)
	require.NoError(r.t, err)
	p.server.Listener.Close()
	p.server.Listener = listener
	p.server.Start()
	r.t.Cleanup(p.server.Close)
	r.config.Engine = "unix://" + socket
	return p
}

func (p *proxy) set(change func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change()
}

func (p *proxy) setDown(down bool) {
	p.set(func() { p.down = down })
	p.server.CloseClientConnections()
}

// shortDir is a temporary directory with a name short enough for sockets.
func (r *rig) shortDir() string {
	dir, err := os.MkdirTemp("", "orbitd")
	require.NoError(r.t, err)
	r.t.Cleanup(func() { os.RemoveAll(dir) })
	return dir
}
