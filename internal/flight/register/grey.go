package register

import (
	"encoding/binary"
	"math"

	"github.com/orbitd/orbitd/pkg/sensing"
)

const (
	// maxGrey keeps every sum of the texture within 31 bits.
	maxGrey = 1<<15 - 1
	// greyStep is what one level of an 8-bit sample comes to.
	greyStep = maxGrey / 255 / 3 * 3
	// A pixel is taken for cloud if the darkest of its first three bands is above whitePercent of full
	// scale, and above neutralPercent of the brightest. Sand is as bright, but yellower.
	whitePercent   = 60
	neutralPercent = 80
)

func pixelBytes(l sensing.Layout) int {
	return sensing.Layout{Size: 1, Bands: l.Bands, Sample: l.Sample}.Bytes()
}

// toGrey averages the first three bands of each pixel, and returns how many pixels are white.
func toGrey(grey []int32, pixels []byte, l sensing.Layout) (white int) {
	if l.Sample != "uint8" {
		return stretch(grey, pixels, l)
	}
	second, third := min(1, l.Bands-1), min(2, l.Bands-1)
	for i := range grey {
		pixel := pixels[i*l.Bands:]
		a, b, c := int32(pixel[0]), int32(pixel[second]), int32(pixel[third])
		grey[i] = (a + b + c) * (greyStep / 3)
		if darkest := 100 * min(a, b, c); darkest > 255*whitePercent && darkest > max(a, b, c)*neutralPercent {
			white++
		}
	}
	return white
}

// stretch is toGrey for wide samples, which seldom fill their type. The brightest becomes maxGrey.
func stretch(grey []int32, pixels []byte, l sensing.Layout) (white int) {
	pixel, value := pixelBytes(l), sampleReaders[l.Sample]
	second, third := min(1, l.Bands-1)*pixel/l.Bands, min(2, l.Bands-1)*pixel/l.Bands
	bands := func(i int) (a, b, c float64) {
		p := pixels[i*pixel:]
		return value(p), value(p[second:]), value(p[third:])
	}
	var low, high float64
	for i := range grey {
		a, b, c := bands(i)
		if sum := a + b + c; math.Abs(sum) < math.MaxFloat32 {
			low, high = min(low, sum), max(high, sum)
		}
	}
	scale, full := maxGrey/max(high-low, math.SmallestNonzeroFloat32), fullScale(l.Sample, high/3)
	for i := range grey {
		a, b, c := bands(i)
		grey[i] = 0
		if sum := a + b + c; low <= sum && sum <= high {
			grey[i] = int32((sum - low) * scale)
		}
		if darkest := 100 * min(a, b, c); darkest > full*whitePercent && darkest > max(a, b, c)*neutralPercent {
			white++
		}
	}
	return white
}

// fullScale returns the value of white. Where nothing says what that is, no pixel reaches it.
func fullScale(sample string, brightest float64) float64 {
	const brightestReflectance = 1.5
	switch {
	case sample == "uint16":
		return math.MaxUint16
	case (sample == "float32" || sample == "float64") && brightest <= brightestReflectance:
		return 1
	}
	return math.Inf(1)
}

var little = binary.LittleEndian

var sampleReaders = map[string]func([]byte) float64{
	"int8":    func(b []byte) float64 { return float64(int8(b[0])) },
	"uint16":  func(b []byte) float64 { return float64(little.Uint16(b)) },
	"int16":   func(b []byte) float64 { return float64(int16(little.Uint16(b))) },
	"uint32":  func(b []byte) float64 { return float64(little.Uint32(b)) },
	"int32":   func(b []byte) float64 { return float64(int32(little.Uint32(b))) },
	"float32": func(b []byte) float64 { return float64(math.Float32frombits(little.Uint32(b))) },
	"float64": func(b []byte) float64 { return math.Float64frombits(little.Uint64(b)) },
}
