//go:build nvml

package board

import (
	"errors"
	"testing"

	"github.com/NVIDIA/go-nvml/pkg/nvml"
	"github.com/NVIDIA/go-nvml/pkg/nvml/mock"
	"github.com/stretchr/testify/assert"
)

// mockNVML answers every question with the result, and with scale times a plausible value.
func mockNVML(result nvml.Return, scale uint32) *mock.Interface {
	device := &mock.Device{
		GetPowerUsageFunc:       func() (uint32, nvml.Return) { return 32_000 * scale, result },
		GetTemperatureFunc:      func(nvml.TemperatureSensors) (uint32, nvml.Return) { return 61 * scale, result },
		GetClockInfoFunc:        func(nvml.ClockType) (uint32, nvml.Return) { return 1200 * scale, result },
		GetUtilizationRatesFunc: func() (nvml.Utilization, nvml.Return) { return nvml.Utilization{}, result },
	}
	return &mock.Interface{
		InitFunc:                   func() nvml.Return { return nvml.SUCCESS },
		ShutdownFunc:               func() nvml.Return { return nvml.SUCCESS },
		DeviceGetHandleByIndexFunc: func(int) (nvml.Device, nvml.Return) { return device, nvml.SUCCESS },
		ExtensionsFunc:             symbols(nil),
	}
}

func symbols(err error) func() nvml.ExtendedInterface {
	return func() nvml.ExtendedInterface {
		return &mock.ExtendedInterface{LookupSymbolFunc: func(string) error { return err }}
	}
}

func withNVML(t *testing.T, library nvml.Interface) *Board {
	b := New(t.TempDir())
	b.nvml = (&nvmlGPU{library: library}).read
	return b
}

func TestNVMLOnceItsDriverIsUp(t *testing.T) {
	library := mockNVML(nvml.SUCCESS, 1)
	up := library.InitFunc
	library.InitFunc = func() nvml.Return { return nvml.ERROR_DRIVER_NOT_LOADED }
	b := withNVML(t, library)
	assert.Zero(t, b.Read())
	library.InitFunc = up
	assert.Equal(t, Reading{PowerWatts: new(32.0), TemperatureCelsius: new(61.0), GPUClockHz: new(1.2e9), GPULoad: new(0.0)}, b.Read())
}

func TestNVMLWithoutRealValues(t *testing.T) {
	lacking := mockNVML(nvml.SUCCESS, 1)
	lacking.ExtensionsFunc = symbols(errors.New("undefined symbol"))
	for name, library := range map[string]nvml.Interface{
		"not supported":      mockNVML(nvml.ERROR_NOT_SUPPORTED, 1),
		"success with zeros": mockNVML(nvml.SUCCESS, 0),
		"a missing symbol":   lacking,
		"no library":         nvml.New(nvml.WithLibraryPath(t.TempDir() + "/libnvidia-ml.so.1")),
	} {
		assert.Zero(t, withNVML(t, library).Read(), name)
	}
}
