package supervisor

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/containerd/cgroups/v3"
	"github.com/containerd/cgroups/v3/cgroup1"
	"github.com/containerd/cgroups/v3/cgroup2"

	"github.com/orbitd/orbitd/internal/docker"
)

const cgroupMount = "/sys/fs/cgroup"

// cgroup is a container's control group, of either version. containerd/cgroups supplies its
// counters. The CPU quota, which it does not report, and the freezer, which it drives with no
// deadline, are reached through their files.
type cgroup struct {
	v1 cgroup1.Cgroup
	v2 *cgroup2.Manager

	cpuDir, freezerDir string
}

// findCgroup returns the cgroup of a container's first process. It must carry the container's
// ID: the engine's process numbers mean nothing from another namespace or machine.
func findCgroup(pid int, id string) (*cgroup, error) {
	legacy, unified, err := cgroups.ParseCgroupFileUnified(fmt.Sprintf("/proc/%d/cgroup", pid))
	if err != nil {
		return nil, err
	}
	if cgroups.Mode() == cgroups.Unified && strings.Contains(unified, id) {
		return loadV2(cgroupMount, unified)
	}
	if strings.Contains(legacy["freezer"], id) {
		return loadV1(cgroup1.PidPath(pid))
	}
	return nil, fmt.Errorf("process %d is not in the container's cgroup, as seen from here", pid)
}

func loadV1(path cgroup1.Path) (*cgroup, error) {
	wanted := []cgroup1.Name{cgroup1.Cpu, cgroup1.Cpuacct, cgroup1.Memory, cgroup1.Pids, cgroup1.Freezer}
	group, err := cgroup1.Load(path, cgroup1.WithHierarchy(func() ([]cgroup1.Subsystem, error) {
		all, err := cgroup1.Default()
		return slices.DeleteFunc(all, func(s cgroup1.Subsystem) bool { return !slices.Contains(wanted, s.Name()) }), err
	}))
	if err != nil {
		return nil, err
	}
	dir := func(controller cgroup1.Name) string {
		group, _ := path(controller) // an absent controller has no files, which reads as no limit
		return filepath.Join(cgroupMount, string(controller), group)
	}
	return &cgroup{v1: group, cpuDir: dir(cgroup1.Cpu), freezerDir: dir(cgroup1.Freezer)}, nil
}

func loadV2(mount, group string) (*cgroup, error) {
	manager, err := cgroup2.Load(group, cgroup2.WithMountpoint(mount))
	dir := filepath.Join(mount, group)
	return &cgroup{v2: manager, cpuDir: dir, freezerDir: dir}, err
}

// measure reads the counters, and checks the limits in force against those wanted.
func (c *cgroup) measure(want docker.Limits) (Usage, error) {
	read := c.readV2
	if c.v1 != nil {
		read = c.readV1
	}
	u, pids, err := read()
	if err == nil {
		_, err = os.Stat(c.freezerDir) // a group that has gone reads as all zeros
	}
	u.Unenforced = unenforced(want.Granted(), docker.Limits{Cores: u.Cores, Memory: u.Memory}, pids)
	u.Enforced = u.Unenforced == ""
	return u, err
}

func (c *cgroup) readV1() (u Usage, pids uint64, err error) {
	m, err := c.v1.Stat(cgroup1.IgnoreNotExist)
	memory := m.GetMemory().GetUsage()
	return Usage{
		Cores:            cores(readFile(c.cpuDir, "cpu.cfs_quota_us"), readFile(c.cpuDir, "cpu.cfs_period_us")),
		Memory:           memoryLimit(memory.GetLimit()),
		CPUSeconds:       float64(m.GetCPU().GetUsage().GetTotal()) / 1e9,
		ThrottledSeconds: float64(m.GetCPU().GetThrottling().GetThrottledTime()) / 1e9,
		MemoryBytes:      int64(memory.GetUsage()),
		PeakMemoryBytes:  int64(memory.GetMax()),
		OOMKills:         int(m.GetMemoryOomControl().GetOomKill()),
	}, m.GetPids().GetLimit(), err
}

func (c *cgroup) readV2() (u Usage, pids uint64, err error) {
	m, err := c.v2.StatFiltered(cgroup2.StatCPU | cgroup2.StatMemory | cgroup2.StatMemoryEvents | cgroup2.StatPids)
	quota, period, _ := strings.Cut(readFile(c.cpuDir, "cpu.max"), " ")
	return Usage{
		Cores:            cores(quota, period),
		Memory:           memoryLimit(m.GetMemory().GetUsageLimit()),
		CPUSeconds:       float64(m.GetCPU().GetUsageUsec()) / 1e6,
		ThrottledSeconds: float64(m.GetCPU().GetThrottledUsec()) / 1e6,
		MemoryBytes:      int64(m.GetMemory().GetUsage()),
		PeakMemoryBytes:  int64(m.GetMemory().GetMaxUsage()),
		OOMKills:         int(m.GetMemoryEvents().GetOomKill()),
	}, m.GetPids().GetLimit(), err
}

// cores is zero where there is no quota: "-1", "max" or no file.
func cores(quota, period string) float64 {
	q, _ := strconv.ParseFloat(quota, 64)
	p, _ := strconv.ParseFloat(period, 64)
	if q <= 0 || p <= 0 {
		return 0
	}
	return q / p
}

// memoryLimit is zero for the huge values by which the kernel says that there is none.
func memoryLimit(bytes uint64) int64 {
	if bytes >= 1<<62 {
		return 0
	}
	return int64(bytes)
}

// unenforced names the limits that are not in force. The systemd driver rounds a quota up to a
// hundredth of a core, and the kernel a memory limit down to a page.
func unenforced(want, got docker.Limits, pids uint64) string {
	var lacks []string
	switch {
	case want.Cores == 0:
	case got.Cores == 0:
		lacks = append(lacks, "the CPU quota is not in force")
	case math.Abs(got.Cores-want.Cores) > 0.0101:
		lacks = append(lacks, fmt.Sprintf("the CPU quota is %g cores, not %g", got.Cores, want.Cores))
	}
	switch {
	case want.Memory == 0:
	case got.Memory == 0:
		lacks = append(lacks, "the memory limit is not in force")
	case got.Memory > want.Memory || got.Memory <= want.Memory-int64(os.Getpagesize()):
		lacks = append(lacks, fmt.Sprintf("the memory limit is %d bytes, not %d", got.Memory, want.Memory))
	}
	if pids == 0 || pids > docker.MaxPIDs {
		lacks = append(lacks, "the limit on processes is not in force")
	}
	if lacks == nil {
		return ""
	}
	return strings.Join(lacks, "; ") + ": see orbitd doctor"
}

// freeze returns once every task has stopped. If ctx ends first, it leaves the group thawed.
func (c *cgroup) freeze(ctx context.Context) error {
	for {
		// Version 1 needs asking again when a task was forking.
		if err := c.setFrozen(true); err != nil {
			return err
		}
		if c.frozen() {
			return nil
		}
		if !sleep(ctx, time.Millisecond) {
			return errors.Join(ctx.Err(), c.setFrozen(false))
		}
	}
}

func (c *cgroup) frozen() bool {
	if c.v1 != nil {
		return readFile(c.freezerDir, "freezer.state") == "FROZEN"
	}
	return strings.Contains(readFile(c.freezerDir, "cgroup.events"), "frozen 1")
}

func (c *cgroup) setFrozen(frozen bool) error {
	file, on, value := "cgroup.freeze", "1", "0"
	if c.v1 != nil {
		file, on, value = "freezer.state", "FROZEN", "THAWED"
	}
	if frozen {
		value = on
	}
	f, err := os.OpenFile(filepath.Join(c.freezerDir, file), os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	defer f.Close()
	_, err = f.WriteString(value)
	return err
}

// kill ends the group's processes without the engine, if this user may, and reports whether it
// did. They are signalled before the thaw that version 1 needs, so a frozen one never runs again.
func (c *cgroup) kill() bool {
	killed := true
	for field := range strings.FieldsSeq(readFile(c.freezerDir, "cgroup.procs")) {
		if pid, _ := strconv.Atoi(field); pid <= 0 || errors.Is(syscall.Kill(pid, syscall.SIGKILL), syscall.EPERM) {
			killed = false
		}
	}
	return killed && c.setFrozen(false) == nil
}

// readFile returns "" for a file that cannot be read.
func readFile(dir, name string) string {
	data, _ := os.ReadFile(filepath.Join(dir, name))
	return strings.TrimSpace(string(data))
}
