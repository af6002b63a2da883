package sim

import (
	"cmp"
	"crypto/ed25519"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/pkg/planio"
)

// This file is the storm's operator, who changes plans and keys at the worst of times.

// mission is what stays the same in all of a storm's plans, so that a tile's result does too.
type mission struct {
	satellites int
	functions  []string
	edges      string
	gateway    int // -1 for none
	linkRate   int64
	expiry     time.Duration
	// tight makes the stores so small that a short outage fills them.
	tight bool
}

func randomMission(random *rand.Rand, satellites int) mission {
	m := mission{
		satellites: satellites, edges: pick(random, "a>b", "a>b b>c", "a>b a>c", "a>b a>c b>c", "a>c b>c"),
		gateway: random.IntN(satellites+1) - 1, linkRate: pick[int64](random, 16_000, 50_000, 2_000_000),
		expiry: pick(random, 90*time.Second, 3*time.Minute), tight: random.IntN(3) == 0,
	}
	m.functions = []string{"a", "b", "c"}
	if !strings.Contains(m.edges, "c") {
		m.functions = m.functions[:2]
	}
	return m
}

func (m mission) configure(_ int, c *config.Config) {
	if m.tight {
		c.Limits.Results, c.Limits.Outbox = 32<<10, 6<<10
	}
}

// envForbidden marks the functions of a plan that no satellite may run.
const envForbidden = "FORBIDDEN"

// control is the operator's memory. It is safe for concurrent use.
type control struct {
	line    *Line
	mission mission

	mu         sync.Mutex
	lastSerial uint64
	legitimate map[uint64]bool // the serials of plans that may run
	// floors and keySerials hold the highest that each satellite has acknowledged or shown.
	floors, keySerials []uint64
	signer             ed25519.PrivateKey
	old                ed25519.PrivateKey // the signer before, until it is retired
	retired            []ed25519.PrivateKey
	keyChange          *keyChange // the one on its way
}

// keyChange is a signed change, and what the operator will do once every satellite has it.
type keyChange struct {
	serial uint64
	file   []byte
	then   func()
}

func newControl(l *Line, m mission) *control {
	return &control{
		line: l, mission: m, legitimate: map[uint64]bool{}, signer: l.Signer,
		floors: make([]uint64, m.satellites), keySerials: make([]uint64, m.satellites),
	}
}

// plan returns the mission under the next serial, placed at random.
func (c *control) plan(random *rand.Rand) *planio.Plan {
	m := c.mission
	pipelines := make([]string, 1+random.IntN(2))
	for i := range pipelines {
		for f, name := range m.functions {
			pipelines[i] += fmt.Sprintf("%s@%d%s ", name, 1+random.IntN(m.satellites), pick(random, "", []string{"g", "g", ""}[f]))
		}
	}
	p := c.line.Plan(m.edges, pipelines...)
	p.LinkRate, p.Frame.Expiry = m.linkRate, planio.Duration(m.expiry)
	if m.gateway >= 0 {
		p.Satellites[m.gateway].Gateway = true
	}
	for i := range p.Functions {
		p.Functions[i].Env = map[string]string{"MODEL": pick(random, "old", "new")}
	}
	for i := range p.Satellites {
		// With the lesser memory, the instances of two plans may have to take turns.
		p.Satellites[i].Memory = pick[int64](random, 3<<29, 4<<30)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.lastSerial++
	p.Serial = c.lastSerial
	c.legitimate[p.Serial] = true
	for i := range p.Satellites {
		p.Satellites[i].LendSlices = (int(p.Serial)+i)%2 == 0
	}
	return plantest.StartIn(p, pick(random, -10*time.Second, 5*time.Second, Lead, 3*Lead), 0)
}

// offer gives a satellite a plan, signed by the given keys, and returns whether it was accepted.
func (f fault) offer(p *planio.Plan, keys ...ed25519.PrivateKey) bool {
	file, err := planio.Sign(p, keys...)
	if !assert.NoError(f, err) {
		return false
	}
	r, err := f.at.Apply(f.Context(), file, false)
	if err != nil {
		r.State, r.Reason = api.NotReached, err.Error()
	}
	var placement [][]string
	for _, pipeline := range p.Pipelines {
		placement = append(placement, pipeline.Instances)
	}
	f.note("%d %v from frame %d: %s %s", p.Serial, placement, p.FirstFrame, r.State, r.Reason)
	return r.State != api.Refused && r.State != api.NotReached
}

// apply offers a plan that may run, and remembers if the satellite acknowledged it.
func (f fault) apply(p *planio.Plan) {
	c := f.control
	c.mu.Lock()
	signer := c.signer
	c.mu.Unlock()
	if f.offer(p, signer) {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.floors[f.at.place] = max(c.floors[f.at.place], p.Serial)
	}
}

func (f fault) changePlan() { f.apply(f.control.plan(f.random)) }

// applyPlanWith applies one in which a function has the given variable set.
func (f fault) applyPlanWith(variable string) {
	p := f.control.plan(f.random)
	pick(f.random, p.Functions...).Env[variable] = "yes"
	f.apply(p)
}

// applyPlanWithCues applies one that makes far more cues than it keeps room for.
func (f fault) applyPlanWithCues() {
	p, look := f.control.plan(f.random), fmt.Sprint("look@", 1+f.random.IntN(len(f.Satellites)))
	plantest.AddInstance(p, look)
	p.Functions[len(p.Functions)-1].CueOnly = true
	p.Cues = []planio.Cue{{From: "a", Instance: look, Tiles: 2, Within: planio.Duration(pick(f.random, Deadline, 4*Deadline))}}
	f.apply(p)
}

// applyPlanWithNewImage applies one whose image only some satellites are sent. The rest, and any
// that needed the room, get it at the end of the fault.
func (f fault) applyPlanWithNewImage() {
	p := f.control.plan(f.random)
	path, digest := f.Archive(fmt.Sprint("image-", p.Serial), 20<<10)
	p.Functions[f.random.IntN(len(p.Functions))].Digest = digest
	for _, s := range f.Satellites {
		if f.random.IntN(4) > 0 {
			_ = s.Push(path) // it may be down, or have no room
		}
		defer s.Functions.Install(digest)
	}
	f.apply(p)
	f.last("")
}

// pushLargeArchive uploads one that no plan names, of up to twice the size of the disk.
func (f fault) pushLargeArchive() {
	size := f.random.IntN(2 * usualDiskBytes)
	path, _ := f.Archive(fmt.Sprint("large-", f.random.Uint64()), size)
	defer os.Remove(path)
	f.note("of %d bytes: %v", size, cmp.Or[any](f.at.Push(path), "stored"))
}

func (f fault) fetchElsewhere() { f.note("of %d results", f.station.fetchElsewhere(f.at)) }

// applyBadPlan offers one that is unsigned, signed by a stranger or by a retired key, or under a
// serial that the satellite has passed.
func (f fault) applyBadPlan() {
	c, p := f.control, f.control.plan(f.random)
	for _, function := range p.Functions {
		function.Env[envForbidden] = "yes"
	}
	var keys []ed25519.PrivateKey
	c.mu.Lock()
	delete(c.legitimate, p.Serial)
	switch how, floor := f.random.IntN(4), c.floors[f.at.place]; {
	case how == 0 && floor > 1:
		p.Serial, keys = 1+f.random.Uint64N(floor-1), []ed25519.PrivateKey{c.signer}
	case how == 1 && len(c.retired) > 0:
		keys = c.retired
	case how == 2:
		keys = []ed25519.PrivateKey{randomKey(f.random)}
	}
	c.mu.Unlock()
	if f.offer(p, keys...) && !f.station.ledgerDamaged(f.at) {
		f.Errorf("%s accepted plan %d, which was forged or stale", f.at.Name, p.Serial)
	}
}

func randomKey(random *rand.Rand) ed25519.PrivateKey {
	seed := make([]byte, ed25519.SeedSize)
	binary.LittleEndian.PutUint64(seed, random.Uint64())
	return ed25519.NewKeyFromSeed(seed)
}

// changeKeys takes the next step of changing the signer as docs/operating.md says to: add a key,
// and then retire the old one with it. Like apply --wait, it goes on to the next step only once the
// whole line has caught up.
func (f fault) changeKeys() {
	c := f.control
	var line []api.Satellite
	for _, s := range f.Satellites {
		line = append(line, s.Self())
	}
	c.mu.Lock()
	caughtUp := !slices.ContainsFunc(line, func(s api.Satellite) bool {
		return s.SerialFloor < max(slices.Max(c.floors), 1) || c.keyChange != nil && s.KeySerial < c.keyChange.serial
	})
	if caughtUp {
		c.nextKeyChange(f.random)
	}
	change := c.keyChange
	c.mu.Unlock()
	if change == nil {
		f.note("is put off")
		return
	}
	r, err := f.at.Apply(f.Context(), change.file, false)
	f.note("%d: %s %s", change.serial, r.State, cmp.Or(r.Reason, fmt.Sprint(cmp.Or[any](err, ""))))
	if err == nil && r.State == api.Active {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.keySerials[f.at.place] = max(c.keySerials[f.at.place], change.serial)
	}
}

func (c *control) nextKeyChange(random *rand.Rand) {
	next := &keyChange{serial: 1}
	if c.keyChange != nil {
		c.keyChange.then()
		next.serial = c.keyChange.serial + 1
	}
	change := &planio.KeyChange{Format: planio.Format, Constellation: plantest.Constellation, Serial: next.serial}
	if c.old == nil {
		key := randomKey(random)
		change.Add = []ed25519.PublicKey{key.Public().(ed25519.PublicKey)}
		next.then = func() { c.old, c.signer = c.signer, key }
	} else {
		change.Retire = []ed25519.PublicKey{c.old.Public().(ed25519.PublicKey)}
		next.then = func() { c.old, c.retired = nil, append(c.retired, c.old) }
	}
	var err error
	next.file, err = planio.SignKeyChange(change, c.signer)
	assert.NoError(c.line, err)
	c.keyChange = next
}
