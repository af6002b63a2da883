package system

import (
	"bytes"
	"crypto/ed25519"
	"encoding/json"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/ground"
	"github.com/orbitd/orbitd/internal/lab/constellation"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/pkg/planio"
)

func pair(satellites int) *planio.Plan {
	if satellites == 1 {
		return plantest.New(1, "a>b", "a@1 b@1")
	}
	return plantest.New(satellites, "a>b", "a@1 b@2")
}

func TestABadPlanIsRefusedWithTheCauseAndTheRunningOneIsUntouched(t *testing.T) {
	t.Parallel()
	l := start(t, 1, constellation.Options{})
	running := l.run(pair(1), 0)
	l.awaitState(running.Serial, api.Active)

	next := func(change func(*planio.Plan), keys ...ed25519.PrivateKey) []byte {
		p := plantest.StartIn(pair(1), 0, 0)
		p.Serial = 10
		change(p)
		file, err := planio.Sign(p, keys...)
		require.NoError(t, err)
		return file
	}
	asItIs := func(*planio.Plan) {}
	good := next(asItIs, l.Signer)
	altered := bytes.Clone(good)
	altered[bytes.Index(good, []byte(`"eyJ`))+3]++
	for cause, file := range map[string][]byte{
		"unsigned":                            next(asItIs),
		"signed by a key that is not trusted": next(asItIs, l.Operator),
		"changed since it was signed":         altered,
		"cut short":                           good[:len(good)-20],
		`for the constellation "other"`:       next(func(p *planio.Plan) { p.Constellation = "other" }, l.Signer),
		"serial 1 is older than 2":            next(func(p *planio.Plan) { p.Serial = 1 }, l.Signer),
		"neighbours.behind is not configured": next(func(p *planio.Plan) { *p = *pair(2); p.Serial = 10 }, l.Signer),
	} {
		_, stderr, code := l.command(0, "apply", l.file("bad.json", file))
		assert.Equal(t, 1, code, cause)
		assert.Contains(t, stderr, "bad.json")
		assert.Contains(t, stderr, cause)
	}
	stdout, stderr, code := l.command(0, "apply", l.file("again.json", l.sign(running)))
	assert.Zero(t, code, "the same plan twice is harmless: %s", stderr)
	assert.Contains(t, stdout, "sat-1  active")
	assert.Equal(t, running.Serial, l.self(0).SerialFloor)
	l.finish(running, lead)
}

func TestAFlightBoardRefusesWhatItCannotRun(t *testing.T) {
	t.Parallel()
	l := start(t, 1, constellation.Options{Edit: func(_ int, c *config.Config) {
		c.Bench.AcceptUnpinned, c.Bench.EmulateHardware, c.GPU = false, false, "none"
	}})
	for cause, change := range map[string]func(*planio.Plan){
		"not pinned":    func(p *planio.Plan) { p.Functions[0].Digest = "" },
		"4096.00 cores": func(p *planio.Plan) { p.Instances[0].Cores = 4096 },
		"MiB of memory": func(p *planio.Plan) { p.Instances[0].Memory = 1 << 50 },
		"needs a GPU":   func(p *planio.Plan) { p.Instances[0].Device, p.Instances[0].Slice = planio.GPU, 1e6 },
	} {
		p := plantest.New(1, "", "a@1")
		p.Functions[0].Digest = "sha256:" + strings.Repeat("0", 64)
		change(p)
		r := l.offer(0, l.sign(p))
		assert.Equal(t, api.Refused, r.State)
		assert.Contains(t, r.Reason, cause)
	}
	assert.Zero(t, l.self(0).SerialFloor)
}

func TestApplyToOneSatelliteReportsOnAll(t *testing.T) {
	t.Parallel()
	l := start(t, 3, constellation.Options{Edit: func(place int, c *config.Config) {
		if place == 2 {
			c.GPU = "none"
		}
	}})
	needsGPU := plantest.New(3, "a>b", "a@1 b@3g")
	stdout, _, code := l.command(1, "apply", "--dry-run", l.file("gpu.json", l.sign(needsGPU)))
	assert.Equal(t, 1, code)
	assert.Regexp(t, `sat-1 +acceptable\nsat-2 +acceptable\nsat-3 +refused +it needs a GPU`, stdout)
	assert.Zero(t, l.self(1).SerialFloor, "a dry run changes nothing")

	require.NoError(t, l.Satellites[2].Stop(t.Context()))
	plan := l.file("plan.json", l.sign(plantest.StartIn(pair(3), time.Second, 0)))
	stdout, stderr, code := l.command(0, "apply", plan, "--timeout", "1s")
	assert.Zero(t, code, stderr)
	assert.Contains(t, stdout, "sat-3  not yet reached")

	require.NoError(t, l.Satellites[2].Start(t.Context()))
	stdout, stderr, code = l.command(0, "apply", plan, "--wait")
	assert.Zero(t, code, stderr)
	assert.Regexp(t, `sat-1 +active.*\nsat-2 +active.*\nsat-3 +active`, stdout)

	// Those that took a plan which another refuses must not be left running it.
	needsGPU.Serial = 2
	_, stderr, code = l.command(0, "apply", "--wait", l.file("gpu.json", l.sign(plantest.StartIn(needsGPU, 0, 0))))
	assert.Equal(t, 1, code)
	assert.Contains(t, stderr, "it needs a GPU")
	l.awaitState(2, api.Abandoned)
	l.awaitState(1, api.Active)

	stdout, _, _ = l.command(0, "status", "--refresh", "--json")
	var status api.Status
	require.NoError(t, json.Unmarshal([]byte(stdout), &status))
	require.Len(t, status.Satellites, 3)
	assert.Contains(t, plantest.Condition(status.Satellites[2], api.RolledBack), "could not run on sat-3")
	stdout, _, _ = l.command(2, "status")
	assert.Regexp(t, `sat-1 +\S+ ago +1 active, 2 rolled back`, stdout)
}

func TestKeysChangeAlongTheLineAndCannotBeReplayed(t *testing.T) {
	t.Parallel()
	l := start(t, 2, constellation.Options{})
	run := func(want int, command string) string {
		stdout, stderr, code := l.command(0, strings.Fields(command)...)
		require.Equal(t, want, code, "%s: %s", command, stderr)
		return stdout + stderr
	}
	running := l.run(pair(2), 0)
	run(0, "keygen -o new")
	run(0, "rekey test --retire signer.pub --key signer.key --serial 1 -o none.json")
	assert.Contains(t, run(1, "apply none.json"), "no key trusted")
	run(0, "rekey other --add new.pub --key signer.key -o other.json")
	assert.Contains(t, run(1, "apply other.json"), `"other"`)

	// The follower is away for both changes, and must be given them in order.
	require.NoError(t, l.Satellites[1].Stop(t.Context()))
	run(0, "rekey test --add new.pub --key signer.key --serial 1 -o add.json")
	run(0, "apply add.json --timeout 0s")
	run(0, "rekey test --retire signer.pub --key new.key --serial 2 -o retire.json")
	run(0, "apply retire.json --timeout 0s")
	require.NoError(t, l.Satellites[1].Start(t.Context()))
	assert.Regexp(t, `sat-2 +active`, run(0, "apply retire.json --wait"))
	run(0, "rekey test --add signer.pub --key new.key --serial 1 -o old.json")
	assert.Contains(t, run(1, "apply old.json"), "not after 2")

	l.restart(1)
	l.awaitWork(1)
	running.Serial++
	l.file("plan.json", l.sign(running))
	assert.Contains(t, run(1, "apply plan.json"), "not trusted")
	run(1, "verify plan.json --trust new.pub")
	run(0, "sign plan.json --key new.key")
	assert.Contains(t, run(0, "verify plan.json --trust new.pub"), "plan 3 of test")
	run(0, "apply plan.json --wait")
	assert.Contains(t, run(1, "sign plan.json --key new.key -o new.key"), "is a key")
}

func TestAFetchResumesWhereItWasCut(t *testing.T) {
	t.Parallel()
	l := start(t, 2, constellation.Options{})
	p := pair(2)
	p.Satellites[0].Gateway = true
	l.requireWhole(l.run(p, 4), p.Serial)
	printed, _, _ := l.command(0, "results")
	assert.Positive(t, l.self(0).Detail.Results.Unfetched, "printing frees nothing")

	for _, cut := range []int{0, 5, strings.Index(printed, "\n") + 1, len(printed) / 2, len(printed)} {
		_, stderr, code := l.command(0, "results", "--fetch", l.file("fetched.jsonl", []byte(printed[:cut])))
		require.Zero(t, code, stderr)
		fetched, err := os.ReadFile(filepath.Join(l.Dir, "fetched.jsonl"))
		require.NoError(t, err)
		assert.Equal(t, printed, string(fetched), "cut at %d", cut)
	}
	assert.Zero(t, l.self(0).Detail.Results.Unfetched)
	_, stderr, code := l.command(0, "results", "--fetch", l.file("notes.txt", []byte("my notes")))
	assert.Equal(t, 1, code)
	assert.Contains(t, stderr, "left as it is")
}

func TestFollowingOutlastsALossOfContact(t *testing.T) {
	t.Parallel()
	l := start(t, 1, constellation.Options{})
	l.run(pair(1), 0)
	output := func(name string) (*os.File, func() string) {
		f, err := os.Create(filepath.Join(l.Dir, name))
		require.NoError(t, err)
		t.Cleanup(func() { f.Close() })
		return f, func() string { text, _ := os.ReadFile(f.Name()); return string(text) }
	}
	stdout, followed := output("stdout")
	stderr, said := output("stderr")
	follow := l.prepare(0, "results", "--follow")
	follow.Stdout, follow.Stderr = stdout, stderr
	require.NoError(t, follow.Start())
	l.eventually("a result", func(c *assert.CollectT) { assert.NotEmpty(c, followed()) })

	l.Satellites[0].Kill()
	l.eventually("word of the loss", func(c *assert.CollectT) { assert.Contains(c, said(), "Out of contact") })
	require.NoError(t, l.Satellites[0].Start(t.Context()))
	stored, _, _ := l.command(0, "results")
	l.eventually("newer results", func(c *assert.CollectT) { assert.Greater(c, len(followed()), len(stored)) })
	require.NoError(t, follow.Process.Signal(os.Interrupt))
	require.NoError(t, follow.Wait(), said())

	assert.Contains(t, said(), "In contact again")
	stored, _, _ = l.command(0, "results")
	assert.True(t, strings.HasPrefix(stored, followed()), "none lost or repeated")
}

func TestStatusAnswersWithALinkDownAndTheConfigurationSpoilt(t *testing.T) {
	t.Parallel()
	l := start(t, 3, constellation.Options{})
	l.run(pair(3), 0)
	l.Satellites[2].Kill()
	l.eventually("the link to be down", func(c *assert.CollectT) { assert.NotEmpty(c, plantest.Condition(l.self(1), api.LinkDown)) })
	for place := range 2 {
		_, stderr, code := l.command(place, "status", "--refresh", "--timeout", patience.String())
		assert.Zero(t, code)
		assert.Contains(t, stderr, "No new report from sat-3: a link on the way is down.")
	}

	path := l.Satellites[0].ConfigPath
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(path, append(text, "limits: {outbox\n"...), 0o600))
	stdout, stderr, code := l.command(0, "status", "--config", path, "--identity=", "--server-key=")
	assert.Zero(t, code, stderr)
	assert.Contains(t, stdout, "as sat-1 knows it")
	assert.Contains(t, stderr, "Warning: ")
}

func TestAKeyHasOneNameEverywhere(t *testing.T) {
	t.Parallel()
	l := start(t, 1, constellation.Options{})
	id := planio.KeyID(l.Signer.Public().(ed25519.PublicKey))
	for _, command := range []string{"fingerprint signer.pub", "status", "status --identity signer.key"} {
		stdout, stderr, _ := l.command(0, strings.Fields(command)...)
		assert.Contains(t, stdout+stderr, id, command)
	}
}

func TestAPlanGoesUpAsSpacePackets(t *testing.T) {
	t.Parallel()
	l := start(t, 2, constellation.Options{Edit: func(_ int, c *config.Config) { c.Telecommand.Listen = c.Listen }})
	channel, p := l.Satellites[1].Config.Telecommand.Listen, plantest.StartIn(pair(2), lead, 0)
	unsigned, err := planio.Sign(p)
	require.NoError(t, err)
	_, stderr, code := l.command(1, "apply", "--ccsds", channel, l.file("plan.json", unsigned))
	assert.Equal(t, 1, code)
	assert.Contains(t, stderr, "unsigned")

	stdout, stderr, code := l.command(1, "apply", "--ccsds", channel, "--wait", l.file("plan.json", l.sign(p)))
	assert.Zero(t, code, stderr)
	assert.Regexp(t, `sat-1 +active.*\nsat-2 +active`, stdout)
	_, err = ground.Telecommand(channel).Answers(t.Context(), api.Receipt{Answer: api.Answer{Ticket: "guess"}})
	assert.Error(t, err, "the channel tells nothing to one who lacks the file")

	noise, err := net.Dial("udp", channel)
	require.NoError(t, err)
	defer noise.Close()
	_, err = noise.Write([]byte("not a packet"))
	require.NoError(t, err)
	l.eventually("the noise is counted", func(c *assert.CollectT) { assert.EqualValues(c, 1, l.self(1).Detail.TelecommandsDropped) })
}

func TestOnlyAnOperatorMayAsk(t *testing.T) {
	t.Parallel()
	l := start(t, 2, constellation.Options{})
	for _, key := range []string{"signer.key", l.Satellites[1].Config.Key} {
		stdout, _, code := l.command(0, "status", "--identity", key)
		assert.Equal(t, 1, code, key)
		assert.Empty(t, stdout)
	}
}
