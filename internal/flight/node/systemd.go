package node

import (
	"context"
	"fmt"
	"net"
	"os"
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
// Unlike daemon.SdNotify it gives up on a full socket, which would otherwise hold up a stop for ever.
func notify(state string) {
	const patience = 5 * time.Second
	path := os.Getenv("NOTIFY_SOCKET")
	if path == "" {
		return
	}
	socket, err := net.DialUnix("unixgram", nil, &net.UnixAddr{Name: path, Net: "unixgram"})
	if err != nil {
		return
	}
	defer socket.Close()
	_ = socket.SetWriteDeadline(time.Now().Add(patience))
	_, _ = socket.Write([]byte(state))
}

// minStuck is longer than any loop sleeps. A part is stuck after that or the watchdog's time-out.
const minStuck = 3 * time.Second

// feedWatchdog feeds systemd's watchdog for as long as no part is stuck.
func (n *node) feedWatchdog(ctx context.Context) {
	timeout, err := daemon.SdWatchdogEnabled(false)
	if err != nil || timeout == 0 {
		return
	}
	newLoop().repeat(func(context.Context) time.Duration {
		if stuck := n.stuckPart(max(timeout, minStuck)); stuck != "" {
			n.log.Error("not feeding the watchdog", zap.String("stuck", stuck))
		} else {
			notify(daemon.SdNotifyWatchdog)
		}
		return timeout / 4
	})(ctx)
}

// stuckPart names a part that has been silent for too long, if there is one.
func (n *node) stuckPart(limit time.Duration) string {
	n.status.Status() // this takes each part's lock, so a deadlock anywhere stops the watchdog too
	for part, silence := range map[string]time.Duration{
		"capture":   n.loops.capture.silence(),
		"conductor": n.loops.conductor.silence(),
		"gossip":    n.loops.gossip.silence(),
		"engine":    time.Since(n.engine.Stats().Beat),
	} {
		if silence > limit {
			return part
		}
	}
	return ""
}
