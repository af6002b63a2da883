package netlab

import (
	"bytes"
	"fmt"
	"math"
	"os/exec"
	"strings"
)

type fault struct {
	cut     bool
	percent float64
}

// SetLoss drops a share of a link's packets at random, in each direction.
func (l *Lab) SetLoss(link int, percent float64) error {
	if !(percent >= 0 && percent <= 100) {
		return fmt.Errorf("a loss of %v%% was asked for: it may be 0 to 100", percent)
	}
	return l.change(link, func(f *fault) { f.percent = percent })
}

// Cut drops everything on a link. Neither end is told.
func (l *Lab) Cut(link int) error { return l.change(link, func(f *fault) { f.cut = true }) }

// Heal ends a cut. Any loss that was set goes on.
func (l *Lab) Heal(link int) error { return l.change(link, func(f *fault) { f.cut = false }) }

func (l *Lab) change(link int, edit func(*fault)) error {
	if err := l.checkLink(link); err != nil {
		return err
	}
	l.faultsMu.Lock()
	defer l.faultsMu.Unlock()
	f := &l.faults[link]
	edit(f)
	if err := l.nft(link, f.rules(l.Behind(link).Interface)); err != nil {
		return err
	}
	return l.nft(link+1, f.rules(l.Ahead(link+1).Interface))
}

// rules drops packets as they arrive. Dropping them as they leave would tell the sender, and
// would cost it none of the link's time.
func (f fault) rules(device string) string {
	const outOf = 100_000
	rule := ""
	if lost := int(math.Round(f.percent / 100 * outOf)); f.cut || lost == outOf {
		rule = fmt.Sprintf("iifname %q drop", device)
	} else if lost > 0 {
		rule = fmt.Sprintf("iifname %q numgen random mod %d < %d drop", device, outOf, lost)
	}
	return fmt.Sprintf(`table inet %[1]s
delete table inet %[1]s
table inet %[1]s {
	chain arriving {
		type filter hook prerouting priority 0
		%[2]s
	}
}
`, device, rule)
}

func (l *Lab) nft(host int, rules string) error {
	cmd := exec.Command("nft", "-f", "-")
	cmd.Stdin = strings.NewReader(rules)
	return l.Do(host, func() error {
		if out, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("running nft, from the package nftables: %w: %s", err, bytes.TrimSpace(out))
		}
		return nil
	})
}
