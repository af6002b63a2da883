//go:build !nvml

package board

// systemNVML is nil without the build tag nvml, which needs cgo.
var systemNVML func() Reading
