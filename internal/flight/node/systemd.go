package node

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
	"go.uber.org/zap"
)

func notifyReady() { notify(daemon.SdNotifyReady) }

// notifyStopping also asks for the time that the stop may take, whatever the unit allows.
func notifyStopping(within time.Duration) {
	notify(fmt.Sprintf("%s\nEXTEND_TIMEOUT_USEC=%d", daemon.SdNotifyStopping, within.Microseconds()))
}

// notify tells systemd, if it started the daemon. If it cannot be told, it times out and restarts us.
func notify(state string) { _, _ = daemon.SdNotify(false, state) }

// pulse is when a loop last came round.
type pulse struct{ last atomic.Pointer[time.Time] }

func (p *pulse) beat() { p.last.Store(new(time.Now())) }

// end marks a loop that has stopped on purpose.
func (p *pulse) end() { p.last.Store(nil) }

func (p *pulse) silence() time.Duration {
	if last := p.last.Load(); last != nil {
		return time.Since(*last)
	}
	return 0
}

// feedWatchdog feeds systemd's watchdog only while every part answers. Asking for the status
// takes each part's lock, so a deadlock anywhere stops this loop too.
func (n *node) feedWatchdog(ctx context.Context) {
	timeout, err := daemon.SdWatchdogEnabled(false)
	if err != nil || timeout == 0 {
		return
	}
	for ok := true; ok; ok = alarm(nil).sleep(ctx, timeout/4) {
		n.status()
		stuck := ""
		for part, silence := range map[string]time.Duration{
			"capture":   n.capturer.pulse.silence(),
			"conductor": n.conductor.pulse.silence(),
			"gossip":    n.gossip.pulse.silence(),
			"engine":    time.Since(n.engine.Stats().Beat),
		} {
			if silence > max(timeout, minStuck) {
				stuck = part
			}
		}
		if stuck == "" {
			notify(daemon.SdNotifyWatchdog)
		} else {
			n.Log.Error("not feeding the watchdog", zap.String("stuck", stuck))
		}
	}
}
