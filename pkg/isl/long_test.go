//go:build long

package isl

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// These mostly wait, so run them together: go test -tags long -run Long -parallel 20 -v ./pkg/isl

func TestLongBacklogFillsTheLine(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		rate     int64
		size     int
		bothWays bool
		want     float64
	}{
		{5000, 1000, false, 0.85}, {5000, 40, false, 0.85}, {5000, 1000, true, 0.85},
		{50_000, 1000, false, 0.85}, {50_000, 1000, true, 0.85},
		{2_000_000, 1000, false, 0.80}, {2_000_000, 1000, true, 0.80},
	} {
		t.Run(fmt.Sprintf("%d bps, %d bytes, both ways %v", c.rate, c.size, c.bothWays), func(t *testing.T) {
			t.Parallel()
			lab, line := startDaemons(t, 2, c.rate)
			seconds := 30 + 600_000/c.rate
			count := int(c.rate/8*seconds) / c.size
			before := counters(t, lab)
			line[0].send(numbered(0, count, c.size, 1, Data)...)
			if c.bothWays {
				line[1].send(numbered(0, count, c.size, -1, Data)...)
			}
			time.Sleep(time.Duration(seconds) * time.Second)
			line[0].drain()
			wire := counters(t, lab).Back.Bytes - before.Back.Bytes

			// The clock starts when the first batch has arrived, which leaves out the bucket's burst.
			all := line[1].arrivals()
			require.Len(t, all, count)
			start := all[0].At.Add(10 * time.Millisecond)
			later := all[slices.IndexFunc(all, func(a arrival) bool { return a.At.After(start) }):]
			ofRate := float64(8*c.size*len(later)) / all[count-1].At.Sub(all[0].At).Seconds() / float64(c.rate)
			ofWire := float64(count*c.size) / float64(wire)
			t.Logf("payload is %.1f%% of the line rate and %.1f%% of the interface's bytes; %d bytes resent",
				100*ofRate, 100*ofWire, line[0].stats().ResentBytes)
			require.GreaterOrEqual(t, min(ofRate, ofWire), c.want)
		})
	}
}

func TestLongIdleLinkIsNearlySilent(t *testing.T) {
	t.Parallel()
	for _, reports := range []int{0, 2} {
		t.Run(fmt.Sprint(reports, " status reports each way every 5 minutes"), func(t *testing.T) {
			t.Parallel()
			lab, line := startDaemons(t, 2, 5000)
			time.Sleep(10 * time.Second)
			before, period := counters(t, lab), 5*time.Minute
			if reports == 0 {
				period = heartbeat + 5*time.Second
			}
			for range reports {
				line[0].send(numbered(0, 1, 200, 1, Control)...)
				time.Sleep(5 * time.Second)
				line[1].send(numbered(0, 1, 200, -1, Control)...)
				time.Sleep(5 * time.Second)
			}
			time.Sleep(period - time.Duration(reports)*10*time.Second)
			after := counters(t, lab)
			busier := max(after.Back.Bytes-before.Back.Bytes, after.Forward.Bytes-before.Forward.Bytes)
			share := transmitTime(int(busier), 5000).Seconds() / period.Seconds()
			t.Logf("%d bytes in %s: %.2f%% of the link", busier, period, 100*share)
			require.Positive(t, busier)
			require.Less(t, share, 0.01)
			require.True(t, line[0].stats().Up)
		})
	}
}

func TestLongTrickleKeepsUp(t *testing.T) {
	t.Parallel()
	for _, ways := range []int{1, 2} {
		t.Run(fmt.Sprint(ways, " ways"), func(t *testing.T) {
			t.Parallel()
			const bytesPerSecond = 2100 / 5
			lab, line := startDaemons(t, 2, 5000)
			time.Sleep(5 * time.Second)
			rng, start, before := rand.New(rand.NewPCG(1, 1)), time.Now(), counters(t, lab)
			var sent []time.Time
			for total := 0; total < 120*bytesPerSecond; {
				size := 20 + rng.IntN(1+rng.IntN(381))
				sent = append(sent, time.Now())
				for i := range ways {
					line[i].send(numbered(0, 1, size, 1-2*i, Data)...)
				}
				total += size
				time.Sleep(time.Until(start.Add(time.Duration(total) * time.Second / bytesPerSecond)))
			}
			line[0].drain()
			busy := transmitTime(int(counters(t, lab).Back.Bytes-before.Back.Bytes), 5000).Seconds() / time.Since(start).Seconds()
			var delays []time.Duration
			for i, a := range line[1].arrivals() {
				delays = append(delays, a.At.Sub(sent[i]).Round(time.Millisecond))
			}
			require.Len(t, delays, len(sent))
			slices.Sort(delays)
			t.Logf("%d messages; median delay %s, worst %s; the link was %.0f%% busy", len(sent), delays[len(delays)/2], slices.Max(delays), 100*busy)
			require.Less(t, slices.Max(delays), 5*time.Second)
		})
	}
}

func TestLongControlOvertakesABacklog(t *testing.T) {
	t.Parallel()
	_, line := startDaemons(t, 2, 5000)
	line[0].send(numbered(0, 1, 1<<20, 1, Data)...)
	var worst time.Duration
	for i := range 10 {
		time.Sleep(time.Duration(i) * 500 * time.Millisecond)
		sent := time.Now()
		line[0].send(numbered(0, 1, 100, 1, Control)...)
		line[1].until("the cue", func() bool { return len(line[1].arrivals()) > i })
		worst = max(worst, line[1].arrivals()[i].At.Sub(sent))
	}
	t.Logf("the worst delay was %s", worst.Round(time.Millisecond))
	require.Less(t, worst, 9*time.Second)
}

func TestLongLossyLinkWithAFullQueue(t *testing.T) {
	t.Parallel()
	const size = 1000
	lab, line := startDaemons(t, 2, 5000, func(c *daemonConfig) { c.OutboxBytes = 100_000 })
	require.NoError(t, lab.SetLoss(0, 10))
	line[0].kill() // so that the handshakes meet the loss too
	line[0].start()
	start := time.Now()
	refused := ask[[]int](line[0], "send", numbered(0, 100, size, 1, Data))
	require.NotEmpty(t, refused)
	line[0].drain()
	got, repeats := line[1].distinct()
	requireSame(t, numbered(0, refused[0], size, -1, Data), got)
	require.Zero(t, repeats)
	stats := line[0].stats()
	t.Logf("%d bytes of payload at %.0f%% of the line rate; %d resent", stats.PayloadBytes,
		100*transmitTime(int(stats.PayloadBytes), 5000).Seconds()/time.Since(start).Seconds(), stats.ResentBytes)
	require.Less(t, stats.ResentBytes, stats.PayloadBytes/2)
}

func TestLongPartitionHealsUnaided(t *testing.T) {
	t.Parallel()
	lab, line := startDaemons(t, 2, 5000)
	line[0].send(numbered(0, 30, 1000, 1, Data)...)
	line[1].until("the first arrival", func() bool { return len(line[1].arrivals()) > 0 })
	require.NoError(t, lab.Cut(0))
	time.Sleep(2 * time.Minute)
	require.False(t, line[0].stats().Up)
	require.NoError(t, lab.Heal(0))
	healed := time.Now()
	line[0].until("the link to come up", func() bool { return line[0].stats().Up })
	t.Logf("up %s after the partition ended", time.Since(healed).Round(time.Second))
	line[0].drain()
	got, repeats := line[1].distinct()
	requireSame(t, numbered(0, 30, 1000, -1, Data), got)
	require.Zero(t, repeats)
}

func TestLongPartitionAndAKillOfEachDaemon(t *testing.T) {
	t.Parallel()
	partitionAndKill(t, 5000, 2*time.Minute)
}

// Before its first plan a daemon does not know the rate, yet that plan must cross the link.
func TestLongSlowLinkWithNoRateSet(t *testing.T) {
	t.Parallel()
	lab, line := startDaemons(t, 2, 0)
	for i, device := range []string{lab.Behind(0).Interface, lab.Ahead(1).Interface} {
		require.NoError(t, lab.Do(i, func() error { _, err := shape(device, 5000, qdiscs); return err }))
	}
	start := time.Now()
	line[0].send(numbered(0, 1, 50_000, 1, Control)...)
	line[0].drain()
	require.Len(t, line[1].arrivals(), 1)
	stats := line[0].stats()
	t.Logf("%.0f%% of the line rate; %d bytes resent", 100*transmitTime(50_000, 5000).Seconds()/time.Since(start).Seconds(), stats.ResentBytes)
	require.Less(t, stats.ResentBytes, stats.PayloadBytes/2)
}
