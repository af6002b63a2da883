package ground

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/pkg/isl"
)

// Attempts start briskly for a daemon that restarts, and slow down between passes.
const (
	firstRedial = 250 * time.Millisecond
	lastRedial  = 10 * time.Second
)

// connection is an *isl.Client.
type connection interface {
	api.Caller
	io.Closer
}

// redialler makes each call again, on a new connection, until the daemon answers it. It suits only
// calls that are safe to repeat, made one at a time.
type redialler struct {
	connection
	dial    func(context.Context) (connection, error)
	notices io.Writer
}

func (r *redialler) Call(ctx context.Context, method string, request []byte) ([]byte, error) {
	answer, err := r.connection.Call(ctx, method, request)
	if ctx.Err() != nil || !outOfContact(err) {
		return answer, err
	}
	fmt.Fprintf(r.notices, "Out of contact, and trying again until interrupted: %v\n", err)
	lost := time.Now()
	for wait := firstRedial; outOfContact(err); wait = min(2*wait, lastRedial) {
		r.Close()
		if err := Pause(ctx, wait); err != nil {
			return nil, err
		}
		var fresh connection
		if fresh, err = r.dial(ctx); err == nil {
			r.connection = fresh
			answer, err = fresh.Call(ctx, method, request)
		}
	}
	if err == nil {
		fmt.Fprintf(r.notices, "In contact again after %v.\n", time.Since(lost).Round(time.Second))
	}
	return answer, err
}

// outOfContact reports whether an error is one that waiting may mend.
func outOfContact(err error) bool {
	return err != nil && !errors.As(err, new(*isl.RemoteError)) &&
		!errors.Is(err, isl.ErrWrongServer) && !errors.Is(err, isl.ErrKeyRefused)
}
