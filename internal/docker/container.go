package docker

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/containerd/errdefs"
	"github.com/docker/docker/api/types/container"
	"github.com/docker/docker/api/types/filters"
	"github.com/docker/docker/api/types/mount"
	"github.com/docker/docker/pkg/stdcopy"
)

// What every container is held to, besides its own Limits.
const (
	MaxPIDs      = 512
	scratchBytes = 64 << 20 // each of /tmp, /dev/shm and the image's volumes; counted as memory
	logFileSize  = "1m"
	logFiles     = "2"
	user         = "65532:65532"
	// The kernel's OOM killer takes a function before the daemon.
	oomScoreAdjust = 500

	cpuPeriod   = 100_000 // microseconds
	minCPUQuota = 1_000
	minMemory   = 6 << 20
)

// SocketDir is where a container sees the directory of its socket.
const SocketDir = "/run/orbitd"

const (
	ownerLabel = "orbitd.owner"
	keyLabel   = "orbitd.key"
	stampLabel = "orbitd.stamp"
)

// Limits are a container's share of the board. Zero is no limit.
type Limits struct {
	Cores  float64
	Memory int64
}

// Granted returns the limits as the engine takes them, raised to its least values.
func (l Limits) Granted() Limits {
	if l.Cores > 0 {
		l.Cores = max(math.Round(l.Cores*cpuPeriod), minCPUQuota) / cpuPeriod
	}
	if l.Memory > 0 {
		l.Memory = max(l.Memory, minMemory)
	}
	return l
}

func (l Limits) resources() container.Resources {
	l = l.Granted()
	r := container.Resources{CPUPeriod: cpuPeriod, CPUQuota: -1, Memory: l.Memory, MemorySwap: l.Memory}
	if l.Cores > 0 {
		r.CPUQuota = int64(math.Round(l.Cores * cpuPeriod))
	}
	return r
}

// Sandbox describes a container with no network, no capabilities and a read-only root.
type Sandbox struct {
	// Owner and Key name the container, so the engine itself refuses a second one.
	Owner, Key string
	// Stamp is kept with the container, to tell later whether it is still the one wanted.
	Stamp   string
	Image   Image
	Command []string // replaces the image's entry point and arguments
	Env     []string
	Sockets string // the host directory to show at SocketDir
	Limits  Limits
	GPU     bool
	Groups  []string // numeric supplementary groups
}

func (s Sandbox) config() (*container.Config, *container.HostConfig) {
	// Where nvidia is the default runtime an image could grant itself the GPU, so both the
	// runtime and its variable are always named.
	runtime, devices := "runc", "void"
	if s.GPU {
		runtime, devices = "nvidia", "all"
	}
	scratch := fmt.Sprintf("size=%d,mode=1777", scratchBytes)
	tmpfs := map[string]string{"/tmp": scratch}
	for _, volume := range s.Image.volumes {
		if volume != SocketDir {
			tmpfs[volume] = scratch // or it would be writable disk without a bound
		}
	}
	resources := s.Limits.resources()
	resources.PidsLimit = new(int64(MaxPIDs))
	config := &container.Config{
		Image:       s.Image.ID,
		Entrypoint:  s.Command,
		Env:         append(s.Env[:len(s.Env):len(s.Env)], "NVIDIA_VISIBLE_DEVICES="+devices),
		User:        user,
		Labels:      map[string]string{ownerLabel: s.Owner, keyLabel: s.Key, stampLabel: s.Stamp},
		Healthcheck: &container.HealthConfig{Test: []string{"NONE"}},
	}
	return config, &container.HostConfig{
		Runtime:        runtime,
		GroupAdd:       s.Groups,
		NetworkMode:    "none",
		ReadonlyRootfs: true,
		CapDrop:        []string{"ALL"},
		SecurityOpt:    []string{"no-new-privileges"},
		OomScoreAdj:    oomScoreAdjust,
		Tmpfs:          tmpfs,
		ShmSize:        scratchBytes,
		Mounts:         []mount.Mount{{Type: mount.TypeBind, Source: s.Sockets, Target: SocketDir, ReadOnly: true}},
		LogConfig:      container.LogConfig{Type: "json-file", Config: map[string]string{"max-size": logFileSize, "max-file": logFiles}},
		Resources:      resources,
	}
}

// ownerTag stands for an owner, which may be any text, in names that the engine restricts.
func ownerTag(owner string) string {
	sum := sha256.Sum256([]byte(owner))
	return fmt.Sprintf("%x", sum[:6])
}

func containerName(owner, key string) string { return "orbitd-" + key + "-" + ownerTag(owner) }

// Container is a container's state at one moment.
type Container struct {
	ID, ImageID, Stamp         string
	Running, Paused, OOMKilled bool
	PID, ExitCode              int
}

// Start creates and starts a container. One that fails to start stays for the caller to remove.
func (e *Engine) Start(ctx context.Context, s Sandbox) error {
	// An engine that lacks its init refuses to start a container that asks for one.
	if !e.hasInit.Load() {
		info, err := e.Info(ctx)
		if err != nil {
			return err
		}
		e.hasInit.Store(info.Init)
	}
	config, host := s.config()
	host.Init = new(e.hasInit.Load())
	created, err := e.api(ctx).ContainerCreate(ctx, config, host, nil, nil, containerName(s.Owner, s.Key))
	if err != nil {
		return fmt.Errorf("creating the container: %w", classify(err, nil))
	}
	if err := e.api(ctx).ContainerStart(ctx, created.ID, container.StartOptions{}); err != nil {
		return fmt.Errorf("starting the container: %w", classify(err, nil))
	}
	return nil
}

// Lookup returns an owner's container for a key, or ErrNoContainer.
func (e *Engine) Lookup(ctx context.Context, owner, key string) (Container, error) {
	name := containerName(owner, key)
	c, err := e.api(ctx).ContainerInspect(ctx, name)
	if err != nil {
		return Container{}, classify(err, ErrNoContainer)
	}
	if c.ContainerJSONBase == nil || c.State == nil || c.Config == nil || c.Config.Labels[ownerLabel] != owner {
		return Container{}, fmt.Errorf("the container %s is somebody else's: rename or remove it", name)
	}
	return Container{
		ID: c.ID, ImageID: c.Image, Stamp: c.Config.Labels[stampLabel],
		Running: c.State.Running, Paused: c.State.Paused, OOMKilled: c.State.OOMKilled,
		PID: c.State.Pid, ExitCode: c.State.ExitCode,
	}, nil
}

// List returns the IDs of an owner's containers, running or not, by key.
func (e *Engine) List(ctx context.Context, owner string) (map[string]string, error) {
	list, err := e.api(ctx).ContainerList(ctx, container.ListOptions{All: true, Filters: filters.NewArgs(filters.Arg("label", ownerLabel+"="+owner))})
	ids := map[string]string{}
	for _, c := range list {
		ids[c.Labels[keyLabel]] = c.ID
	}
	return ids, classify(err, nil)
}

// Limit changes a running container's limits.
func (e *Engine) Limit(ctx context.Context, id string, l Limits) error {
	_, err := e.api(ctx).ContainerUpdate(ctx, id, container.UpdateConfig{Resources: l.resources()})
	return classify(err, ErrNoContainer)
}

// Pause freezes a container through the engine: slower than its cgroup, but open to any user.
func (e *Engine) Pause(ctx context.Context, id string) error {
	return classify(e.api(ctx).ContainerPause(ctx, id), ErrNoContainer)
}

// Unpause undoes Pause.
func (e *Engine) Unpause(ctx context.Context, id string) error {
	return classify(e.api(ctx).ContainerUnpause(ctx, id), ErrNoContainer)
}

// Wait returns nil once the container is not running, or is gone.
func (e *Engine) Wait(ctx context.Context, id string) error {
	exited, failed := e.api(ctx).ContainerWait(ctx, id, container.WaitConditionNotRunning)
	select {
	case <-exited:
		return nil
	case err := <-failed:
		if errdefs.IsNotFound(err) {
			return nil
		}
		return classify(err, nil)
	}
}

// Kill ends a container, if it is running, and waits for that.
func (e *Engine) Kill(ctx context.Context, id string) error {
	err := e.api(ctx).ContainerKill(ctx, id, "KILL")
	if err != nil && !errdefs.IsConflict(err) && !errdefs.IsNotFound(err) {
		return classify(err, nil)
	}
	return e.Wait(ctx, id)
}

// Remove ends and deletes a container. One that is gone already is no error.
func (e *Engine) Remove(ctx context.Context, id string) error {
	for {
		err := e.api(ctx).ContainerRemove(ctx, id, container.RemoveOptions{Force: true, RemoveVolumes: true})
		if errdefs.IsNotFound(err) {
			return nil
		}
		if !errdefs.IsConflict(err) {
			return classify(err, nil)
		}
		select { // an earlier removal is still under way
		case <-time.After(100 * time.Millisecond):
		case <-ctx.Done():
			return errors.Join(err, ctx.Err())
		}
	}
}

// LastOutput returns the last few lines that a container wrote, or what it can of them.
func (e *Engine) LastOutput(ctx context.Context, id string) []byte {
	logs, err := e.api(ctx).ContainerLogs(ctx, id, container.LogsOptions{ShowStdout: true, ShowStderr: true, Tail: "20"})
	if err != nil {
		return nil
	}
	defer logs.Close()
	var out bytes.Buffer
	_, _ = stdcopy.StdCopy(&out, &out, io.LimitReader(logs, 1<<20))
	return out.Bytes()
}
