// Package bench runs a plan on real daemons and measures what they did. It uses only what an
// operator can: configuration files, `orbitd run` and the operator's API.
//
// bench.go gets the daemons, functions and frames ready; drive.go starts the plan on them, and
// follow.go leaves a Trace of it; summary.go measures that, with steps.go, capacity.go, wanted.go and behind.go.
package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/orbitd/orbitd/examples/flood"
	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/docker"
	"github.com/orbitd/orbitd/internal/lab/constellation"
	"github.com/orbitd/orbitd/internal/lab/truth"
	"github.com/orbitd/orbitd/internal/term"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

const (
	// maxSteps bounds a run's tiles times its functions, since every step is kept in memory.
	maxSteps      = 20_000_000
	scratchPrefix = "orbitd-bench-"
	maxSpeed      = 1000
	pingTimeout   = 5 * time.Second
	engineTimeout = 2 * time.Minute
	// tilesInHand is how many tiles one instance can hold in the store, and widestPixel the bytes
	// that the bench allows for a pixel.
	tilesInHand = 3
	widestPixel = 16
)

// Options say how plans are run.
type Options struct {
	// Count frames are measured, after WarmUp that are not.
	Count, WarmUp int64
	// Paced replaces the functions by stand-ins, which lets time run Speed times as fast.
	Paced bool
	Speed float64
	// Seed decides the synthetic scenes, and which tiles stand-ins pass.
	Seed uint64
	// Truth decides instead for the stand-ins that it has a picture for.
	Truth truth.Pictures
	// Frames is a folder to replay or, in an orbit, to make a mosaic of. Without it the bench draws frames.
	Frames string
	// Unregistered turns registration off, and leaves the cameras their errors.
	Unregistered bool
	// Runtime is docker or process, and Network namespaces or loopback. Empty is the first if it may.
	Runtime, Network string
	// BuiltIn serves the flood example from this executable, whatever images the engine has.
	BuiltIn bool
	// Inventory, if set, replaces local daemons.
	Inventory *Inventory
	Progress  *term.Progress
}

// Validate reports options that are out of range or exclude each other, by their flags.
func (o Options) Validate() error {
	switch {
	case o.Count < 0 || o.WarmUp < 0 || max(o.Count, o.WarmUp) > maxSteps:
		return fmt.Errorf("--count and --warm-up cannot be negative, nor over %d", maxSteps)
	case !(1 <= o.Speed && o.Speed <= maxSpeed):
		return fmt.Errorf("--speed %g is outside 1 to %d", o.Speed, maxSpeed)
	case o.Speed != 1 && !o.Paced:
		return errors.New("--speed needs --functions paced: real functions cannot be hurried")
	case !slices.Contains([]string{"", "docker", "process"}, o.Runtime):
		return fmt.Errorf("--runtime %q is not docker or process", o.Runtime)
	case !slices.Contains([]string{"", "namespaces", "loopback"}, o.Network):
		return fmt.Errorf("--network %q is not namespaces or loopback", o.Network)
	case o.Inventory != nil && o.Frames+o.Runtime+o.Network != "":
		return errors.New("with --inventory, the daemons' own configurations take the place of --frames, --runtime and --network")
	}
	return nil
}

// Bench runs plans, one at a time.
type Bench struct {
	Options
	dir           string
	image, digest string // of this executable, once built
}

// open chooses the runtime and makes the bench's scratch folder.
func open(ctx context.Context, o Options) (*Bench, error) {
	if o.Inventory == nil && o.Runtime != "process" {
		ping, cancel := context.WithTimeout(ctx, pingTimeout)
		defer cancel()
		switch err := docker.Ping(ping); {
		case err == nil:
			o.Runtime = "docker"
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case o.Runtime == "docker":
			return nil, fmt.Errorf("%w; start it or join its group, or use --runtime process", err)
		default:
			o.Runtime = "process"
			o.Progress.Warn("No Docker engine answers this user: functions will run as plain processes, and quotas are not enforced")
		}
	}
	dir, err := os.MkdirTemp("", scratchPrefix)
	return &Bench{Options: o, dir: dir}, err
}

// Use calls run with a bench that shows its progress on w under a title. The options must have passed
// Validate. However run ends, the bench's files are removed, the traces' imagery among them.
func Use(ctx context.Context, o Options, title string, w io.Writer, run func(context.Context, *Bench) error) error {
	// A closed terminal or pipe would otherwise end the process before it had cleaned up.
	ctx, stop := signal.NotifyContext(ctx, syscall.SIGHUP)
	defer stop()
	broken := make(chan os.Signal, 1)
	signal.Notify(broken, syscall.SIGPIPE)
	defer signal.Stop(broken)

	o.Progress = term.NewProgress(w)
	defer o.Progress.Close()
	o.Progress.Title("%s", title)
	b, err := open(ctx, o)
	if err == nil {
		err = errors.Join(run(ctx, b), b.close())
	}
	if errors.Is(err, context.Canceled) {
		return ErrInterrupted
	}
	return err
}

// close removes the bench's image and files.
func (b *Bench) close() error {
	err := os.RemoveAll(b.dir)
	if b.image != "" {
		ctx, cancel := context.WithTimeout(context.Background(), engineTimeout)
		defer cancel()
		err = errors.Join(err, docker.RemoveImage(ctx, b.image))
	}
	return err
}

// Run takes a plan through the daemons. It sets the plan's serial, epoch and frames for itself, on a copy.
func (b *Bench) Run(ctx context.Context, mission *planio.Plan) (*Trace, error) {
	mission = excerpt(mission, mission.FirstFrame, b.Count+b.WarmUp)
	if mission.Frames < b.Count+b.WarmUp {
		return nil, fmt.Errorf("only %s in the day from --at over the mission's targets; lower --count, or choose another time",
			term.Count(int(mission.Frames), "frame")+" would be taken")
	}
	plan := compress(mission, b.Speed)
	if steps := plan.Frames * int64(plan.Frame.Grid[0]*plan.Frame.Grid[1]*len(plan.Functions)); steps > maxSteps {
		return nil, fmt.Errorf("%d frames make %d steps, and the limit is %d; lower --count", plan.Frames, steps, maxSteps)
	}
	if err := plan.Validate(); err != nil {
		return nil, fmt.Errorf("at --speed %g: %w", b.Speed, err)
	}
	d := &driver{show: b.Progress}
	d.trace.Setting = Setting{Functions: "real", Speed: b.Speed}
	if b.Paced {
		if err := b.provideStandIns(d, plan); err != nil {
			return nil, err
		}
	}
	run := b.runHere
	if b.Inventory != nil {
		run = b.runOnBoards
	}
	if err := run(ctx, d, plan); err != nil {
		if ctx.Err() != nil {
			return nil, ErrInterrupted
		}
		return nil, err
	}
	first := plan.FirstFrame
	d.trace.restore(mission, b.WarmUp)
	if rig := d.trace.Scenes.rig; rig != nil {
		d.trace.measureAlignment(rig, first, plan.Orbit.PointingError == 0)
	}
	return &d.trace, nil
}

// ErrInterrupted says that the context ended before the run did.
var ErrInterrupted = errors.New("interrupted")

func (b *Bench) runOnBoards(ctx context.Context, d *driver, plan *planio.Plan) error {
	b.Progress.Start("Connecting to %s", term.Count(len(plan.Satellites), "daemon"))
	clients, hangUp, err := b.Inventory.connect(ctx, plan)
	if err != nil {
		return err
	}
	defer hangUp()
	status, err := clients[0].Status(ctx)
	if err != nil {
		return err
	}
	b.Progress.Done("Connected to %s of %s", term.Count(len(clients), "daemon"), status.Constellation)
	plan.Constellation = status.Constellation
	for i := range plan.Functions {
		if f := &plan.Functions[i]; b.Paced && b.Inventory.Image != "" {
			f.Image, f.Digest = b.Inventory.Image, ""
		}
	}
	b.limitRegistration(plan)
	d.clients, d.key, d.trace.Network, d.trace.Imagery = clients, b.Inventory.signer, "inventory", "boards"
	if err = d.run(ctx, plan); err != nil && d.lead > 0 {
		if err := d.stop(ctx); err != nil {
			b.Progress.Warn("The plan could not be ended early, and will end by itself: %v", err)
		}
	}
	return err
}

func (b *Bench) limitRegistration(plan *planio.Plan) {
	if plan.Orbit != nil && b.Unregistered {
		plan.Orbit.PointingError = 0
	}
}

func (b *Bench) runHere(ctx context.Context, d *driver, plan *planio.Plan) (err error) {
	if d.trace.Flood, err = b.provideFunctions(ctx, plan); err != nil {
		return err
	}
	if plan.Orbit == nil {
		if d.trace.Scenes, d.trace.Imagery, err = b.provideFrames(ctx, plan); err != nil {
			return err
		}
		return b.runDaemons(ctx, d, plan)
	}
	if d.cameras, err = b.provideCameras(ctx, plan, &d.trace); err != nil {
		return err
	}
	b.limitRegistration(plan)
	return d.cameras.run(ctx, len(plan.Satellites), b.Progress, func(ctx context.Context) error { return b.runDaemons(ctx, d, plan) })
}

func (b *Bench) runDaemons(ctx context.Context, d *driver, plan *planio.Plan) error {
	o := constellation.Options{
		Name: plan.Constellation, Frames: d.trace.Scenes.Dir, Runtime: b.Runtime,
		Namespaces: b.Network != "loopback" && len(plan.Satellites) > 1,
		Edit: func(i int, c *config.Config) {
			c.Frames.Raw, c.Limits.Drain = d.trace.Scenes.Raw, 0
			if d.cameras != nil {
				c.Frames.Replay, c.Frames.Spool, c.Frames.Raw = "", d.cameras.spool(i), d.cameras.Shape()
			}
			instances := len(slices.DeleteFunc(slices.Clone(plan.Instances), func(in planio.Instance) bool { return in.Satellite != c.Satellite }))
			c.Limits.TileStore = max(c.Limits.TileStore, strictyaml.Bytes(instances*tilesInHand*widestPixel)*strictyaml.Bytes(plan.Frame.TileSize*plan.Frame.TileSize))
		},
	}
	for _, s := range plan.Satellites {
		o.Satellites = append(o.Satellites, s.Name)
	}
	b.Progress.Start("Starting %s", term.Count(len(o.Satellites), "daemon"))
	fleet, err := constellation.Start(ctx, o)
	if errors.Is(err, constellation.ErrNoNamespaces) && b.Network == "" {
		o.Namespaces = false
		fleet, err = constellation.Start(ctx, o)
	}
	if err != nil {
		return err
	}
	defer func() {
		b.Progress.Start("Cleaning up")
		if closed := fleet.Close(); closed != nil {
			b.Progress.Warn("%v", closed)
		}
		b.Progress.Done("Stopped the daemons and their functions")
	}()
	where := "on loopback"
	if d.trace.Network = "loopback"; o.Namespaces {
		d.trace.Network, where = "namespaces", "in network namespaces"
	}
	b.Progress.Done("Started %s %s", term.Count(len(o.Satellites), "daemon"), where)
	for _, s := range fleet.Satellites {
		d.clients = append(d.clients, s.Client())
	}
	d.key, d.local, d.files = fleet.Signer, true, int64(d.trace.Scenes.Files)
	return d.run(ctx, plan)
}

// provideFunctions pins each function's image. This executable serves the stand-ins, and the
// flood example's images where the engine lacks them. It reports whether all are the example's.
func (b *Bench) provideFunctions(ctx context.Context, plan *planio.Plan) (example bool, err error) {
	example = !b.Paced
	for i := range plan.Functions {
		f := &plan.Functions[i]
		name, ours := strings.CutPrefix(strings.TrimSuffix(f.Image, ":latest"), "orbitd/")
		builtIn := ours && flood.Functions[name] != nil && (len(f.Command) == 0 || f.Command[0] == docker.SelfPath)
		example = example && builtIn && name == f.Name
		if b.Runtime == "docker" && !b.Paced && (!builtIn || !b.BuiltIn) {
			digest, err := docker.Digest(ctx, f.Image)
			if err == nil || f.Digest != "" {
				f.Digest = cmp.Or(f.Digest, digest)
				example = false
				continue
			}
			if !builtIn || !errors.Is(err, docker.ErrNoImage) {
				return false, fmt.Errorf("function %s: %w, or use --functions paced", f.Name, err)
			}
		}
		if builtIn && len(f.Command) == 0 {
			f.Command = []string{docker.SelfPath, "function", name}
		}
		if len(f.Command) == 0 {
			return false, fmt.Errorf("function %s: without Docker it needs a command in the mission; or use --functions paced", f.Name)
		}
		if b.Runtime == "docker" {
			if err := b.build(ctx); err != nil {
				return false, err
			}
			f.Image, f.Digest = b.image, b.digest
		}
	}
	return example, nil
}

func (b *Bench) build(ctx context.Context) (err error) {
	if b.digest != "" {
		return nil
	}
	b.Progress.Start("Building the functions' image")
	// An engine goes on loading after its client has left, and would finish after close.
	patient, cancel := context.WithTimeout(context.WithoutCancel(ctx), engineTimeout)
	defer cancel()
	b.image = "orbitd-bench:" + strings.TrimPrefix(filepath.Base(b.dir), scratchPrefix)
	if b.digest, err = docker.BuildSelf(patient, b.image); err != nil {
		return err
	}
	b.Progress.Done("Built the functions' image from this executable")
	return ctx.Err()
}

func (b *Bench) listFrames() ([]string, error) {
	paths, strays, err := sensing.ListFrames(b.Frames)
	for _, s := range strays {
		b.Progress.Warn("Passing over %q: %s", s.Name, s.Reason)
	}
	return paths, err
}

func (b *Bench) provideFrames(ctx context.Context, plan *planio.Plan) (im Imagery, kind string, err error) {
	if b.Frames != "" {
		paths, err := b.listFrames()
		if err != nil {
			return im, "", err
		}
		im.Dir, err = filepath.Abs(b.Frames)
		im.Files = len(paths)
		return im, "files", err
	}
	if plan.Frame.Ground != nil {
		b.Progress.Warn("Drawn frames are on no map, so frame.ground is left out; give --frames to use it")
		plan.Frame.Ground = nil
	}
	dir, err := os.MkdirTemp(b.dir, "")
	if err != nil {
		return im, "", err
	}
	if b.Paced {
		im, err = draw(ctx, dir, plan, b.Seed, true)
		return im, "blank", err
	}
	b.Progress.Start("Drawing synthetic scenes")
	if im, err = draw(ctx, dir, plan, b.Seed, false); err == nil {
		b.Progress.Done("Drew %s of %d x %d pixels", term.Count(im.Files, "synthetic scene"), im.Raw.Width, im.Raw.Height)
	}
	return im, "synthetic", err
}
