package sim

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/orbitd/orbitd/internal/api"
)

// resource is what a fault takes hold of. Two faults never hold the same one on one satellite.
type resource int

const (
	theDaemon resource = iota
	theDisk
	theLink // to the next satellite
	theFunctions
	theEngine
	theLog
	theClock
	theBoard
	theOperator
)

// kind is a sort of fault. Its inject brings it about, lets it last, and ends it.
type kind struct {
	name   string
	holds  resource
	inject func(fault)
}

var kinds = []kind{
	{"power cut", theDaemon, fault.cutPower},
	{"power cut just after a new plan", theDaemon, fault.cutPowerAfterPlan},
	{"kill -9", theDaemon, func(f fault) { f.stopDaemon(f.at.Kill) }},
	{"SIGTERM", theDaemon, func(f fault) { f.stopDaemon(f.at.Stop) }},
	{"state deleted", theDaemon, fault.deleteState},
	{"full disk", theDisk, fault.fillDisk},
	{"slow disk", theDisk, fault.slowDisk},
	{"read-only disk", theDisk, fault.remountDisk},
	{"flipped bit", theDisk, fault.flipBit},
	{"partition", theLink, func(f fault) { f.losePackets(1) }},
	{"packet loss", theLink, func(f fault) { f.losePackets(0.05 + 0.35*f.random.Float64()) }},
	{"crashing function", theFunctions, func(f fault) { f.troubleFunction(Crashing) }},
	{"hanging function", theFunctions, func(f fault) { f.troubleFunction(Hanging) }},
	{"erring function", theFunctions, func(f fault) { f.troubleFunction(Erring) }},
	{"worn-out function", theFunctions, fault.wearOutFunction},
	{"slow engine", theEngine, fault.slowEngine},
	{"engine turns images down", theEngine, fault.refuseImages},
	{"blocked log", theLog, fault.blockLog},
	{"clock step", theClock, fault.stepClock},
	{"hot board", theBoard, fault.overheat},
	{"new plan", theOperator, fault.changePlan},
	{"plan that cannot start", theOperator, func(f fault) { f.applyPlanWith(EnvBroken) }},
	{"plan that fails its tiles", theOperator, func(f fault) { f.applyPlanWith(EnvFails) }},
	{"plan with cues", theOperator, fault.applyPlanWithCues},
	{"plan with a new image", theOperator, fault.applyPlanWithNewImage},
	{"large upload", theOperator, fault.pushLargeArchive},
	{"another station's fetch", theOperator, fault.fetchElsewhere},
	{"forged or stale plan", theOperator, fault.applyBadPlan},
	{"key change", theOperator, fault.changeKeys},
}

// fault is one fault as it is being injected.
type fault struct {
	*storm
	at     *Satellite
	name   string
	lasts  time.Duration
	random *rand.Rand
}

func (f fault) note(format string, args ...any) {
	f.timeline.note("%s: %s %s", f.at.Name, f.name, fmt.Sprintf(format, args...))
}

// last notes that the fault has begun, and waits until it is to end.
func (f fault) last(detail string, args ...any) {
	f.note("for %v %s", f.lasts.Round(time.Millisecond), fmt.Sprintf(detail, args...))
	time.Sleep(f.lasts)
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

// cutPower cuts it at one of the disk's next few writes or syncs, where it does the most harm.
func (f fault) cutPower() {
	f.watch(f.at)
	disk := f.at.Disk.FS()
	disk.CutAfter(f.random.IntN(24))
	for deadline := time.Now().Add(Deadline); !disk.Dead() && time.Now().Before(deadline); {
		time.Sleep(50 * time.Millisecond)
	}
	f.at.CutPower()
	f.last("")
	f.at.Start()
	f.watch(f.at)
}

// cutPowerAfterPlan cuts it at the instant that a plan has been acknowledged, or refused.
func (f fault) cutPowerAfterPlan() {
	f.changePlan()
	f.stopDaemon(f.at.CutPower)
}

func (f fault) stopDaemon(stop func()) {
	f.watch(f.at)
	stop()
	f.last("")
	f.at.Start()
	f.watch(f.at)
}

// deleteState deletes it under the running daemon, and lasts until that has stored its plans again.
func (f fault) deleteState() {
	f.note("")
	f.station.noteDeletion(f.at)
	f.at.Disk.DeleteState()
	mended := func() bool {
		return f.at.Condition(api.StateDamaged) != "" && slices.Contains(f.at.Disk.StateFiles(), stateDir+"/plans.b")
	}
	if !waitFor(patience, mended) {
		f.failf("%s has not noticed that its state was deleted, or has not stored its plans again", f.at.Name)
	}
}

func (f fault) fillDisk() {
	greedy := f.random.IntN(2) == 0
	f.at.Disk.Fill(greedy)
	f.last("(what is freed is taken too: %t)", greedy)
	f.at.Disk.Unfill()
}

func (f fault) slowDisk() {
	syncTime := pick(f.random, 200*time.Millisecond, time.Second, 10*time.Second)
	f.at.Disk.SetSyncTime(syncTime)
	f.last("(%v a sync)", syncTime)
	f.at.Disk.SetSyncTime(usualSync)
}

func (f fault) remountDisk() {
	f.at.Disk.SetReadOnly(true)
	f.last("")
	f.at.Disk.SetReadOnly(false)
}

func (f fault) flipBit() {
	// Both choices are made first, so that they do not depend on what the disk happens to hold.
	which, where := f.random.Float64(), f.random.Float64()
	if path, ok := f.at.Disk.flipBit(which, where); ok {
		f.note("in %s", path)
		f.station.noteFlip(f.at, path)
	}
}

func (f fault) losePackets(share float64) {
	link := f.Links[f.at.place]
	link.SetLoss(share)
	f.last("(%.0f%% lost to and from the next)", 100*share)
	link.SetLoss(0)
}

func (f fault) troubleFunction(t Trouble) {
	name := pick(f.random, f.mission.functions...)
	f.at.Functions.SetTrouble(name, t)
	f.last("(%s)", name)
	f.at.Functions.SetTrouble(name, Healthy)
}

func (f fault) wearOutFunction() {
	name := pick(f.random, f.mission.functions...)
	f.note("(%s)", name)
	f.at.Functions.WearOut(name)
}

func (f fault) slowEngine() {
	delay := pick(f.random, time.Second, 10*time.Second, 45*time.Second)
	f.at.Functions.SetDelay(delay)
	f.last("(%v a request)", delay)
	f.at.Functions.SetDelay(0)
}

func (f fault) refuseImages() {
	f.at.Functions.SetLoadError(errors.New("cannot unpack it"))
	f.last("")
	f.at.Functions.SetLoadError(nil)
}

func (f fault) blockLog() {
	f.at.BlockLog(true)
	f.last("")
	f.at.BlockLog(false)
}

// maxClockStep is the most that a clock is stepped ahead and still believed. When it is put right,
// the daemon waits that long, so as to run no frame twice.
const maxClockStep = 3 * time.Minute

func (f fault) stepClock() {
	step := pick(f.random,
		time.Duration(f.random.Int64N(int64(2*Deadline)))-Deadline,
		time.Duration(f.random.Int64N(int64(2*maxClockStep)))-maxClockStep,
		-time.Hour,
		time.Until(time.Unix(0, 0)),
		time.Until(time.Date(2099, time.January, 1, 0, 0, 0, 0, time.UTC)))
	f.at.SetClock(step)
	f.last("(by %v)", step.Round(time.Millisecond))
	f.at.SetClock(0)
}

func (f fault) overheat() {
	f.at.SetTemperature(95)
	f.last("")
	f.at.SetTemperature(40)
}
