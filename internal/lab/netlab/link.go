package netlab

import (
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
)

// End is one host's end of a link.
type End struct {
	Interface string
	IP        netip.Addr // its own
	Peer      netip.Addr // the neighbour's
}

// Behind returns a host's end of the link to the next host. The last host has none.
func (*Lab) Behind(host int) End { return End{"behind", address(host, 1), address(host, 2)} }

// Ahead returns a host's end of the link to the host before it. Host 0 has none.
func (*Lab) Ahead(host int) End { return End{"ahead", address(host-1, 2), address(host-1, 1)} }

// address gives each link a /30 of the range that is set aside for benchmarks.
func address(link, end int) netip.Addr {
	n := 4*link + end
	return netip.AddrFrom4([4]byte{198, 18, byte(n >> 8), byte(n)})
}

func hardwareAddress(ip netip.Addr) net.HardwareAddr {
	return append(net.HardwareAddr{2, 0}, ip.AsSlice()...)
}

func raiseLoopback() error {
	lo, err := netlink.LinkByName("lo")
	if err != nil {
		return err
	}
	return netlink.LinkSetUp(lo)
}

func (l *Lab) join(link int) error {
	front, back := l.Behind(link), l.Ahead(link+1)
	err := l.Do(link, func() error {
		attrs := netlink.NewLinkAttrs()
		attrs.Name, attrs.HardwareAddr = front.Interface, hardwareAddress(front.IP)
		pair := netlink.NewVeth(attrs)
		pair.PeerName, pair.PeerHardwareAddr = back.Interface, hardwareAddress(back.IP)
		pair.PeerNamespace = netlink.NsFd(l.hosts[link+1])
		if err := netlink.LinkAdd(pair); err != nil {
			return fmt.Errorf("adding a veth pair: %w", err)
		}
		return front.raise()
	})
	if err != nil {
		return err
	}
	return l.Do(link+1, back.raise)
}

// raise configures an end so that it carries only what hosts send, as a radio would: no IPv6, no
// ARP, and no oversized packets that share one header in the counters.
func (e End) raise() error {
	device, err := netlink.LinkByName(e.Interface)
	if err != nil {
		return err
	}
	const noAddresses = 1
	_ = netlink.LinkSetIP6AddrGenMode(device, noAddresses) // fails on a kernel without IPv6
	return errors.Join(
		netlink.LinkSetGSOMaxSegs(device, 1),
		netlink.AddrAdd(device, &netlink.Addr{IPNet: &net.IPNet{IP: e.IP.AsSlice(), Mask: net.CIDRMask(30, 32)}}),
		netlink.LinkSetUp(device),
		netlink.NeighSet(&netlink.Neigh{
			LinkIndex: device.Attrs().Index, State: netlink.NUD_PERMANENT, IP: e.Peer.AsSlice(), HardwareAddr: hardwareAddress(e.Peer),
		}),
	)
}

// Traffic is what has gone one way over a link: after shaping, before loss, headers included.
type Traffic struct{ Bytes, Packets int64 }

// Counters is a link's traffic since it was made, by the interface's own count.
type Counters struct {
	Back    Traffic // from host link to host link+1, away from the leader
	Forward Traffic
}

// Counters reads the link between host link and the next.
func (l *Lab) Counters(link int) (c Counters, err error) {
	if err := l.checkLink(link); err != nil {
		return c, err
	}
	err = l.Do(link, func() error {
		device, err := netlink.LinkByName(l.Behind(link).Interface)
		if err == nil {
			s := device.Attrs().Statistics
			c = Counters{Traffic{int64(s.TxBytes), int64(s.TxPackets)}, Traffic{int64(s.RxBytes), int64(s.RxPackets)}}
		}
		return err
	})
	return c, err
}

func (l *Lab) checkLink(link int) error {
	if link < 0 || link >= l.n-1 {
		return fmt.Errorf("there is no link %d in a line of %d hosts", link, l.n)
	}
	return nil
}
