package rollout

import (
	"context"
	"errors"
	"time"

	"github.com/orbitd/orbitd/internal/flight/wire"
)

const (
	// maxWaitingFiles bounds the neighbours' files that wait to be judged. One more stays on the link.
	maxWaitingFiles = 8
	// storeRetry is the time between attempts at a file that the disk has refused.
	storeRetry = 2 * time.Second
)

var errInboxFull = errors.New("too many plans and key changes are waiting to be judged")

// Inbox takes neighbours' files off the link, so that masks never wait while one is judged: that
// asks Docker and writes the ledger. It is safe for concurrent use.
//
// It is only in memory. After a restart, gossip has the neighbour send whatever this satellite lacks.
type Inbox struct {
	admitter *Admitter
	files    chan arrival
}

type arrival struct {
	side int
	file wire.File
}

// NewInbox returns an empty inbox.
func NewInbox(a *Admitter) *Inbox { return &Inbox{a, make(chan arrival, maxWaitingFiles)} }

// Put takes a file from the neighbour on one side. It never blocks.
func (in *Inbox) Put(side int, f wire.File) error {
	select {
	case in.files <- arrival{side, f}:
		return nil
	default:
		return errInboxFull
	}
}

// Run judges the files in the order they came, until ctx ends.
func (in *Inbox) Run(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case next := <-in.files:
			in.judge(ctx, next)
		}
	}
}

func (in *Inbox) judge(ctx context.Context, a arrival) {
	for in.admitter.fromNeighbour(ctx, a.side, a.file) != nil {
		select {
		case <-ctx.Done():
			return
		case <-time.After(storeRetry):
		}
	}
}
