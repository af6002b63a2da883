//go:build nvml

package board

import (
	"sync"

	"github.com/NVIDIA/go-nvml/pkg/nvml"
)

var systemNVML = (&nvmlGPU{library: nvml.New()}).read

// nvmlSymbols are checked before use, because calling one that the library lacks ends the process.
var nvmlSymbols = []string{"nvmlDeviceGetPowerUsage", "nvmlDeviceGetTemperature", "nvmlDeviceGetUtilizationRates", "nvmlDeviceGetClockInfo"}

// nvmlGPU is the first GPU that NVML knows.
type nvmlGPU struct {
	library nvml.Interface

	mu     sync.Mutex
	device nvml.Device
}

// open is tried again at each reading, since the driver may not be up at boot.
func (g *nvmlGPU) open() nvml.Device {
	if g.library.Init() != nvml.SUCCESS {
		return nil
	}
	device, result := g.library.DeviceGetHandleByIndex(0)
	usable := result == nvml.SUCCESS
	for _, symbol := range nvmlSymbols {
		usable = usable && g.library.Extensions().LookupSymbol(symbol) == nil
	}
	if !usable {
		_ = g.library.Shutdown()
		return nil
	}
	return device
}

func (g *nvmlGPU) read() (r Reading) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.device == nil {
		if g.device = g.open(); g.device == nil {
			return r
		}
	}
	// Some drivers report success with zeros, which no running GPU draws or runs at.
	nonzero := func(value uint32, result nvml.Return, scale float64) *float64 {
		if result != nvml.SUCCESS || value == 0 {
			return nil
		}
		return new(float64(value) * scale)
	}
	milliwatts, result := g.device.GetPowerUsage()
	r.PowerWatts = nonzero(milliwatts, result, 1e-3)
	celsius, result := g.device.GetTemperature(nvml.TEMPERATURE_GPU)
	r.TemperatureCelsius = nonzero(celsius, result, 1)
	megahertz, result := g.device.GetClockInfo(nvml.CLOCK_GRAPHICS)
	r.GPUClockHz = nonzero(megahertz, result, 1e6)
	// A load of zero is believed only beside some real value.
	if use, result := g.device.GetUtilizationRates(); result == nvml.SUCCESS && (use.Gpu > 0 || r != Reading{}) {
		r.GPULoad = new(float64(use.Gpu) / 100)
	}
	return r
}
