//go:build long

package release

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/lab/constellation"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/test/system/sample"
)

// lead is enough for a plan to be signed, applied and passed to every satellite before its first frame.
const lead = 5 * time.Second

// Frames are captured from start to end, while the satellites are upgraded one by one:
//
//	sat-1, the gateway   sat-2      sat-3      the operator's command
//	released             released   released   today's
//	released             today      released   today's, at sat-1; then the release's, at sat-2
//	today                today      released   the release's, at sat-1
//	today                today      today      the release's, at sat-3
func TestALineIsUpgradedInFlight(t *testing.T) {
	eachRelease(t, func(t *testing.T, source string) {
		released, today := newBuild(t, source, "released"), newBuild(t, testenv.Checkout(), "today")
		f := &flight{line: startLine(t, released), released: released, today: today, key: "signer"}
		gateway, middle, last := f.Satellites[0], f.Satellites[1], f.Satellites[2]

		f.begin()
		f.operate(today, gateway)
		names := f.exposed(released, middle)
		require.Subset(t, names, []string{"orbitd_link_up{side}", "orbitd_gpu_held_seconds_total counter", "sent .satellites.detail.links.up"})

		f.upgradeAfterStop(middle)
		f.operate(today, gateway)
		f.operate(released, middle)
		assert.Empty(t, missing(names, f.exposed(today, middle)), "metrics and status fields that are gone")

		f.upgradeAfterKill(gateway, middle)
		f.operate(released, gateway)

		f.upgradeAfterKill(last, middle)
		f.operate(released, last)
		f.finish()
	})
}

// flight is a line at work, and what its operator keeps track of.
type flight struct {
	*line
	released, today build
	// plan is the last one applied, and firstFrame is where the first one began.
	plan       *planio.Plan
	firstFrame int64
	// key names the only key pair that the line trusts, and keySerial is that of the last key change.
	key       string
	keySerial uint64
}

// begin starts a plan whose masks cross both links in both directions. Functions from both builds
// serve on the outer satellites, so each daemon meets each SDK.
func (f *flight) begin() {
	f.plan = plantest.New(3, "a>b b>c", "a@1 b@2g c@3", "a@3 b@2g c@1", "a@2 b@1 c@2", "a@2 b@3 c@2")
	f.plan.Frame.Deadline = planio.Duration(400 * time.Millisecond)
	f.plan.Satellites[0].Gateway = true
	for i, b := range []build{f.released, f.today, f.released} {
		f.plan.Functions[i].Command = []string{b.function}
	}
	// A plan for later brings the instances up first, so that none is late for the first frame.
	f.applyPlan(f.today, f.Satellites[0], time.Hour, 0)
	f.awaitAll("its instances", func(s api.Satellite) bool { return answer(s, f.plan.Serial).Warm })
	f.applyPlan(f.today, f.Satellites[0], lead, 0)
	f.firstFrame = f.plan.FirstFrame
	f.awaitWork()
}

// applyPlan has a build's command sign and apply the plan under its next serial.
func (f *flight) applyPlan(b build, s *constellation.Satellite, startIn time.Duration, frames int64) {
	f.plan.Serial++
	unsigned, err := planio.Sign(plantest.StartIn(f.plan, startIn, frames))
	require.NoError(f, err)
	require.NoError(f, os.WriteFile(filepath.Join(f.Dir, "plan.json"), unsigned, 0o600))
	f.command(b, s, "sign plan.json --key %s.key", f.key)
	f.command(b, s, "apply plan.json")
}

// operate does an operator's round with one build's command, in contact with one satellite. The
// key change, the plan and the reports all have to cross the line.
func (f *flight) operate(b build, s *constellation.Satellite) {
	f.Logf("operating %s with the command of version %q", s.Config.Satellite, b.version)
	f.keySerial++
	next := fmt.Sprint("signer-", f.keySerial)
	id := bytes.TrimSpace(f.command(b, s, "keygen -o %s", next))
	f.command(b, s, "rekey %s --add %s.pub --retire %s.pub --key %[3]s.key --serial %d -o keys.json", plantest.Constellation, next, f.key, f.keySerial)
	f.command(b, s, "apply keys.json --wait --timeout %v", patience)
	f.key = next
	for _, each := range f.Satellites {
		require.Equal(f, []string{string(id)}, f.report(each).Detail.Keys, each.Config.Satellite)
	}

	f.applyPlan(b, s, lead, 0)
	f.awaitWork()

	asked := time.Now()
	var status api.Status
	require.NoError(f, json.Unmarshal(f.command(b, s, "status --json --refresh --timeout %v", patience), &status))
	require.Len(f, status.Satellites, len(f.Satellites))
	for _, report := range status.Satellites {
		require.False(f, report.Reported.Before(asked.Truncate(time.Second)), "%s sent no new report", report.Name)
		require.Equal(f, api.Active, answer(report, f.plan.Serial).State, report.Name)
	}
	require.Contains(f, string(f.command(b, s, "status")), "runs orbitd "+f.report(s).Detail.Version)
	f.fetch(b)
}

// awaitWork waits until the last plan runs everywhere, and the gateway has a result of it from
// each satellite. Each such result took masks across a link, so a link that fails is found at once.
func (f *flight) awaitWork() {
	f.awaitAll("the plan to be active", func(s api.Satellite) bool { return answer(s, f.plan.Serial).State == api.Active })
	gateway, cursor, heard := f.Satellites[0], "", map[string]bool{}
	f.await(gateway, "a result from each satellite", func(api.Satellite) bool {
		results, next, err := api.ReadAll(f.Context(), gateway.Client().Results, cursor)
		require.NoError(f, err)
		cursor = next
		for _, r := range results {
			if r.Serial == f.plan.Serial {
				heard[r.Satellite] = true
			}
		}
		f.requireNothingDiscarded()
		return len(heard) == len(f.Satellites)
	})
}

// requireNothingDiscarded fails if a satellite could not read a message from its neighbour.
func (f *flight) requireNothingDiscarded() {
	for _, s := range f.Satellites {
		detail := f.report(s).Detail
		require.Zero(f, detail.Discarded["malformed"], "malformed messages on %s", s.Config.Satellite)
		for _, link := range detail.Links {
			require.Zero(f, link.Malformed, "malformed batches on %s", s.Config.Satellite)
		}
	}
}

// fetch has a build's command add the gateway's new results to the one file that both builds use.
// It returns all that the file holds.
func (f *flight) fetch(b build) (results []api.Result) {
	f.command(b, f.Satellites[0], "results --fetch results.jsonl")
	text, err := os.ReadFile(filepath.Join(f.Dir, "results.jsonl"))
	require.NoError(f, err)
	for row := range bytes.Lines(text) {
		var r api.Result
		require.NoError(f, json.Unmarshal(row, &r))
		results = append(results, r)
	}
	return results
}

// upgradeAfterStop upgrades a satellite as the package does: the old daemon drains first.
func (f *flight) upgradeAfterStop(s *constellation.Satellite) {
	before := f.report(s)
	ctx, cancel := context.WithTimeout(f.Context(), patience)
	defer cancel()
	require.NoError(f, s.Stop(ctx))
	f.startUpgraded(s, before)
}

// upgradeAfterKill upgrades a satellite after kill -9. Its only neighbour is down meanwhile. That
// leaves frames in its journal and messages in its outbox, and means that any plan or key which it
// then has came from its own disk.
func (f *flight) upgradeAfterKill(s, neighbour *constellation.Satellite) {
	neighbour.Kill()
	before := f.await(s, "work to pile up", func(s api.Satellite) bool { return s.Detail.Frames.Open > 2 && backlog(s) > 2 })
	s.Kill()
	f.startUpgraded(s, before)
	require.NoError(f, neighbour.Start(f.Context()))
}

// startUpgraded starts today's daemon on the state that the released one left.
func (f *flight) startUpgraded(s *constellation.Satellite, before api.Satellite) {
	f.Logf("%s is upgraded", s.Config.Satellite)
	s.Binary = f.today.orbitd
	require.NoError(f, s.Start(f.Context()))
	after := f.report(s)
	require.Equal(f, f.released.version, before.Detail.Version)
	require.Equal(f, f.today.version, after.Detail.Version)
	require.Equal(f, before.SerialFloor, after.SerialFloor, "the serial floor")
	require.Equal(f, before.KeySerial, after.KeySerial, "the serial of the last key change")
	require.Equal(f, before.Detail.Keys, after.Detail.Keys, "the trusted keys")
	require.Equal(f, answer(before, f.plan.Serial).Frame, answer(after, f.plan.Serial).Frame, "where the running plan began")
	require.GreaterOrEqual(f, after.Detail.Results.Unfetched, before.Detail.Results.Unfetched, "results that wait for the ground")
}

// finish ends the flight. Every tile since the first frame must have run to its end, and the
// fetched file must hold the results of calling the functions directly, each once.
func (f *flight) finish() {
	f.applyPlan(f.today, f.Satellites[0], lead, 1)
	f.awaitAll("the last frame", func(s api.Satellite) bool {
		return answer(s, f.plan.Serial).State == api.Finished && s.Detail.Frames.Open == 0
	})
	f.awaitAll("empty outboxes", func(s api.Satellite) bool { return backlog(s) == 0 })
	whole := *f.plan
	whole.FirstFrame, whole.Frames = f.firstFrame, f.plan.FirstFrame+1-f.firstFrame

	var reports []api.FrameReport
	for _, s := range f.Satellites {
		own, _, err := api.ReadAll(f.Context(), s.Client().Frames, "")
		require.NoError(f, err)
		reports = append(reports, own...)
	}
	var tiles api.Tiles
	for _, outcome := range api.Merge(reports...) {
		tiles.Add(outcome)
	}
	captured := whole.Frames * int64(whole.Frame.Grid[0]*whole.Frame.Grid[1])
	require.Equal(f, api.Tiles{Captured: captured, Completed: tiles.Completed, Filtered: captured - tiles.Completed}, tiles)

	scene := func(frame int64) string { return f.scenes[frame%int64(len(f.scenes))] }
	want := plantest.Contents(plantest.Direct(f, &whole, scene, sample.Work))
	require.NotEmpty(f, want)
	f.await(f.Satellites[0], "every result", func(api.Satellite) bool { return len(f.fetch(f.today)) >= len(want) })
	require.Equal(f, want, plantest.Contents(f.fetch(f.released)))
	f.Logf("%d frames, %d tiles, %d results", whole.Frames, captured, len(want))
}
