package isl

import (
	"encoding/binary"
	"errors"
	"fmt"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/orbitd/orbitd/pkg/durable"
)

// session is one run of the daemon.
type session struct {
	id    uint32
	start time.Time
}

// parcel is a message on its way into an outbox.
type parcel struct {
	route
	body []byte
}

// outbox holds what one neighbour has yet to acknowledge, in a log for each class. Anyone may put;
// only the neighbour's sender takes.
type outbox struct {
	limit   int64
	session session
	lanes   [classes]*lane
	woken   chan struct{}
	putting durable.Mutex

	payload, resent, shed, refused atomic.Int64
}

func openOutbox(fsys durable.FS, dir string, limit int64, run session) (*outbox, error) {
	o := &outbox{limit: limit, session: run, woken: make(chan struct{}, 1)}
	for class, name := range [classes]string{"control", "data", "bulk"} {
		log, err := durable.OpenLog(fsys, filepath.Join(dir, name), min(limit/16, 1<<20))
		if err == nil {
			o.lanes[class] = &lane{outbox: o, class: Class(class), log: log, allowance: maxPieces}
			err = o.lanes[class].recount()
		}
		if err != nil {
			return nil, errors.Join(fmt.Errorf("opening the outbox in %s: %w", dir, err), o.close())
		}
	}
	return o, nil
}

// usage is the bytes that each class takes of an outbox.
type usage [classes]int64

// admits is the rule for a full outbox: what is queued stays, and what is new is refused. Control
// may use all of it, and always has the last eighth to itself. Data may use three quarters and
// Bulk a half, so that neither can shut the other out.
func (u usage) admits(class Class, bytes, limit int64) bool {
	u[class] += bytes
	total := u[Control] + u[Data] + u[Bulk]
	switch class {
	case Data:
		return u[Data] <= limit/4*3 && total <= limit/8*7
	case Bulk:
		return u[Bulk] <= limit/2 && total <= limit/8*7
	default:
		return total <= limit
	}
}

func (p parcel) charge() int64 { return int64(len(p.body)) + messageCharge }

func (o *outbox) usage() (u usage) {
	for class, l := range o.lanes {
		u[class] = l.bytes.Load() + l.count.Load()*messageCharge
	}
	return u
}

func (o *outbox) empty() bool { return o.usage() == usage{} }

// couldHold reports whether a parcel would be admitted if the outbox were empty.
func (o *outbox) couldHold(class Class, p parcel) bool {
	return usage{}.admits(class, p.charge(), o.limit)
}

// put stores the parcels that fit, and returns the indexes of the rest.
func (o *outbox) put(class Class, parcels []parcel) (left []int, err error) {
	if len(parcels) == 0 {
		return nil, nil
	}
	o.putting.Lock()
	defer o.putting.Unlock()
	var admitted []parcel
	u := o.usage()
	for i, p := range parcels {
		if u.admits(class, p.charge(), o.limit) {
			u[class] += p.charge()
			admitted = append(admitted, p)
		} else {
			left = append(left, i)
		}
	}
	if err := o.store(class, admitted); err != nil {
		left = left[:0]
		for i := range parcels {
			left = append(left, i)
		}
		return left, err
	}
	o.refused.Add(int64(len(left)))
	return left, nil
}

// putInOrder stores parcels up to the first that does not fit, and returns how many that is.
func (o *outbox) putInOrder(class Class, parcels []parcel) (n int, err error) {
	o.putting.Lock()
	defer o.putting.Unlock()
	for u := o.usage(); n < len(parcels) && u.admits(class, parcels[n].charge(), o.limit); n++ {
		u[class] += parcels[n].charge()
	}
	if err := o.store(class, parcels[:n]); err != nil {
		return 0, err
	}
	return n, nil
}

func (o *outbox) store(class Class, parcels []parcel) error {
	if len(parcels) == 0 {
		return nil
	}
	l, queued := o.lanes[class], min(time.Since(o.session.start), maxTTL)
	records, bytes := make([][]byte, len(parcels)), 0
	for i, p := range parcels {
		records[i] = encodeRecord(o.session.id, queued, p)
		bytes += len(p.body)
	}
	l.account(len(parcels), bytes) // first, since the sender may be done with them before Append returns
	if _, err := l.log.Append(records...); err != nil {
		l.account(-len(parcels), -bytes)
		for _, l := range o.lanes {
			_ = l.log.Trim(0) // frees what it can for the next attempt
		}
		return fmt.Errorf("writing to the outbox: %w", err)
	}
	o.wake()
	return nil
}

func (o *outbox) wake() { signal(o.woken) }

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (o *outbox) close() (err error) {
	for _, l := range o.lanes {
		if l != nil {
			err = errors.Join(err, l.log.Close())
		}
	}
	return err
}

// A record is its version, the session, the milliseconds into it when the message was queued, the
// route and the body.
const recordVersion = 1

func encodeRecord(session uint32, queued time.Duration, p parcel) []byte {
	b := append(make([]byte, 0, len(p.body)+messageCharge/2), recordVersion)
	b = binary.BigEndian.AppendUint32(b, session)
	return append(appendRoute(appendDuration(b, queued), p.route), p.body...)
}

func decodeRecord(seq uint64, b []byte) (*entry, error) {
	r := reader{b: b}
	if version := r.fixed(1)[0]; version > recordVersion {
		return nil, fmt.Errorf("a message was %w (%d): run the version that wrote it", durable.ErrNewerFormat, version)
	}
	e := &entry{place: place{binary.BigEndian.Uint32(r.fixed(4)), seq}, queued: r.duration()}
	e.route = r.route()
	if e.body = r.b; r.bad || len(e.body) > maxBodyBytes {
		return nil, durable.ErrDamaged
	}
	return e, nil
}
