package term

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestFiguresRoundIntoTheRightUnit(t *testing.T) {
	assert.Equal(t, []string{"999 B", "1.0 kB", "100 kB", "1.0 MB"},
		[]string{Bytes(999.0), Bytes(1000.0), Bytes(99_990.0), Bytes(999_900.0)})
	assert.Equal(t, []string{"1023 B", "256 MiB", "1.0 GiB", "2048 GiB"},
		[]string{Space(1023), Space(256 << 20), Space(1<<30 - 1), Space(2 << 40)})
	assert.Equal(t, []string{"99.9%", "100%", "1 tile", "0 tiles"},
		[]string{Percent(0.99999), Percent(1), Count(1, "tile"), Count(0, "tile")})
}

func TestPlainLeavesOnlyWhatPrints(t *testing.T) {
	assert.Equal(t, "é [2J a b  °C", Plain("é\x1b[2J\na\tb\u009b\u202e°C"))
}
