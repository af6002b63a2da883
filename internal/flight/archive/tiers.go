package archive

import (
	"errors"
	"path/filepath"
	"strings"

	"github.com/orbitd/orbitd/internal/record"
	"github.com/orbitd/orbitd/pkg/durable"
)

// urgentShare is how much smaller the store of urgent results is than that of the rest.
const urgentShare = 4

// Tiers keeps the results of high-priority tiles apart from the rest, and gives them out first.
//
// A cursor is a place in both stores, as "REST+URGENT". Until there has been an urgent result it is
// just the place in the rest, which is all that older releases had.
type Tiers struct {
	rest, urgent *Results
	adding       durable.Mutex // so that no result goes into both
}

// OpenTiers opens the stores in a directory. The urgent one may take a quarter of the limit on top.
func OpenTiers(fsys durable.FS, dir string, limit, maxSegment int64) (*Tiers, error) {
	rest, err := OpenResults(fsys, dir, limit, maxSegment)
	if err != nil {
		return nil, err
	}
	urgent, err := OpenResults(fsys, filepath.Join(dir, "urgent"), limit/urgentShare, maxSegment)
	if err != nil {
		return nil, errors.Join(err, rest.Close())
	}
	return &Tiers{rest: rest, urgent: urgent}, nil
}

// Close closes the stores.
func (t *Tiers) Close() error { return errors.Join(t.rest.Close(), t.urgent.Close()) }

// Add is Results.Add. An urgent result that finds its store full goes with the rest. So put the urgent
// ones first, and they are the last to be refused.
func (t *Tiers) Add(results []record.Result) (kept int, err error) {
	t.adding.Lock()
	defer t.adding.Unlock()
	for kept < len(results) && err == nil {
		run, urgent := results[kept:], results[kept].Priority > 0
		for i, r := range run {
			if r.Priority > 0 != urgent {
				run = run[:i]
				break
			}
		}
		n := 0
		if urgent {
			n, err = t.urgent.add(run, t.rest.has)
		}
		if !urgent || errors.Is(err, ErrFull) {
			kept += n
			n, err = t.rest.add(run[n:], t.urgent.has)
		}
		kept += n
	}
	return kept, err
}

func splitCursor(at string) (rest, urgent string) {
	rest, urgent, _ = strings.Cut(at, "+")
	return rest, urgent
}

func joinCursor(rest, urgent string) string { return strings.TrimSuffix(rest+"+"+urgent, "+") }

// Page returns some results after a cursor: urgent ones for as long as there are any, and then the rest.
func (t *Tiers) Page(after string) (Page[record.Result], error) {
	rest, urgent := splitCursor(after)
	page, err := t.urgent.Page(urgent)
	cursor := func(at string) string { return joinCursor(rest, at) }
	if err == nil && len(page.Entries) == 0 {
		missed := page.Missed
		urgent = page.Next
		page, err = t.rest.Page(rest)
		page.Missed += missed
		cursor = func(at string) string { return joinCursor(at, urgent) }
	}
	page.Next = cursor(page.Next)
	for i, e := range page.Entries {
		page.Entries[i].Cursor = cursor(e.Cursor)
	}
	return page, err
}

// Fetched lets the stores free the results up to a cursor.
func (t *Tiers) Fetched(cursor string) error {
	rest, urgent := splitCursor(cursor)
	return errors.Join(t.rest.Fetched(rest), t.urgent.Fetched(urgent))
}

// DropFetched frees some results that the ground has, and reports whether there were any.
func (t *Tiers) DropFetched() bool { return t.rest.DropFetched() || t.urgent.DropFetched() }

// Stats describes both stores together.
func (t *Tiers) Stats() Stats {
	a, b := t.rest.Stats(), t.urgent.Stats()
	return Stats{a.Stored + b.Stored, a.Unfetched + b.Unfetched, a.Bytes + b.Bytes}
}

// Full reports whether the last results were refused, with none fetched since.
func (t *Tiers) Full() bool { return t.rest.Full() }

// Damaged returns how many records were found damaged.
func (t *Tiers) Damaged() int { return t.rest.Damaged() + t.urgent.Damaged() }
