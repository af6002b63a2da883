package sim

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/tiles"
)

// What must hold of every storm:
//
//   - watch: no acknowledged plan or key change is forgotten, and every store stays within its limit.
//   - awaitRecovery: once the faults stop, work resumes unaided.
//   - checkOutcomes: every satellite reports on every frame once, and every tile has an outcome.
//   - checkResults: every result equals a direct call's, and none is lost or repeated.
//   - checkWhatRan: nothing that was unsigned, or under the serial floor, was ever started.
//
// A flipped bit destroys the record that it falls in. So each one in a log excuses the losses of
// one record, and only if the satellite reported state_damaged. Deleting the state excuses any loss.

const (
	// recoveryTime is how long a line has to get back to full work, besides its plans' expiry.
	recoveryTime = 10 * time.Minute
	// cleanFrames in a row must then have every tile analysed.
	cleanFrames = 6
	// maxOpenFrames and maxQueued are the limits that the manual gives.
	maxOpenFrames = 1024
	maxQueued     = 1 << 17
)

// watch checks a satellite's status, if it answers.
func (s *storm) watch(sat *Satellite) {
	c := s.control
	c.mu.Lock()
	floor, keySerial := c.floors[sat.place], c.keySerials[sat.place]
	c.mu.Unlock()
	self := sat.Self()
	if self.Name == "" {
		return
	}
	if (self.SerialFloor < floor || self.KeySerial < keySerial) && !s.station.ledgerDamaged(sat) {
		s.failf("%s had plan %d and key change %d, and now has only %d and %d", sat.Name, floor, keySerial, self.SerialFloor, self.KeySerial)
	}
	c.mu.Lock()
	c.floors[sat.place], c.keySerials[sat.place] = max(c.floors[sat.place], self.SerialFloor), max(c.keySerials[sat.place], self.KeySerial)
	c.mu.Unlock()

	if damage := plantest.Condition(self, api.StateDamaged); damage != "" {
		s.damageReported.Store(sat, true)
		if s.station.flips(sat, stateDir) == 0 {
			s.failf("%s reports damage, though no bit was flipped: %s", sat.Name, damage)
		}
	}
	s.checkLimits(sat, self.Detail)
}

func (s *storm) checkLimits(sat *Satellite, d *api.Detail) {
	within := func(what string, amount, limit int64) {
		if amount > limit {
			s.failf("%s has %d %s, over the limit of %d", sat.Name, amount, what, limit)
		}
	}
	within("frames in hand", int64(d.Frames.Open), maxOpenFrames)
	within("bytes of results", d.Results.Bytes, int64(sat.Config.Limits.Results))
	for _, link := range d.Links {
		within("bytes in the outbox "+link.Side, link.BacklogBytes, int64(sat.Config.Limits.Outbox))
	}
	for _, in := range d.Instances {
		within("tiles queued for "+in.ID, int64(in.Queued), maxQueued)
	}
}

// failf fails the test, and marks the moment in the timeline.
func (s *storm) failf(format string, args ...any) {
	s.Helper()
	s.timeline.note("FAILED: "+format, args...)
	s.Errorf(format, args...)
}

// awaitRecovery waits until the line is in full work under one plan, and then until it has done
// with every frame so far. It returns the first frame that may still be in hand.
func (s *storm) awaitRecovery() (end int64) {
	calm, limit := frameAt(time.Now(), 0)+1, recoveryTime+s.mission.expiry
	for deadline := time.Now().Add(limit); ; time.Sleep(passEvery) {
		s.station.visitAll()
		end = s.station.endOfCleanRun(calm)
		ailments := s.ailments()
		if end > 0 && ailments == nil {
			break
		}
		if time.Now().After(deadline) {
			s.failf("%v after the last fault, work has not resumed; %s", limit, strings.Join(ailments, "; "))
			for _, sat := range s.Satellites {
				self := sat.Self()
				s.Logf("%s: frame %d, %+v, %+v, %+v", sat.Name, self.Frame, self.Plans, self.Health, self.Detail.Links)
			}
			s.FailNow()
		}
	}
	s.timeline.note("the line is in full work")
	// By then every frame before end has expired, on the satellite that saw it last.
	time.Sleep(s.mission.expiry + time.Duration(s.mission.satellites)*Revisit + passEvery)
	s.station.visitAll()
	return end
}

// ailments lists what a line that has recovered would not show.
func (s *storm) ailments() (found []string) {
	s.control.mu.Lock()
	floor, keySerial := slices.Max(s.control.floors), slices.Max(s.control.keySerials)
	s.control.mu.Unlock()
	running := map[uint64]bool{}
	for _, sat := range s.Satellites {
		self := sat.Self()
		for _, c := range self.Health {
			// These tell of the past.
			if !slices.Contains([]string{api.FramesLost, api.Shedding, api.RolledBack, api.StateDamaged, api.TilesFailing}, c.Code) {
				found = append(found, fmt.Sprintf("%s: %s: %s", sat.Name, c.Code, c.Message))
			}
		}
		if self.KeySerial < keySerial {
			found = append(found, fmt.Sprintf("%s lacks key change %d", sat.Name, keySerial))
		}
		if self.SerialFloor < floor && !s.rolledBack(floor) {
			found = append(found, fmt.Sprintf("%s lacks plan %d", sat.Name, floor))
		}
		for _, a := range self.Plans {
			if a.State == api.Active || a.State == api.Staged {
				running[a.Serial] = true
			}
		}
	}
	if len(running) != 1 {
		found = append(found, fmt.Sprint("the plans that are active or staged are ", slices.Sorted(maps.Keys(running))))
	}
	return found
}

func (s *storm) rolledBack(serial uint64) bool {
	return slices.ContainsFunc(s.Satellites, func(sat *Satellite) bool { return sat.Answer(serial).State == api.Abandoned })
}

// endOfCleanRun finds the latest cleanFrames in a row, none before from, that every satellite has
// reported on and whose tiles were all analysed. It returns the frame after them, or 0.
func (st *station) endOfCleanRun(from int64) (end int64) {
	st.pass.Lock()
	defer st.pass.Unlock()
	byFrame := map[int64][]api.FrameReport{}
	for _, r := range st.reports {
		byFrame[r.Frame] = append(byFrame[r.Frame], r)
	}
	clean := 0
	for frame := from; frame <= frameAt(time.Now(), 0); frame++ {
		var n api.Tiles
		for _, outcome := range api.Merge(byFrame[frame]...) {
			n.Add(outcome)
		}
		clean++
		if len(byFrame[frame]) < len(st.line.Satellites) || n.Completed+n.Filtered < TilesPerFrame {
			clean = 0
		}
		if clean >= cleanFrames {
			end = frame + 1
		}
	}
	return end
}

// check looks at all that the ground has fetched, of the frames from a plan's first up to end.
func (s *storm) check(first *planio.Plan, end int64) {
	lost := losses{}
	s.checkOutcomes(first.FirstFrame, end, lost)
	s.checkResults(first, end, lost)
	s.checkWhatRan()
	if excused := s.excusedByDamage(); len(lost) > excused {
		for _, frame := range slices.Sorted(maps.Keys(lost)) {
			s.Errorf("frame %d: %s", frame, lost[frame])
		}
		s.Errorf("%d frames have losses, and damage accounts for %d", len(lost), excused)
	}
}

// losses holds, by frame, the first thing that is missing or doubled.
type losses map[int64]string

func (l losses) add(frame int64, format string, args ...any) {
	l[frame] = cmp.Or(l[frame], fmt.Sprintf(format, args...))
}

// excusedByDamage returns how many records the flipped bits may have destroyed.
func (s *storm) excusedByDamage() (records int) {
	for _, sat := range s.Satellites {
		if s.station.flips(sat, stateDir+deleted) > 0 {
			return math.MaxInt
		}
		if _, reported := s.damageReported.Load(sat); reported {
			records += s.station.flips(sat, stateDir) - s.station.flips(sat, stateDir+"/plans.")
		}
	}
	return records
}

func (s *storm) checkOutcomes(from, end int64, lost losses) {
	type run struct {
		satellite string
		serial    uint64
		frame     int64
	}
	seen, plans := map[run]bool{}, map[int64][]string{}
	for _, r := range s.station.reports {
		if seen[run{r.Satellite, r.Serial, r.Frame}] {
			lost.add(r.Frame, "%s reported on it twice under plan %d", r.Satellite, r.Serial)
		}
		seen[run{r.Satellite, r.Serial, r.Frame}] = true
		plans[r.Frame] = append(plans[r.Frame], fmt.Sprintf("%s under %d", r.Satellite, r.Serial))
	}
	outcomes := api.Merge(s.station.reports...)
	for frame := from; frame < end; frame++ {
		for _, sat := range s.Satellites {
			if !slices.ContainsFunc(plans[frame], func(by string) bool { return strings.HasPrefix(by, sat.Name+" ") }) {
				lost.add(frame, "%s never reported on it", sat.Name)
			}
		}
		for tile := range TilesPerFrame {
			if outcomes[api.Ground{Frame: frame, Tile: tile}] == tiles.Passed {
				lost.add(frame, "tile %d has no outcome; the reports are those of %s", tile, strings.Join(plans[frame], ", "))
			}
		}
	}
}

func (s *storm) checkResults(first *planio.Plan, end int64, lost losses) {
	type name struct {
		api.Ground
		function, cuedOn string
	}
	nameOf := func(r api.Result) name {
		n := name{Ground: api.Ground{Frame: r.Frame, Tile: r.Tile}, function: r.Function}
		if r.CuedBy != "" {
			n.cuedOn = r.Satellite
		}
		return n
	}
	direct := map[name]api.Result{}
	for _, r := range s.Direct(first, first.FirstFrame, frameAt(time.Now(), 0)+1) {
		direct[nameOf(r)] = r
	}
	stores := map[name][]string{}
	for _, r := range s.allResults() {
		n := nameOf(r.Result)
		want, expected := direct[n]
		same := expected && r.Pixels == want.Pixels && bytes.Equal(r.Mask, want.Mask) && bytes.Equal(r.Payload, want.Payload)
		if !same && r.CuedBy == "" {
			s.Errorf("%s gave %s, and a direct call %s", r.store, plantest.Contents([]api.Result{r.Result}), plantest.Contents([]api.Result{want}))
		}
		if slices.Contains(stores[n], r.store) {
			lost.add(r.Frame, "%s gave the result of %s for tile %d twice", r.store, r.Function, r.Tile)
		}
		stores[n] = append(stores[n], r.store)
	}
	for _, r := range s.station.reports {
		for _, step := range r.Steps {
			n := nameOf(api.Result{Frame: r.Frame, Tile: step.Tile, Function: step.Function, Satellite: r.Satellite, CuedBy: step.CuedBy})
			if step.Outcome == tiles.Completed && r.Frame < end && stores[n] == nil {
				lost.add(r.Frame, "%s completed tile %d, and the result never reached the ground", step.Instance, step.Tile)
			}
		}
	}
}

// allResults returns what the two stations have between them, and checks that the first was told
// how many it lacks.
func (s *storm) allResults() []fetched {
	onlyElsewhere := maps.Clone(s.station.elsewhere)
	for _, r := range s.station.results {
		delete(onlyElsewhere, r.store+" "+r.Cursor)
	}
	if s.station.missed != len(onlyElsewhere) && s.excusedByDamage() == 0 {
		s.Errorf("the station missed %d results, and was told of %d", len(onlyElsewhere), s.station.missed)
	}
	return slices.AppendSeq(slices.Clone(s.station.results), maps.Values(onlyElsewhere))
}

func (s *storm) checkWhatRan() {
	if slices.ContainsFunc(s.Satellites, s.station.ledgerDamaged) {
		return // a satellite that has lost its ledger says so, and no longer knows what is stale or retired
	}
	for _, r := range s.station.reports {
		if !s.control.legitimate[r.Serial] {
			s.Errorf("%s ran frame %d under plan %d, which was forged", r.Satellite, r.Frame, r.Serial)
		}
	}
	for _, sat := range s.Satellites {
		for _, spec := range sat.Functions.Started() {
			if spec.Function.Env[envForbidden] != "" {
				s.Errorf("%s started %s from a plan that was forged or stale", sat.Name, spec.Function.Name)
			}
		}
	}
}
