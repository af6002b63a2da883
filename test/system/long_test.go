//go:build long

package system

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/lab/constellation"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
)

func TestATwoMinutePartitionAt5kbps(t *testing.T) {
	t.Parallel()
	partition(t, 5000, 5*time.Second, 24, 0)
}

func TestATwoMinutePartitionAt5kbpsWithLoss(t *testing.T) {
	t.Parallel()
	partition(t, 5000, 5*time.Second, 24, 10)
}

// BenchmarkIdleLink reports the busiest direction of any link between three daemons that have a
// plan and no work, as a share of 5 kbps. It spans two rounds of status reports.
func BenchmarkIdleLink(b *testing.B) {
	l := start(b, 3, constellation.Options{Namespaces: true})
	p := plantest.StartIn(pair(3), time.Hour, 0)
	p.LinkRate = 5000
	l.apply(p)
	l.await(p.Serial, "warm", func(a api.Answer) bool { return a.Warm })
	time.Sleep(time.Minute) // news of the plan dies down

	sent := func() (bytes []int64) {
		for link := range 2 {
			c, err := l.Lab.Counters(link)
			require.NoError(b, err)
			bytes = append(bytes, c.Back.Bytes, c.Forward.Bytes)
		}
		return bytes
	}
	const window = 10 * time.Minute
	before, most := sent(), int64(0)
	time.Sleep(window)
	for i, bytes := range sent() {
		most = max(most, bytes-before[i])
	}
	assert.Positive(b, most)
	b.ReportMetric(100*float64(most)*8/window.Seconds()/5000, "%-of-5kbps")
	b.ReportMetric(0, "ns/op")
}
