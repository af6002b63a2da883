package deploy_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/config"
	hardware "github.com/orbitd/orbitd/internal/flight/board"
	"github.com/orbitd/orbitd/internal/flight/node"
	"github.com/orbitd/orbitd/internal/lab/constellation"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
)

// sensors is a Jetson's sysfs, as its drivers' documentation gives it.
var sensors = map[string]string{
	"sys/bus/i2c/devices/1-0040/hwmon/hwmon3/in1_label":   "VDD_IN",
	"sys/bus/i2c/devices/1-0040/hwmon/hwmon3/in1_input":   "5000",
	"sys/bus/i2c/devices/1-0040/hwmon/hwmon3/curr1_input": "1250",
	"sys/class/devfreq/17000000.gpu/cur_freq":             "306000000",
	"sys/class/devfreq/17000000.gpu/device/of_node/name":  "gpu",
	"sys/class/devfreq/17000000.gpu/device/load":          "875",
	"sys/class/thermal/thermal_zone8/type":                "tj-thermal",
	"sys/class/thermal/thermal_zone8/temp":                "51500",
	"sys/class/thermal/cooling_device0/type":              "devfreq-17000000.gpu",
	"sys/class/thermal/cooling_device0/cur_state":         "0",
}

// freeAddress is on a random loopback address, where no other test will take the port meanwhile.
func freeAddress(t *testing.T) string {
	l, err := net.Listen("tcp", fmt.Sprintf("127.%d.%d.1:0", 1+rand.N(254), rand.N(256)))
	require.NoError(t, err)
	defer l.Close()
	return l.Addr().String()
}

// fly runs testdata/pair.yaml on two daemons. It returns where they serve their metrics, and a
// Prometheus that scrapes them.
func fly(t *testing.T) (metrics []string, watcher prometheus) {
	orbitd, dir := testenv.Orbitd(t), t.TempDir()
	c, err := constellation.Start(t.Context(), constellation.Options{
		Binary: orbitd, Name: "flood", Satellites: []string{"sat-1", "sat-2"},
		Frames: filepath.Dir(write(t, filepath.Join(dir, "frames", "scene.png"), scene(t))),
		Edit: func(_ int, c *config.Config) {
			c.Metrics = freeAddress(t)
			metrics = append(metrics, c.Metrics)
		},
	})
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, c.Close()) })

	// The follower moves into this process, where it can be given sensors.
	leader, follower := c.Satellites[0], c.Satellites[1]
	require.NoError(t, follower.Stop(t.Context()))
	for path, text := range sensors {
		write(t, filepath.Join(dir, path), text)
	}
	ctx, stop := context.WithCancel(context.Background())
	ended := make(chan error)
	go func() {
		ended <- node.Run(ctx, node.Options{Config: &follower.Config, LogTo: t.Output(), Machine: node.Machine{Board: hardware.New(dir)}, Version: "test"})
	}()
	t.Cleanup(func() {
		stop()
		assert.NoError(t, <-ended)
	})

	// Prometheus takes five seconds to find its targets, so it starts before the plan does.
	watcher = watch(t, metrics)
	text := strings.Replace(shipped(t, "test/deploy/testdata/pair.yaml"), "[orbitd,", "["+strconv.Quote(orbitd)+",", 1)
	mission, plan := write(t, filepath.Join(dir, "pair.yaml"), text), filepath.Join(dir, "plan.json")
	run(t, orbitd, "plan", mission, "-o", plan, "--key", filepath.Join(c.Dir, "signer.key"), "--first-frame", "+2s")
	run(t, orbitd, "apply", plan, "--config", leader.ConfigPath, "--wait", "--timeout", patience.String())
	return metrics, watcher
}

// prometheus is the address of a running server.
type prometheus string

// watch starts Prometheus on the shipped configuration, pointed at the daemons and sped up.
func watch(t *testing.T, daemons []string) prometheus {
	dir, address := t.TempDir(), freeAddress(t)
	settings := strings.NewReplacer(
		"[127.0.0.1:9870]", "["+daemons[0]+"]",
		"# - targets: [127.0.0.1:9872]", "- targets: ["+daemons[1]+"]",
		"#   labels:", "  labels:",
		"scrape_interval: 15s", "scrape_interval: 1s",
		"alerts.yml", testenv.Checkout("deploy", "prometheus", "alerts.yml"),
	).Replace(shipped(t, "deploy/prometheus/prometheus.yml"))
	require.Contains(t, settings, daemons[0])
	require.Contains(t, settings, daemons[1])

	cmd := exec.Command(testenv.Tool(t, "prometheus"), "--web.listen-address", address, "--log.level", "warn",
		"--config.file", write(t, filepath.Join(dir, "prometheus.yml"), settings), "--storage.tsdb.path", filepath.Join(dir, "data"))
	cmd.Stderr, cmd.SysProcAttr = t.Output(), &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	require.NoError(t, cmd.Start())
	t.Cleanup(func() {
		assert.NoError(t, cmd.Process.Kill())
		_ = cmd.Wait() // it reports the kill
	})
	return prometheus(address)
}

// ask decodes the data of an answer from the HTTP API.
func (p prometheus) ask(request string, data any) error {
	text, err := get("http://" + string(p) + "/api/v1/" + request)
	if err != nil {
		return err
	}
	return json.Unmarshal([]byte(text), &struct{ Data any }{data})
}

func get(url string) (string, error) {
	client := http.Client{Timeout: patience, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Get(url)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s: %s", url, response.Status, body)
	}
	return string(body), err
}
