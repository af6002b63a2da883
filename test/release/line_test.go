//go:build long

package release

import (
	"bytes"
	"fmt"
	"image/png"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"text/template"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/examples/flood"
	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/lab/constellation"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
)

// patience is how long a condition may take to come true on a very busy machine.
const patience = 90 * time.Second

// build is the programs made from one source tree.
type build struct {
	version string
	// orbitd is the daemon and the operator's command. function serves sample.Work with that tree's SDK.
	orbitd, function string
}

func newBuild(t *testing.T, source, version string) build {
	dir := t.TempDir()
	output(t, source, "env", "CGO_ENABLED=0", "go", "build", "-buildvcs=false", "-ldflags", "-s -w -X main.version="+version,
		"-o", dir, "./cmd/orbitd", "./test/system/sample/serve")
	return build{version: version, orbitd: filepath.Join(dir, "orbitd"), function: filepath.Join(dir, "serve")}
}

// releasedConfig is a configuration file in the words of the first release. A satellite keeps it
// through its upgrade, as a real one does.
var releasedConfig = template.Must(template.New("orbitd.yaml").Parse(`
constellation: {{.Constellation}}
satellite: {{.Satellite}}
key: "{{.Key}}"
trust: ["{{index .Trust 0}}"]
operators: ["{{index .Operators 0}}"]
listen: "{{.Listen}}"
metrics: "{{.Metrics}}"
neighbours:
  {{with .Neighbours.Ahead}}ahead: {address: "{{.Address}}", key: "{{.Key}}"}{{end}}
  {{with .Neighbours.Behind}}behind: {address: "{{.Address}}", key: "{{.Key}}"}{{end}}
state_dir: "{{.StateDir}}"
frames: {replay: "{{.Frames.Replay}}"}
runtime: process
gpu: emulated
bench: {accept_unpinned: true, emulate_hardware: true}
`))

// line is three running daemons, and the means to ask and command them.
type line struct {
	*testing.T
	*constellation.Constellation
	// scenes are the files that every satellite replays as frames.
	scenes []string
}

func startLine(t *testing.T, b build) *line {
	l := &line{T: t}
	frames := t.TempDir()
	for i := range 3 {
		scene, _ := flood.Scene(uint64(i), 128, 128)
		var file bytes.Buffer
		require.NoError(t, png.Encode(&file, scene))
		l.scenes = append(l.scenes, filepath.Join(frames, fmt.Sprint(i, ".png")))
		require.NoError(t, os.WriteFile(l.scenes[i], file.Bytes(), 0o600))
	}
	var err error
	l.Constellation, err = constellation.Start(t.Context(), constellation.Options{
		Binary: b.orbitd, Name: plantest.Constellation, Satellites: plantest.Satellites(3), Frames: frames,
		Edit: func(_ int, c *config.Config) {
			address, err := constellation.FreeAddress()
			require.NoError(t, err)
			c.Metrics = address
		},
		Marshal: func(c config.Config) ([]byte, error) {
			var text bytes.Buffer
			err := releasedConfig.Execute(&text, c)
			return text.Bytes(), err
		},
	})
	require.NoError(t, err)
	t.Cleanup(func() {
		for _, s := range l.Satellites {
			log := s.Log()
			assert.NotContains(t, log, "panic:")
			if t.Failed() {
				t.Logf("%s:\n%s", s.Config.Satellite, log[max(len(log)-3000, 0):])
			}
		}
		assert.NoError(t, l.Close())
	})
	return l
}

// command runs a build's orbitd as an operator in contact with one satellite, and requires success.
func (l *line) command(b build, s *constellation.Satellite, format string, args ...any) []byte {
	l.Helper()
	contact := []string{
		"ORBITD_SERVER=" + s.Config.Listen, "ORBITD_IDENTITY=operator.key",
		"ORBITD_SERVER_KEY=" + strings.TrimSuffix(s.Config.Key, ".key") + ".pub",
	}
	return output(l.T, l.Dir, "env", slices.Concat(contact, []string{b.orbitd}, strings.Fields(fmt.Sprintf(format, args...)))...)
}

// report returns a satellite's report on itself. No report may ever say that its state is damaged.
func (l *line) report(s *constellation.Satellite) api.Satellite {
	l.Helper()
	status, err := s.Client().Status(l.Context())
	require.NoError(l, err)
	self := status.Self()
	require.NotNil(l, self.Detail)
	for _, condition := range self.Health {
		require.NotEqual(l, api.StateDamaged, condition.Code, "%s: %s", self.Name, condition.Message)
	}
	return self
}

// await waits until a satellite's report meets a condition, and returns that report.
func (l *line) await(s *constellation.Satellite, what string, met func(api.Satellite) bool) api.Satellite {
	l.Helper()
	timeout, poll := time.After(patience), time.Tick(100*time.Millisecond)
	for {
		report := l.report(s)
		if met(report) {
			return report
		}
		select {
		case <-poll:
		case <-timeout:
			l.Fatalf("%s: gave up waiting for %s\n%+v\n%+v", report.Name, what, report, *report.Detail)
		}
	}
}

func (l *line) awaitAll(what string, met func(api.Satellite) bool) {
	l.Helper()
	for _, s := range l.Satellites {
		l.await(s, what, met)
	}
}

// answer returns what a satellite has made of a plan.
func answer(s api.Satellite, serial uint64) api.Answer {
	for _, a := range s.Plans {
		if a.Serial == serial {
			return a
		}
	}
	return api.Answer{State: api.NotReached}
}

// backlog counts the messages in a satellite's outboxes.
func backlog(s api.Satellite) (messages int) {
	for _, link := range s.Detail.Links {
		messages += link.Backlog
	}
	return messages
}
