package isl

import (
	"errors"
	"fmt"
	"math"
	"runtime"
	"sync"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"github.com/vishvananda/netns"
	"go.uber.org/zap"
	"golang.org/x/sys/unix"
)

// ourHandle, b17d: to tc, marks a qdisc as ours, so that one left by a crash is known.
const ourHandle = 0xb17d << 16

// qdiscs are the ways to shape, best first.
var qdiscs = []qdisc{{"tbf", addTBF}, {"htb", addHTB}}

type qdisc struct {
	name string
	add  func(device netlink.Link, bytesPerSecond uint64, burst uint32) error
}

// shaper keeps the root qdisc of one interface at the link's rate.
type shaper struct {
	device string // empty: pace only
	log    *zap.Logger

	mu     sync.Mutex
	rate   int64
	kind   string // of the qdisc in force
	err    error
	active bool // set has been called, and close has not
	closed bool
}

func (s *shaper) set(rate int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.closed && (rate != s.rate || !s.active || s.err != nil) {
		s.rate, s.active = rate, true
		s.apply()
	}
}

// retry shapes an interface that was absent, or has been made anew, since the rate was set.
func (s *shaper) retry() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.active && s.rate > 0 && s.device != "" {
		if _, root, err := rootQdisc(s.device); err != nil || root == nil || root.Attrs().Handle != ourHandle {
			s.apply()
		}
	}
}

func (s *shaper) apply() {
	if s.device == "" {
		return
	}
	if s.kind, s.err = shape(s.device, s.rate, qdiscs); s.err != nil {
		s.log.Warn("cannot shape the interface, and will rely on pacing", zap.Error(s.err))
	}
}

func (s *shaper) status() (kind, problem string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err != nil {
		problem = s.err.Error()
	}
	switch {
	case s.kind != "":
		return s.kind, problem
	case s.rate > 0:
		return "paced", problem
	default:
		return "none", problem
	}
}

func (s *shaper) close() (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.active, s.closed = false, true; s.kind != "" {
		s.kind, err = shape(s.device, 0, nil)
	}
	return err
}

// rootQdisc returns an interface and its root qdisc, or nil if it has only the kernel's default.
func rootQdisc(name string) (netlink.Link, netlink.Qdisc, error) {
	device, err := netlink.LinkByName(name)
	if err != nil {
		return nil, nil, fmt.Errorf("interface %q: %w", name, err)
	}
	all, err := netlink.QdiscList(device)
	if err != nil {
		return nil, nil, fmt.Errorf("listing the qdiscs of %s: %w", name, err)
	}
	for _, q := range all {
		if q.Attrs().Parent == netlink.HANDLE_ROOT && q.Attrs().Handle != netlink.HANDLE_NONE {
			return device, q, nil
		}
	}
	return device, nil, nil
}

// shape replaces our qdisc on an interface with the first of the choices that the kernel has, and
// returns its name. With a rate of zero it only removes ours. It never touches anyone else's.
func shape(name string, rate int64, choices []qdisc) (kind string, err error) {
	device, root, err := rootQdisc(name)
	switch {
	case rate == 0 && errors.As(err, &netlink.LinkNotFoundError{}):
		return "", nil
	case err != nil:
		return "", err
	case root != nil && root.Attrs().Handle == ourHandle:
		if err := removeOurs(device); err != nil {
			return root.Type(), fmt.Errorf("removing the qdisc from %s: %w", name, err)
		}
	case root != nil && rate > 0:
		return "", fmt.Errorf("%s already has a root qdisc (%s %s) that is not orbitd's: remove it, or leave the interface out of the configuration",
			name, root.Type(), netlink.HandleStr(root.Attrs().Handle))
	}
	if rate == 0 {
		return "", nil
	}
	const ethernetHeader = 14
	packet := min(device.Attrs().MTU, math.MaxUint16) + ethernetHeader
	burst := uint32(min(burstBytes(rate, packet)+pacerSlack, 1<<28))
	for _, q := range choices {
		if err = q.add(device, uint64(max(rate/8, 1)), burst); err == nil {
			return q.name, nil
		}
		if errors.Is(err, unix.EPERM) {
			return "", fmt.Errorf("shaping %s needs CAP_NET_ADMIN: %w", name, err)
		}
	}
	return "", fmt.Errorf("cannot put tbf or htb on %s; the kernel may have neither: %w", name, err)
}

func rootAttrs(device netlink.Link) netlink.QdiscAttrs {
	return netlink.QdiscAttrs{LinkIndex: device.Attrs().Index, Handle: ourHandle, Parent: netlink.HANDLE_ROOT}
}

func removeOurs(device netlink.Link) error {
	root := rootAttrs(device)
	return newRootRequest(unix.RTM_DELQDISC, 0, root).run()
}

type request struct{ *nl.NetlinkRequest }

func newRootRequest(operation, flags int, root netlink.QdiscAttrs) request {
	r := nl.NewNetlinkRequest(operation, flags|unix.NLM_F_ACK)
	r.AddData(&nl.TcMsg{Family: nl.FAMILY_ALL, Ifindex: int32(root.LinkIndex), Handle: root.Handle, Parent: root.Parent})
	return request{r}
}

func (r request) run() error {
	_, err := r.Execute(unix.NETLINK_ROUTE, 0)
	return err
}

// addTBF writes its own request, because netlink.Tbf gives the burst as a time. The kernel caps
// that at four seconds, which below 3 kbps is less than a packet, and would drop them all.
func addTBF(device netlink.Link, bytesPerSecond uint64, burst uint32) error {
	const queueBytes = 16 << 10
	parameters := nl.TcTbfQopt{Limit: queueBytes + 4*burst}
	parameters.Rate.Rate = uint32(min(bytesPerSecond, math.MaxUint32))
	parameters.Rate.Linklayer = nl.LINKLAYER_ETHERNET
	options := nl.NewRtAttr(nl.TCA_OPTIONS, nil)
	options.AddRtAttr(nl.TCA_TBF_PARMS, parameters.Serialize())
	options.AddRtAttr(nl.TCA_TBF_RATE64, nl.Uint64Attr(bytesPerSecond))
	options.AddRtAttr(nl.TCA_TBF_BURST, nl.Uint32Attr(burst))

	r := newRootRequest(unix.RTM_NEWQDISC, unix.NLM_F_CREATE|unix.NLM_F_EXCL, rootAttrs(device))
	r.AddData(nl.NewRtAttr(nl.TCA_KIND, nl.ZeroTerminated("tbf")))
	r.AddData(options)
	return r.run()
}

func addHTB(device netlink.Link, bytesPerSecond uint64, burst uint32) error {
	root := netlink.NewHtb(rootAttrs(device))
	root.Defcls = 1
	if err := netlink.QdiscAdd(root); err != nil {
		return err
	}
	err := netlink.ClassAdd(netlink.NewHtbClass(
		netlink.ClassAttrs{LinkIndex: root.LinkIndex, Parent: ourHandle, Handle: ourHandle | 1},
		netlink.HtbClassAttrs{Rate: 8 * bytesPerSecond, Buffer: burst, Cbuffer: burst, Quantum: packetPayload + packetOverhead}))
	if err != nil {
		return errors.Join(err, removeOurs(device))
	}
	return nil
}

// ProbeShaper returns the qdisc that this kernel would shape with: "tbf", "htb", or "" if it has
// neither. It tries them in a network namespace of its own, which needs CAP_SYS_ADMIN; an error
// means that it could not find out.
func ProbeShaper() (kind string, err error) {
	var wg sync.WaitGroup
	wg.Go(func() {
		runtime.LockOSThread() // a thread that cannot go home stays locked, and ends with the goroutine
		var home netns.NsHandle
		if home, err = netns.Get(); err != nil {
			return
		}
		defer home.Close()
		if err = unix.Unshare(unix.CLONE_NEWNET); err == nil {
			if kind, err = shape("lo", slowestRate, qdiscs); errors.Is(err, unix.ENOENT) {
				err = nil
			}
			if netns.Set(home) != nil {
				return
			}
		}
		runtime.UnlockOSThread()
	})
	wg.Wait()
	if err != nil {
		return "", fmt.Errorf("trying tc in a private network namespace, which needs root: %w", err)
	}
	return kind, nil
}
