package strictyaml

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// Quantities demand a unit, with or without a space before it, and are never negative.
type (
	// Duration is written as 250ms, 5 s, 10min or 1m30s.
	Duration time.Duration
	// Bytes is written as 512MiB, 7 GiB or 2GB.
	Bytes int64
	// Watts is written as 7W or 700 mW.
	Watts float64
	// BitRate is bits a second, written as 5kbps, 5 Kbps, 5kbit or 2Mbit/s.
	BitRate int64
	// Length is metres, written as 5m, 1 km or 30cm.
	Length float64
)

// Units are matched in lower case.
var (
	timeUnits = map[string]float64{
		"ns": 1, "us": 1e3, "µs": 1e3, "μs": 1e3, "ms": 1e6, "msec": 1e6, "millisecond": 1e6, "milliseconds": 1e6,
		"s": 1e9, "sec": 1e9, "secs": 1e9, "second": 1e9, "seconds": 1e9,
		"m": 60e9, "min": 60e9, "mins": 60e9, "minute": 60e9, "minutes": 60e9,
		"h": 3600e9, "hour": 3600e9, "hours": 3600e9, "d": 86400e9, "day": 86400e9, "days": 86400e9,
	}
	byteUnits = map[string]float64{
		"b": 1, "byte": 1, "bytes": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
		"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
		"ki": 1 << 10, "mi": 1 << 20, "gi": 1 << 30, "ti": 1 << 40,
	}
	lengthUnits = map[string]float64{
		"mm": 1e-3, "cm": 1e-2, "m": 1, "metre": 1, "metres": 1, "meter": 1, "meters": 1,
		"km": 1e3, "kilometre": 1e3, "kilometres": 1e3, "kilometer": 1e3, "kilometers": 1e3,
	}
	powerUnits = map[string]float64{"mw": 1e-3, "w": 1, "watt": 1, "watts": 1, "kw": 1e3}
	rateUnits  = func() map[string]float64 {
		units := map[string]float64{}
		for prefix, scale := range map[string]float64{"": 1, "k": 1e3, "m": 1e6, "g": 1e9} {
			for _, unit := range []string{"bps", "b/s", "bit", "bits", "bit/s", "bits/s"} {
				units[prefix+unit] = scale
			}
		}
		return units
	}()
	spaceAfterUnit = regexp.MustCompile(`([a-z]) +`)
	quantity       = regexp.MustCompile(`^([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(\D*)$`)
)

func parseQuantity(text []byte, units map[string]float64, example string) (float64, error) {
	parts := quantity.FindStringSubmatch(strings.TrimSpace(string(text)))
	if parts == nil {
		return 0, fmt.Errorf("want a number and a unit, such as %s, not %.60q", example, text)
	}
	unit := strings.TrimSpace(parts[2])
	scale, known := units[strings.ToLower(unit)]
	number, err := strconv.ParseFloat(parts[1], 64)
	switch {
	case unit == "":
		return 0, fmt.Errorf("%.60s needs a unit, as in %s", text, example)
	case !known:
		return 0, fmt.Errorf("%.60q has the wrong unit; write it like %s", text, example)
	case number < 0:
		return 0, fmt.Errorf("%.60q is negative; write it like %s", text, example)
	case err != nil || number*scale >= math.MaxInt64:
		return 0, fmt.Errorf("%.60q is too large; write it like %s", text, example)
	}
	return number * scale, nil
}

func setWhole[T ~int64](to *T, text []byte, units map[string]float64, example string) error {
	v, err := parseQuantity(text, units, example)
	if err != nil {
		return err
	}
	// Zero often means "no limit", so nothing else may round to it.
	if v > 0 && v < 0.5 {
		return fmt.Errorf("%.60q is too small; write it like %s", text, example)
	}
	*to = T(math.Round(v))
	return nil
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (d *Duration) UnmarshalText(text []byte) error {
	if v, err := time.ParseDuration(spaceAfterUnit.ReplaceAllString(string(text), "$1")); err == nil && v >= 0 {
		*d = Duration(v)
		return nil
	}
	return setWhole(d, text, timeUnits, "5s, 250ms or 10min")
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (b *Bytes) UnmarshalText(text []byte) error {
	return setWhole(b, text, byteUnits, "512MiB or 7GiB")
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (w *Watts) UnmarshalText(text []byte) error {
	v, err := parseQuantity(text, powerUnits, "7W or 700mW")
	if err == nil {
		*w = Watts(v)
	}
	return err
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (r *BitRate) UnmarshalText(text []byte) error {
	if s := string(text); strings.Contains(s, "Bps") || strings.Contains(s, "B/s") {
		return fmt.Errorf("%.60q counts bytes; give bits a second, as in 5kbps or 2Mbps", text)
	}
	return setWhole(r, text, rateUnits, "5kbps or 2Mbps")
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (l *Length) UnmarshalText(text []byte) error {
	v, err := parseQuantity(text, lengthUnits, "5m, 30cm or 1km")
	if err == nil {
		*l = Length(math.Round(v*1e9) / 1e9) // so that 70cm is the same number as 0.7m
	}
	return err
}

// Seconds returns the duration in seconds.
func (d Duration) Seconds() float64 { return time.Duration(d).Seconds() }

func (d Duration) String() string { return time.Duration(d).String() }
func (b Bytes) String() string    { return inLargestUnit(int64(b), 1024, "B", "KiB", "MiB", "GiB") }
func (w Watts) String() string    { return strconv.FormatFloat(float64(w), 'f', -1, 64) + "W" }
func (l Length) String() string   { return strconv.FormatFloat(float64(l), 'f', -1, 64) + "m" }
func (r BitRate) String() string {
	return inLargestUnit(int64(r), 1000, "bps", "kbps", "Mbps", "Gbps")
}

// inLargestUnit loses nothing, so that what is written reads back the same.
func inLargestUnit(n, step int64, units ...string) string {
	for n != 0 && n%step == 0 && len(units) > 1 {
		n, units = n/step, units[1:]
	}
	return strconv.FormatInt(n, 10) + units[0]
}

// MarshalText implements encoding.TextMarshaler.
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// MarshalText implements encoding.TextMarshaler.
func (b Bytes) MarshalText() ([]byte, error) { return []byte(b.String()), nil }

// MarshalText implements encoding.TextMarshaler.
func (w Watts) MarshalText() ([]byte, error) { return []byte(w.String()), nil }

// MarshalText implements encoding.TextMarshaler.
func (r BitRate) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// MarshalText implements encoding.TextMarshaler.
func (l Length) MarshalText() ([]byte, error) { return []byte(l.String()), nil }
