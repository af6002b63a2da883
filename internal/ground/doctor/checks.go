package doctor

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/term"
	"github.com/orbitd/orbitd/pkg/planio"
)

// minFreeBytes is room for a plan and the first frames' records.
const minFreeBytes = 16 << 20

func (f facts) judge() (r Report) {
	for _, c := range []struct {
		name    string
		applies bool
		check   func() Check
	}{
		{"config", true, f.checkConfig},
		{"board", true, f.checkBoard},
		{"engine", true, f.checkEngine},
		{"cgroups", f.containers(), f.checkCgroups},
		{"freezer", f.containers(), f.checkFreezer},
		{"gpu", true, f.checkGPU},
		{"power-mode", f.jetson, f.checkPowerMode},
		{"sensors", true, f.checkSensors},
		{"qdiscs", true, f.checkQdiscs},
		{"clock", true, f.checkClock},
		{"keys", f.configured(), f.checkKeys},
		{"frames", f.configured(), f.checkFrames},
		{"disk", true, f.checkDisk},
	} {
		if c.applies {
			check := c.check()
			check.Name = c.name
			r.Checks = append(r.Checks, check)
		}
	}
	return r
}

func (f facts) configured() bool { return f.configPath != "" && f.configErr == nil }
func (f facts) containers() bool { return f.config.Runtime == "docker" }

func ok(format string, args ...any) Check {
	return Check{Status: OK, Detail: fmt.Sprintf(format, args...)}
}

func warn(detail, remedy string) Check { return Check{Status: Warn, Detail: detail, Remedy: remedy} }
func fail(detail, remedy string) Check { return Check{Status: Fail, Detail: detail, Remedy: remedy} }

func (f facts) checkConfig() Check {
	switch {
	case f.configPath == "":
		return warn("there is none, so defaults are assumed and keys are not checked", "write "+config.DefaultPath+", or name a file with --config")
	case errors.Is(f.configErr, fs.ErrPermission):
		return fail(f.configErr.Error(), "run this as root")
	case f.configErr != nil:
		return fail(f.configErr.Error(), "correct the file; the checks below assume the defaults")
	}
	return ok("%s: %s of %s", f.configPath, f.config.Satellite, f.config.Constellation)
}

func (f facts) checkBoard() Check {
	return ok("%s, %d cores online, %s of memory", cmp.Or(f.hardware.Model, "no model name"), f.hardware.Cores, term.Space(f.hardware.Memory))
}

func (f facts) checkEngine() Check {
	switch {
	case !f.containers():
		return warn("functions run as plain processes, with no quotas and no sandbox", "set runtime: docker")
	case errors.Is(f.engineErr, fs.ErrPermission):
		return fail("this user may not use the Docker engine", "run as root, or join the docker group (usermod -aG docker USER) and log in again")
	case f.engineErr != nil:
		return fail(f.engineErr.Error(), "install Docker (apt-get install docker.io) and start it (systemctl enable --now docker)")
	case !f.engine.Init:
		return warn("the engine has no docker-init, so orphans in a container are not reaped", "install it (apt-get install tini), as Docker's own packages do")
	}
	return ok("Docker %s", f.engine.Version)
}

func (f facts) checkCgroups() Check {
	var lacks, remedies []string
	for _, c := range []struct {
		controller, limit, remedy string
		engineCan                 bool
	}{
		{"cpu", "CPU quotas", "use a kernel with CONFIG_CFS_BANDWIDTH", f.engine.CPUQuota},
		{"memory", "memory limits", "add cgroup_enable=memory to the kernel's command line (/boot/firmware/cmdline.txt on a Pi) and reboot", f.engine.MemoryLimit},
		{"pids", "limits on processes", "use a kernel with CONFIG_CGROUP_PIDS", f.engine.PIDsLimit},
	} {
		if !slices.Contains(f.cgroups.controllers, c.controller) || f.engineErr == nil && !c.engineCan {
			lacks, remedies = append(lacks, c.limit), append(remedies, c.remedy)
		}
	}
	if lacks != nil {
		return fail(strings.Join(lacks, " and ")+" cannot be enforced", strings.Join(remedies, "; "))
	}
	return ok("version %d enforces CPU quotas, memory limits and limits on processes", f.cgroups.version)
}

func (f facts) checkFreezer() Check {
	switch {
	case !slices.Contains(f.cgroups.controllers, "freezer"):
		return fail("there is no freezer, so limits cannot be read back nor a GPU holder frozen", "use a kernel with CONFIG_CGROUP_FREEZER")
	case !f.cgroups.writable:
		return warn("this user freezes a stuck GPU holder through the engine, which is slower", "run the daemon as root, with /sys/fs/cgroup writable")
	}
	return ok("a stuck GPU holder is frozen through its cgroup")
}

func (f facts) checkGPU() Check {
	switch gpu := f.config.GPU; {
	case gpu == "emulated":
		return warn("the GPU is emulated: its instances keep the timetable but run on the CPU", "outside a bench, set gpu: auto")
	case gpu == "none" || gpu == "auto" && !f.hardware.GPU:
		return ok("none in use: this board runs CPU instances only")
	case !f.hardware.GPU:
		return fail("gpu is set to nvidia, but no NVIDIA GPU was found", "install JetPack or NVIDIA's driver, or set gpu: none")
	case !f.containers():
		return ok("plain processes use the GPU directly")
	case f.engineErr != nil:
		return warn("the NVIDIA runtime cannot be checked without the engine", "mend the engine first")
	case !slices.Contains(f.engine.Runtimes, "nvidia"):
		return fail("Docker has no NVIDIA runtime", "install nvidia-container-toolkit, run nvidia-ctk runtime configure --runtime=docker, and restart Docker")
	}
	return ok("Docker has the NVIDIA runtime")
}

func (f facts) checkPowerMode() Check {
	if f.powerMode == "" {
		return warn("the power mode is unknown", "set the mode that the functions were profiled in with nvpmodel -m; /etc/nvpmodel.conf lists them")
	}
	return ok("%s: profiles hold only in the mode they were measured in", f.powerMode)
}

func (f facts) checkSensors() Check {
	r := f.reading
	switch {
	case r.Throttled != nil && *r.Throttled:
		return warn("the board is throttled now, and runs slower than its profiles", "check its power supply and cooling")
	case r.TemperatureCelsius == nil && r.PowerWatts == nil:
		return warn("no thermometer or power meter: neither limit can hold work back", "on a Jetson or Pi, load the thermal and ina3221 drivers; for a discrete GPU, use the NVML build")
	case r.TemperatureCelsius == nil:
		return warn("no thermometer: the temperature limit cannot hold work back", "load the board's thermal driver")
	case r.PowerWatts == nil && f.jetson:
		return warn("no power meter: the plan's power budget cannot hold work back", "load the ina3221 driver (modprobe ina3221)")
	case r.PowerWatts == nil:
		return ok("%.1f °C; with no power meter, only the planner keeps the power budget", *r.TemperatureCelsius)
	}
	return ok("%.1f °C, %.2f W", *r.TemperatureCelsius, *r.PowerWatts)
}

func (f facts) checkQdiscs() Check {
	switch {
	case f.shaperErr != nil:
		return warn("unknown: "+f.shaperErr.Error(), "run this as root; the daemon paces its links in any case")
	case f.shaper == "":
		return warn("the kernel has neither tbf nor htb, so links are only paced by the daemon", "build and load sch_tbf, which JetPack 6 lacks, if other traffic shares the link")
	}
	return ok("links can be shaped with %s", f.shaper)
}

func (f facts) checkClock() Check {
	now := f.now.UTC().Format(time.RFC3339)
	const remedy = "run a time service (chrony or systemd-timesyncd) from GNSS or the ground, and fit a battery-backed clock"
	switch {
	case f.now.Before(planio.DefaultEpoch):
		return fail("it reads "+now+", which cannot be right", remedy)
	case f.synchronised:
		return ok("%s, synchronised", now)
	case f.config.Clock.RequireSync:
		return fail("it is not synchronised, and clock.require_sync forbids tagging frames by it", remedy)
	}
	return warn(now+", not synchronised: satellites must agree to well within a frame", remedy)
}

func (f facts) checkKeys() Check {
	c := f.config
	if _, err := planio.ReadPrivateKey(c.Key); errors.Is(err, fs.ErrPermission) {
		return fail(err.Error(), "run this as the daemon's user")
	} else if err != nil {
		return fail(err.Error(), "make this satellite's key with orbitd keygen -o "+strings.TrimSuffix(c.Key, ".key"))
	}
	public := slices.Concat(c.Trust, c.Operators)
	for _, n := range []*config.Neighbour{c.Neighbours.Ahead, c.Neighbours.Behind} {
		if n != nil {
			public = append(public, n.Key)
		}
	}
	var problems []string
	for _, path := range public {
		if _, err := planio.ReadPublicKey(path); err != nil {
			problems = append(problems, err.Error())
		}
	}
	if problems != nil {
		return fail(strings.Join(slices.Compact(problems), "; "), "copy each .pub file from the machine that made the key")
	}
	if info, err := os.Stat(c.Key); err == nil && info.Mode()&0o007 != 0 {
		return warn("any user can get at the private key", "chmod o-rwx "+c.Key)
	}
	return ok("its own key and every public key can be read")
}

func (f facts) checkFrames() Check {
	dir := cmp.Or(f.config.Frames.Spool, f.config.Frames.Replay)
	switch _, err := os.ReadDir(dir); {
	case errors.Is(err, fs.ErrNotExist) && f.config.Frames.Spool != "":
		return warn(dir+" does not exist yet", "have the camera's driver write there, or correct frames.spool")
	case err != nil:
		return fail(err.Error(), "make the folder readable by the daemon's user, or correct frames")
	}
	return ok("%s can be read", dir)
}

func (f facts) checkDisk() Check {
	l, dir := f.config.Limits, f.config.StateDir
	need := int64(2*l.Outbox + l.Results + l.Images)
	free := fmt.Sprintf("%s has %s free", dir, term.Space(f.freeBytes))
	switch remedy := "run as the daemon's user, or set state_dir to a writable folder"; {
	case f.diskErr != nil && !f.configured():
		return warn(fmt.Sprintf("%s: %v", dir, f.diskErr), remedy)
	case f.diskErr != nil:
		return fail(fmt.Sprintf("%s: %v", dir, f.diskErr), remedy)
	case f.freeBytes < minFreeBytes:
		return fail(free, "free some space, or move state_dir")
	case f.freeBytes < need:
		return warn(free+", and its stores may grow to "+term.Space(need), "free some space, or lower limits.images, limits.results or limits.outbox")
	}
	return ok("%s", free)
}
