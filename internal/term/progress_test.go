package term

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestALogGetsFewPlainLines(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log strings.Builder
		d := NewProgress(&log)
		d.Title("Title")
		d.Start("Flying")
		for i := range 7 {
			time.Sleep(time.Second)
			d.Update(float64(i+1)/10, "on the way", "detail")
		}
		d.Warn("mind %d", 1)
		d.Done("Flew")
		d.Close()
		assert.Equal(t, "Title\n     30%  on the way\n     60%  on the way\n  ! mind 1\n  ✓ Flew (7.0 s)\n", log.String())
	})
}

func TestANilDisplayShowsNothing(t *testing.T) {
	var d *Progress
	assert.NotPanics(t, func() { d.Start("a"); d.Update(1, "b"); d.Done("c"); d.Close() })
}
