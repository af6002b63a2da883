package board

import (
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The trees follow the drivers' documentation. None was copied from a board.
const (
	orin = `
proc/meminfo = MemTotal:        7620000 kB
sys/devices/system/cpu/online = 0-3
sys/firmware/devicetree/base/model = NVIDIA Orin Nano Developer Kit\0
sys/firmware/devicetree/base/compatible = nvidia,p3767-0003\0nvidia,tegra234\0
sys/bus/i2c/devices/1-0040/hwmon/hwmon3/in1_label = VDD_IN
sys/bus/i2c/devices/1-0040/hwmon/hwmon3/in1_input = 5000
sys/bus/i2c/devices/1-0040/hwmon/hwmon3/curr1_input = 1250
sys/bus/i2c/devices/1-0040/hwmon/hwmon3/in2_label = VDD_CPU_GPU_CV
sys/bus/i2c/devices/1-0040/hwmon/hwmon3/in2_input = 5000
sys/bus/i2c/devices/1-0040/hwmon/hwmon3/curr2_input = 400
sys/class/devfreq/15340000.vic/cur_freq = 115200000
sys/class/devfreq/15340000.vic/device/of_node/name = vic\0
sys/class/thermal/cooling_device1/type = pwm-fan
sys/class/thermal/cooling_device1/cur_state = 2
`
	jetPack5 = orin + `
sys/class/devfreq/17000000.ga10b/cur_freq = 408000000
sys/class/devfreq/17000000.ga10b/device/of_node/name = ga10b\0
sys/class/devfreq/17000000.ga10b/device/load = 0
sys/class/thermal/thermal_zone0/type = CPU-therm
sys/class/thermal/thermal_zone0/temp = 52000
sys/class/thermal/thermal_zone1/type = GPU-therm
sys/class/thermal/thermal_zone1/temp = -256000
sys/class/thermal/thermal_zone8/type = tj-therm
sys/class/thermal/thermal_zone8/temp = 51500
sys/class/thermal/cooling_device0/type = thermal-cpufreq-0
sys/class/thermal/cooling_device0/cur_state = 0
var/lib/nvpmodel/status = pmode:0001 fmode:quiet
etc/nvpmodel.conf = < POWER_MODEL ID=0 NAME=15W >\n< POWER_MODEL ID=1 NAME=7W >
`
	jetPack6 = orin + `
sys/class/devfreq/17000000.gpu/cur_freq = 306000000
sys/class/devfreq/17000000.gpu/device/of_node/name = gpu\0
sys/class/devfreq/17000000.gpu/device/load = 875
sys/class/thermal/thermal_zone2/type = cv0-thermal
sys/class/thermal/thermal_zone8/type = tj-thermal
sys/class/thermal/thermal_zone8/temp = 99250
sys/class/thermal/cooling_device0/type = devfreq-17000000.gpu
sys/class/thermal/cooling_device0/cur_state = 3
var/lib/nvpmodel/status = pmode:0001
etc/nvpmodel.conf = # < POWER_MODEL ID=1 NAME=example >\n< POWER_MODEL ID=1 NAME=25W >\n< POWER_MODEL ID=3 NAME=7W >
`
	pi = `
proc/meminfo = MemTotal:        3880000 kB
sys/devices/system/cpu/online = 0,2-3
sys/firmware/devicetree/base/model = Raspberry Pi 4 Model B Rev 1.4\0
sys/class/thermal/thermal_zone0/type = cpu-thermal
sys/class/thermal/thermal_zone0/temp = 0
sys/devices/platform/soc/soc:firmware/get_throttled = 50000
sys/class/hwmon/hwmon1/name = rpi_volt
sys/class/hwmon/hwmon1/in0_lcrit_alarm = 0
`
)

func tree(t *testing.T, files string) *Board {
	root := t.TempDir()
	for line := range strings.Lines(files) {
		if name, text, ok := strings.Cut(line, " = "); ok {
			path := filepath.Join(root, name)
			require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o755))
			require.NoError(t, os.WriteFile(path, []byte(strings.NewReplacer(`\0`, "\x00", `\n`, "\n").Replace(text)), 0o644))
		}
	}
	return New(root)
}

func TestRead(t *testing.T) {
	for name, c := range map[string]struct {
		files string
		want  Reading
	}{
		"JetPack 5":        {jetPack5, Reading{PowerWatts: new(6.25), TemperatureCelsius: new(51.5), GPULoad: new(0.0), GPUClockHz: new(408e6), Throttled: new(false)}},
		"JetPack 6":        {jetPack6, Reading{PowerWatts: new(6.25), TemperatureCelsius: new(99.25), GPULoad: new(0.875), GPUClockHz: new(306e6), Throttled: new(true)}},
		"GPU driver late":  {orin + "sys/class/thermal/thermal_zone1/temp = -256000", Reading{PowerWatts: new(6.25)}},
		"Pi":               {pi, Reading{TemperatureCelsius: new(0.0), Throttled: new(false)}},
		"Pi throttled":     {pi + "sys/devices/platform/soc/soc:firmware/get_throttled = e000a", Reading{TemperatureCelsius: new(0.0), Throttled: new(true)}},
		"Pi under-voltage": {pi + "sys/class/hwmon/hwmon1/in0_lcrit_alarm = 1", Reading{TemperatureCelsius: new(0.0), Throttled: new(true)}},
		"garbled":          {orin + "sys/bus/i2c/devices/1-0040/hwmon/hwmon3/curr1_input = NaN", Reading{}},
		"no sensors":       {"", Reading{}},
	} {
		assert.Equal(t, c.want, tree(t, c.files).Read(), name)
	}
}

func TestHardware(t *testing.T) {
	assert.Equal(t, Hardware{"NVIDIA Orin Nano Developer Kit", 4, 7620000 << 10, true}, tree(t, orin).Hardware())
	assert.Equal(t, Hardware{"Raspberry Pi 4 Model B Rev 1.4", 3, 3880000 << 10, false}, tree(t, pi).Hardware())
	here := New("/").Hardware()
	assert.Positive(t, here.Cores)
	assert.Positive(t, here.Memory)

	assert.Equal(t, "7W", tree(t, jetPack5).PowerMode())
	assert.Equal(t, "25W", tree(t, jetPack6).PowerMode())
	assert.Empty(t, tree(t, pi).PowerMode())

	assert.False(t, tree(t, pi).ClockSynchronised())
	assert.True(t, tree(t, "run/systemd/timesync/synchronized = ").ClockSynchronised())
}

// An empty pipe with a writer answers EAGAIN and can be polled, as those thermal zones do.
func TestSensorThatAnswersEAGAINIsAbsent(t *testing.T) {
	b := tree(t, jetPack6)
	zone := filepath.Join(b.root, "sys/class/thermal/thermal_zone2/temp")
	require.NoError(t, syscall.Mkfifo(zone, 0o644))
	writer, err := os.OpenFile(zone, os.O_RDWR, 0)
	require.NoError(t, err)
	defer writer.Close()
	assert.Empty(t, readOnce(zone))
	assert.Equal(t, new(99.25), b.Read().TemperatureCelsius)
}

func TestSensorThatNeverAnswersIsAbsent(t *testing.T) {
	b := tree(t, jetPack5)
	synctest.Test(t, func(t *testing.T) {
		answer := make(chan struct{})
		var asked atomic.Int32
		b.read = func(path string) string {
			if strings.HasSuffix(path, "thermal_zone8/temp") {
				asked.Add(1)
				<-answer
			}
			return readOnce(path)
		}
		start := time.Now()
		for range 100 {
			assert.Equal(t, new(52.0), b.Read().TemperatureCelsius, "the next best zone stands in")
		}
		assert.Equal(t, patience, time.Since(start), "only the first reading waited")
		assert.EqualValues(t, 1, asked.Load())

		close(answer)
		synctest.Wait()
		assert.Equal(t, new(51.5), b.Read().TemperatureCelsius)
	})
}

func TestGovernor(t *testing.T) {
	var g Governor
	for n, step := range []struct {
		watts, celsius float64
		want           string
	}{
		{7, 80, ""}, {7.1, 80, "7 W"}, {6.9, 80, "7 W"}, {6.6, 80, ""}, {6.9, 80, ""},
		{5, 81, "80 °C"}, {5, 76, "80 °C"}, {8, 75, "7 W"}, {5, 79, ""},
	} {
		reason := g.Hold(Reading{PowerWatts: &step.watts, TemperatureCelsius: &step.celsius}, 7, 80)
		assert.Equal(t, step.want == "", reason == "", "step %d", n)
		assert.Contains(t, reason, step.want, "step %d", n)
	}
	hot := Reading{PowerWatts: new(20.0), TemperatureCelsius: new(100.0)}
	require.NotEmpty(t, g.Hold(hot, 7, 80))
	assert.Empty(t, g.Hold(Reading{}, 7, 80), "a sensor that has gone holds nothing")
	assert.Empty(t, g.Hold(hot, 0, 0))
}
