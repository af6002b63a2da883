package doctor

import (
	"bytes"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/docker"
	"github.com/orbitd/orbitd/internal/flight/board"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/planio"
)

// configure writes a sound configuration and its keys, and returns its path.
func configure(t *testing.T) string {
	public, private, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	privateDER, _ := x509.MarshalPKCS8PrivateKey(private)
	publicDER, _ := x509.MarshalPKIXPublicKey(public)
	dir := t.TempDir()
	for name, data := range map[string][]byte{
		"sat.key":     pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: privateDER}),
		"ground.pub":  pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: publicDER}),
		"orbitd.yaml": []byte("{constellation: c, satellite: s, key: sat.key, trust: [ground.pub], state_dir: new/state, frames: {spool: .}}"),
	} {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), data, 0o600))
	}
	return filepath.Join(dir, "orbitd.yaml")
}

func healthyJetson(t *testing.T) facts {
	path := configure(t)
	c, err := config.Load(path)
	require.NoError(t, err)
	return facts{
		config: *c, configPath: path,
		engine:   docker.Info{Version: "28", Runtimes: []string{"nvidia", "runc"}, CPUQuota: true, MemoryLimit: true, PIDsLimit: true, Init: true},
		cgroups:  cgroups{2, []string{"cpu", "memory", "pids", "freezer"}, true},
		hardware: board.Hardware{GPU: true}, jetson: true, powerMode: "7W",
		reading:      board.Reading{PowerWatts: new(5.0), TemperatureCelsius: new(50.0)},
		synchronised: true, now: planio.DefaultEpoch.Add(time.Hour), shaper: "htb", freeBytes: 1 << 40,
	}
}

func named(r Report, name string) Check {
	for _, c := range r.Checks {
		if c.Name == name {
			return c
		}
	}
	return Check{}
}

func TestEachLackHasItsRemedy(t *testing.T) {
	for _, c := range healthyJetson(t).judge().Checks {
		assert.Equal(t, OK, c.Status, c)
	}
	for _, c := range []struct {
		check  string
		status Status
		remedy string
		spoil  func(*facts)
	}{
		{"config", Warn, "--config", func(f *facts) { f.configPath = "" }},
		{"config", Fail, "correct the file", func(f *facts) { f.configErr = errors.New("typo") }},
		{"engine", Fail, "systemctl", func(f *facts) { f.engineErr = docker.ErrEngineDown }},
		{"engine", Fail, "docker group", func(f *facts) { f.engineErr = syscall.EACCES }},
		{"engine", Warn, "runtime: docker", func(f *facts) { f.config.Runtime = "process" }},
		{"engine", Warn, "tini", func(f *facts) { f.engine.Init = false }},
		{"cgroups", Fail, "cgroup_enable=memory", func(f *facts) { f.cgroups.controllers = []string{"cpu", "pids", "freezer"} }},
		{"cgroups", Fail, "CFS_BANDWIDTH", func(f *facts) { f.engine.CPUQuota = false }},
		{"freezer", Fail, "CGROUP_FREEZER", func(f *facts) { f.cgroups.controllers = nil }},
		{"freezer", Warn, "root", func(f *facts) { f.cgroups.writable = false }},
		{"gpu", Fail, "nvidia-ctk", func(f *facts) { f.engine.Runtimes = []string{"runc"} }},
		{"gpu", Fail, "gpu: none", func(f *facts) { f.config.GPU, f.hardware.GPU = "nvidia", false }},
		{"gpu", OK, "", func(f *facts) { f.engine.Runtimes, f.hardware.GPU = nil, false }},
		{"gpu", Warn, "gpu: auto", func(f *facts) { f.config.GPU = "emulated" }},
		{"power-mode", Warn, "nvpmodel", func(f *facts) { f.powerMode = "" }},
		{"sensors", Warn, "ina3221", func(f *facts) { f.reading.PowerWatts = nil }},
		{"sensors", OK, "", func(f *facts) { f.reading.PowerWatts, f.jetson = nil, false }},
		{"sensors", Warn, "cooling", func(f *facts) { f.reading.Throttled = new(true) }},
		{"qdiscs", Warn, "sch_tbf", func(f *facts) { f.shaper = "" }},
		{"qdiscs", Warn, "root", func(f *facts) { f.shaperErr = fs.ErrPermission }},
		{"clock", Fail, "chrony", func(f *facts) { f.now = time.Unix(0, 0) }},
		{"clock", Warn, "chrony", func(f *facts) { f.synchronised = false }},
		{"clock", Fail, "chrony", func(f *facts) { f.synchronised, f.config.Clock.RequireSync = false, true }},
		{"keys", Fail, "keygen", func(f *facts) { os.Remove(f.config.Key) }},
		{"keys", Fail, ".pub", func(f *facts) { f.config.Neighbours.Ahead = &config.Neighbour{Key: f.configPath} }},
		{"keys", Warn, "chmod", func(f *facts) { require.NoError(t, os.Chmod(f.config.Key, 0o644)) }},
		{"frames", Warn, "camera", func(f *facts) { f.config.Frames.Spool += "/absent" }},
		{"frames", Fail, "readable", func(f *facts) { f.config.Frames = config.Frames{Replay: f.configPath} }},
		{"disk", Fail, "writable", func(f *facts) { f.diskErr = syscall.EROFS }},
		{"disk", Fail, "free some", func(f *facts) { f.freeBytes = 1 << 20 }},
		{"disk", Warn, "limits.images", func(f *facts) { f.freeBytes = 1 << 30 }},
	} {
		f := healthyJetson(t)
		c.spoil(&f)
		report := f.judge()
		got := named(report, c.check)
		assert.Equal(t, c.status, got.Status, got)
		assert.Contains(t, got.Remedy, c.remedy)
		assert.Equal(t, c.status == Fail, report.Err() != nil, got)
		var text bytes.Buffer
		report.Print(&text)
		assert.Contains(t, text.String(), got.Remedy)
	}
}

func TestThisMachine(t *testing.T) {
	testenv.Docker(t)
	report := Examine(t.Context(), configure(t))
	for _, name := range []string{"config", "engine", "cgroups", "keys", "frames"} {
		assert.Equal(t, OK, named(report, name).Status, named(report, name))
	}
	assert.NotEqual(t, Fail, named(report, "disk").Status)
}

func TestBarePi(t *testing.T) {
	root := t.TempDir()
	t.Setenv("DOCKER_HOST", "unix://"+root+"/none")
	require.NoError(t, os.MkdirAll(root+"/sys/fs/cgroup", 0o755))
	require.NoError(t, os.WriteFile(root+"/sys/fs/cgroup/cgroup.controllers", []byte("cpuset cpu io pids\n"), 0o644))
	report := gather(t.Context(), root, "").judge()
	assert.EqualError(t, report.Err(), "failed checks: engine, cgroups")
	assert.Equal(t, "memory limits cannot be enforced", named(report, "cgroups").Detail)
	assert.Equal(t, Warn, named(report, "config").Status)
}
