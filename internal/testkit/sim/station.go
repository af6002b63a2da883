package sim

import (
	"context"
	"strings"
	"sync"
	"time"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/pkg/durable"
)

// passEvery is the time between the ground's visits to each satellite.
const passEvery = 20 * time.Second

// deleted is noted among the flips, as a file of the state, when the whole state is deleted.
const deleted = "/*"

// station is the ground: it fetches results and reports, and looks at each satellite's status.
// It is safe for concurrent use.
type station struct {
	line *Line
	// watch checks a status, which it asks for itself.
	watch func(*Satellite)

	pass    durable.Mutex // one at a time
	cursors []cursors     // by place
	results []fetched
	reports []api.FrameReport
	// elsewhere holds what another station fetched, by satellite and cursor. missed is how many
	// results this one was told that it had missed.
	elsewhere map[string]fetched
	missed    int

	mu      sync.Mutex
	flipped [][]string // by place: the files in which a bit was flipped
}

type cursors struct{ results, reports string }

// fetched is a result, and the satellite whose store gave it.
type fetched struct {
	api.Result
	store string
}

func newStation(l *Line, watch func(*Satellite)) *station {
	return &station{
		line: l, watch: watch, cursors: make([]cursors, len(l.Satellites)),
		elsewhere: map[string]fetched{}, flipped: make([][]string, len(l.Satellites)),
	}
}

// makePasses visits every satellite again and again, until stop is called.
func (st *station) makePasses() (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var passes sync.WaitGroup
	passes.Go(func() {
		for sleep(ctx, passEvery) {
			st.visitAll()
		}
	})
	return func() {
		cancel()
		passes.Wait()
	}
}

func (st *station) visitAll() {
	st.pass.Lock()
	defer st.pass.Unlock()
	for _, s := range st.line.Satellites {
		st.watch(s) // while its stores are at their fullest
		st.fetch(s)
		st.watch(s) // reading may have found damage
	}
}

// fetch keeps what it gets, and leaves the rest for the next pass.
func (st *station) fetch(s *Satellite) {
	ctx, at := context.Background(), &st.cursors[s.place]
	var results []api.Result
	results, at.results, _ = api.ReadAll(ctx, func(ctx context.Context, after string) (api.Page[api.Result], error) {
		page, err := s.Results(ctx, after)
		if len(page.Records) > 0 {
			st.missed += int(page.Missed)
		}
		return page, err
	}, at.results)
	for _, r := range results {
		st.results = append(st.results, fetched{r, s.Name})
	}
	_ = s.Fetched(ctx, at.results)
	reports, next, _ := api.ReadAll(ctx, s.Frames, at.reports)
	st.reports, at.reports = append(st.reports, reports...), next
}

// fetchElsewhere has another station fetch the results that this one has yet to, which lets the
// satellite free them. It returns how many that was.
func (st *station) fetchElsewhere(s *Satellite) int {
	st.pass.Lock()
	defer st.pass.Unlock()
	after := st.cursors[s.place].results
	if after == "" {
		return 0 // this station would be a newcomer, and owed no count of what it missed
	}
	results, next, _ := api.ReadAll(context.Background(), s.Results, after)
	for _, r := range results {
		st.elsewhere[s.Name+" "+r.Cursor] = fetched{r, s.Name}
	}
	_ = s.Fetched(context.Background(), next)
	return len(results)
}

func (st *station) noteDeletion(s *Satellite) { st.noteFlip(s, stateDir+deleted) }

func (st *station) noteFlip(s *Satellite, path string) {
	st.mu.Lock()
	defer st.mu.Unlock()
	st.flipped[s.place] = append(st.flipped[s.place], path)
}

// flips counts the bits that were flipped in a satellite's files whose paths start in the given way.
func (st *station) flips(s *Satellite, prefix string) (n int) {
	st.mu.Lock()
	defer st.mu.Unlock()
	for _, path := range st.flipped[s.place] {
		if strings.HasPrefix(path, prefix) {
			n++
		}
	}
	return n
}

// ledgerDamaged reports whether both copies of a satellite's ledger have been hit.
func (st *station) ledgerDamaged(s *Satellite) bool {
	return st.flips(s, stateDir+"/plans.a") > 0 && st.flips(s, stateDir+"/plans.b") > 0
}
