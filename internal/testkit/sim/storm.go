package sim

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/pkg/durable"
)

// maxAtOnce bounds the faults in force together, so that some work gets done between them.
const maxAtOnce = 4

// Summary says what a storm did, and what came through it.
type Summary struct {
	Faults  map[string]int // by kind
	Flown   time.Duration
	Tiles   api.Tiles
	Results int
}

// storm is a line in the midst of seeded faults.
type storm struct {
	*Line
	mission mission
	station *station
	control *control
	// damageReported holds the satellites that have said state_damaged.
	damageReported sync.Map
}

// Storm flies a line through so many faults, lets it recover, and checks the promises that
// check.go lists. The seed fixes the line, the faults and their times. It does not fix the order of
// goroutines that are ready at the same instant.
func Storm(t *testing.T, seed uint64, faults int) (summary Summary) {
	t.Helper()
	random := rand.New(rand.NewPCG(seed, 0))
	m := randomMission(random, 1+int(seed%8))
	schedule := randomSchedule(random, m.satellites, faults)
	Fly(t, Options{Satellites: m.satellites, Seed: seed, Edit: m.configure}, func(l *Line) {
		l.timeline.note("seed %d: %+v", seed, m)
		s := &storm{Line: l, mission: m, control: newControl(l, m)}
		s.station = newStation(l, s.watch)
		first := s.control.plan(random)
		l.Apply(first, Lead*time.Duration(m.satellites), 0)
		l.AwaitState(first.Serial, api.Active)
		l.Await("the first plan to be proven", func() bool {
			return !slices.ContainsFunc(l.Satellites, func(s *Satellite) bool { return s.Answer(first.Serial).Proof != api.Proven })
		})

		stopPasses := s.station.makePasses()
		defer stopPasses()
		s.inject(schedule)
		end := s.awaitRecovery()
		stopPasses()
		s.check(first, end)
		summary = s.summarise(schedule)
	})
	return summary
}

// event is one fault in a schedule.
type event struct {
	kind         *kind
	place        int
	after, lasts time.Duration
	seed         uint64 // for the fault's own choices
}

// randomSchedule draws faults of a random half of the kinds. Leaving kinds out lets the rest meet
// each other more often, and keeps a harsh one from hiding what the mild ones would find.
func randomSchedule(random *rand.Rand, satellites, faults int) (schedule []event) {
	var chosen []*kind
	for len(chosen) < 3 {
		chosen = nil
		for i := range kinds {
			if random.IntN(2) == 0 && (kinds[i].holds != theLink || satellites > 1) {
				chosen = append(chosen, &kinds[i])
			}
		}
	}
	meanGap := 4*time.Second + 24*time.Second/time.Duration(satellites)
	for now := time.Duration(0); len(schedule) < faults; {
		now += time.Duration(random.ExpFloat64() * float64(meanGap))
		e := event{kind: chosen[random.IntN(len(chosen))], place: random.IntN(satellites), after: now, seed: random.Uint64()}
		if len(schedule) > 0 && random.IntN(2) == 0 { // faults do most harm where they meet
			e.place = schedule[len(schedule)-1].place
		}
		if e.kind.holds == theLink {
			e.place = min(e.place, satellites-2)
		}
		// From half a second to two minutes, with as many short ones as long.
		e.lasts = time.Duration(math.Pow(240, random.Float64()) * float64(time.Second/2))
		inForce := slices.DeleteFunc(slices.Clone(schedule), func(o event) bool { return o.after+o.lasts < now })
		if len(inForce) < maxAtOnce && !slices.ContainsFunc(inForce, e.clashes) {
			schedule = append(schedule, e)
		}
	}
	return schedule
}

func (e event) clashes(o event) bool { return e.kind.holds == o.kind.holds && e.place == o.place }

// inject brings each fault about at its time, and returns when the last is over.
func (s *storm) inject(schedule []event) {
	type held struct {
		what  resource
		place int
	}
	var faults sync.WaitGroup
	// A fault may outlast its time, as when a daemon is slow to start. The next of its sort waits.
	turns := map[held]*durable.Mutex{}
	for _, e := range schedule {
		key := held{e.kind.holds, e.place}
		turns[key] = cmp.Or(turns[key], new(durable.Mutex))
		turn := turns[key]
		faults.Go(func() {
			time.Sleep(e.after)
			turn.Lock()
			defer turn.Unlock()
			f := fault{storm: s, at: s.Satellites[e.place], random: rand.New(rand.NewPCG(e.seed, 0)), name: e.kind.name, lasts: e.lasts}
			e.kind.inject(f)
		})
	}
	faults.Wait()
	s.timeline.note("the faults are over")
}

func (s *storm) summarise(schedule []event) Summary {
	summary := Summary{Faults: map[string]int{}, Flown: time.Since(launch), Results: len(s.station.results)}
	for _, e := range schedule {
		summary.Faults[e.kind.name]++
	}
	for _, outcome := range api.Merge(s.station.reports...) {
		summary.Tiles.Add(outcome)
	}
	return summary
}
