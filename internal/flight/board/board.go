// Package board reads a board's power, temperature and GPU from sysfs and NVML, and decides when
// they call for holding work back.
package board

import (
	"cmp"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// Reading is the board's sensors at one moment. A sensor that is absent or silent is nil.
type Reading struct {
	PowerWatts         *float64 // the whole module, or a discrete GPU
	TemperatureCelsius *float64
	GPULoad            *float64 // 0 to 1
	GPUClockHz         *float64
	Throttled          *bool
}

// Board is one machine's sensors. It is safe for concurrent use.
type Board struct {
	root  string
	read  func(path string) string
	nvml  func() Reading
	stuck sync.Map // names of the sensors that still owe an answer
}

// New returns the board whose /sys, /proc and /etc are under root, which is "/" or empty outside tests.
func New(root string) *Board {
	b := &Board{root: cmp.Or(root, "/"), read: readOnce}
	if b.root == "/" {
		b.nvml = systemNVML
	}
	return b
}

// Read takes a reading, and never hangs. It looks for sensors afresh, as drivers may load late.
func (b *Board) Read() Reading {
	r := Reading{PowerWatts: b.power(), TemperatureCelsius: b.temperature(), Throttled: b.throttled()}
	if gpu := b.gpu(); gpu != "" {
		r.GPUClockHz = b.number(gpu+"/cur_freq", 1)
		r.GPULoad = b.number(gpu+"/device/load", 1000)
		return r // NVML has no telemetry for a Jetson's GPU
	}
	if b.nvml != nil {
		n := ask(b, "nvml", b.nvml)
		r.PowerWatts, r.GPULoad, r.GPUClockHz = cmp.Or(r.PowerWatts, n.PowerWatts), n.GPULoad, n.GPUClockHz
		r.TemperatureCelsius = hotter(r.TemperatureCelsius, n.TemperatureCelsius)
	}
	return r
}

// gpu returns the devfreq directory of a Jetson's GPU, whose name varies with the release.
func (b *Board) gpu() string {
	for _, dir := range b.list("sys/class/devfreq") {
		if name := b.text(dir + "/device/of_node/name"); name == "gpu" || name == "ga10b" {
			return dir
		}
	}
	return ""
}

// power reads the rail that feeds the whole module. The other rails are parts of it.
func (b *Board) power() *float64 {
	for _, device := range b.list("sys/bus/i2c/devices") {
		for _, dir := range b.list(device + "/hwmon") {
			for _, n := range []string{"1", "2", "3"} {
				if b.text(dir+"/in"+n+"_label") != "VDD_IN" {
					continue
				}
				volts, amps := b.number(dir+"/in"+n+"_input", 1000), b.number(dir+"/curr"+n+"_input", 1000)
				if volts != nil && amps != nil && *volts**amps > 0 {
					return new(*volts * *amps)
				}
			}
		}
	}
	return nil
}

// temperature is a Jetson's junction temperature, or else that of the hottest zone.
func (b *Board) temperature() (hottest *float64) {
	for _, zone := range b.list("sys/class/thermal") {
		celsius := b.number(zone+"/temp", 1000)
		if celsius == nil || *celsius < -100 || *celsius > 200 { // a unit that is powered down reads -256
			continue
		}
		if strings.HasPrefix(b.text(zone+"/type"), "tj-") {
			return celsius
		}
		hottest = hotter(hottest, celsius)
	}
	return hottest
}

func hotter(a, b *float64) *float64 {
	if a == nil || b != nil && *b > *a {
		return b
	}
	return a
}

// throttled asks the Pi's firmware and its under-voltage alarm, and the kernel's cooling devices
// that work by lowering a clock.
func (b *Board) throttled() *bool {
	var signs []bool
	const now = 0xf // the higher bits say what has happened since boot
	if bits, err := strconv.ParseUint(b.text("sys/devices/platform/soc/soc:firmware/get_throttled"), 16, 32); err == nil {
		signs = append(signs, bits&now != 0)
	}
	flag := func(file string) {
		if value := b.number(file, 1); value != nil {
			signs = append(signs, *value > 0)
		}
	}
	for _, dir := range b.list("sys/class/hwmon") {
		if b.text(dir+"/name") == "rpi_volt" {
			flag(dir + "/in0_lcrit_alarm")
		}
	}
	for _, dir := range b.list("sys/class/thermal") {
		if strings.HasPrefix(filepath.Base(dir), "cooling_device") && strings.Contains(b.text(dir+"/type"), "freq") {
			flag(dir + "/cur_state")
		}
	}
	if len(signs) == 0 {
		return nil
	}
	return new(slices.Contains(signs, true))
}
