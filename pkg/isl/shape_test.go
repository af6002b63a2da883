package isl

import (
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"github.com/vishvananda/netlink"
	"go.uber.org/zap"

	"github.com/orbitd/orbitd/internal/lab/netlab"
)

func inside(t *testing.T, lab *netlab.Lab, f func()) {
	t.Helper()
	require.NoError(t, lab.Do(0, func() error { f(); return nil }))
}

func rootKind(t *testing.T, device string) string {
	t.Helper()
	_, root, err := rootQdisc(device)
	require.NoError(t, err)
	if root == nil {
		return ""
	}
	return root.Type()
}

func TestShaperTakesOverItsOwnAndCleansUp(t *testing.T) {
	t.Parallel()
	lab := newLab(t, 2)
	device := lab.Behind(0).Interface
	inside(t, lab, func() {
		_, err := shape(device, 9000, qdiscs[1:]) // left by a crash
		require.NoError(t, err)
		s := &shaper{device: device, log: zap.NewNop()}
		s.set(5000)
		_, root, err := rootQdisc(device)
		require.NoError(t, err)
		require.EqualValues(t, 5000/8, root.(*netlink.Tbf).Rate)

		require.NoError(t, netlink.QdiscDel(root))
		s.retry()
		require.Equal(t, "tbf", rootKind(t, device))
		require.NoError(t, s.close())
		s.set(8000)
		require.Empty(t, rootKind(t, device))
	})
}

func TestShaperLeavesOthersQdiscsAlone(t *testing.T) {
	t.Parallel()
	lab := newLab(t, 2)
	inside(t, lab, func() {
		device, err := netlink.LinkByName(lab.Behind(0).Interface)
		require.NoError(t, err)
		require.NoError(t, netlink.QdiscAdd(netlink.NewHtb(netlink.QdiscAttrs{LinkIndex: device.Attrs().Index, Handle: 1 << 16, Parent: netlink.HANDLE_ROOT})))
		for name, want := range map[string]string{device.Attrs().Name: "(htb 1:0) that is not orbitd's", "absent0": `interface "absent0"`} {
			s := &shaper{device: name, log: zap.NewNop()}
			s.set(0)
			s.set(5000)
			kind, problem := s.status()
			require.Equal(t, "paced", kind)
			require.Contains(t, problem, want)
			require.NoError(t, s.close())
		}
		require.Equal(t, "htb", rootKind(t, device.Attrs().Name))
	})
}

func TestEachQdiscHoldsTheRate(t *testing.T) {
	t.Parallel()
	absent := qdisc{"absent", func(d netlink.Link, _ uint64, _ uint32) error {
		return netlink.QdiscAdd(&netlink.GenericQdisc{QdiscAttrs: rootAttrs(d), QdiscType: "absent"})
	}}
	for _, q := range qdiscs {
		// At 1 kbps the one full packet that the burst allows must still get through.
		for rate, packets := range map[int64]int{200_000: 10, 1000: 1} {
			lab := newLab(t, 2)
			start := time.Now()
			inside(t, lab, func() {
				kind, err := shape(lab.Behind(0).Interface, rate, []qdisc{absent, q})
				require.NoError(t, err)
				require.Equal(t, q.name, kind)
				conn, err := net.ListenUDP("udp4", nil)
				require.NoError(t, err)
				defer conn.Close()
				for range packets {
					_, err := conn.WriteToUDPAddrPort(make([]byte, 1472), netip.AddrPortFrom(lab.Behind(0).Peer, 9))
					require.NoError(t, err)
				}
			})
			eventually(t, "the packets", func() bool { return counters(t, lab).Back.Packets == int64(packets) })
			require.Greater(t, time.Since(start), transmitTime((packets-4)*1514, rate), q.name)
		}
	}
}

func TestProbeShaperLeavesNoTrace(t *testing.T) {
	t.Parallel()
	newLab(t, 1)
	before := rootKind(t, "lo")
	kind, err := ProbeShaper()
	require.NoError(t, err)
	require.Equal(t, "tbf", kind)
	require.Equal(t, before, rootKind(t, "lo"))
}
