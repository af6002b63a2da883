package supervisor

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/prometheus/procfs"

	"github.com/orbitd/orbitd/internal/docker"
	"github.com/orbitd/orbitd/internal/flight/instance"
	"github.com/orbitd/orbitd/pkg/planio"
)

// process is a worker with no container and no limits: a process group that dies with the daemon.
type process struct {
	cmd    *exec.Cmd
	output tail
	done   chan struct{}
}

// program resolves a function's command line, and says whether it is this executable.
func program(f planio.Function) (args []string, self bool, err error) {
	args = slices.Clone(f.Command)
	if len(args) == 0 {
		args = []string{docker.SelfPath, "function"}
	}
	if args[0] == docker.SelfPath {
		args[0], err = os.Executable()
		return args, true, err
	}
	if args[0], err = exec.LookPath(args[0]); err != nil {
		return nil, false, fmt.Errorf("the command of function %q cannot run without containers: %w", f.Name, err)
	}
	return args, false, nil
}

func startProcess(spec instance.Spec, sock *socket) (Worker, error) {
	args, self, err := program(spec.Function)
	if err != nil {
		return nil, err
	}
	p := &process{cmd: exec.Command(args[0], args[1:]...), done: make(chan struct{})}
	inherited := slices.DeleteFunc(os.Environ(), func(v string) bool {
		return strings.HasPrefix(v, "NOTIFY_SOCKET=") || strings.HasPrefix(v, "WATCHDOG_")
	})
	p.cmd.Env = append(inherited, spec.Env(sock.path())...)
	p.cmd.Stdout, p.cmd.Stderr = &p.output, &p.output
	p.cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	p.cmd.WaitDelay = 100 * time.Millisecond // for children that hold its output open
	started := make(chan error)
	go func() {
		// Pdeathsig fires when the parent thread ends, so that thread must last.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := p.cmd.Start()
		if started <- err; err != nil {
			return
		}
		defer close(p.done)
		if !self {
			defer guard(p.cmd.Process.Pid)()
		}
		_ = p.cmd.Wait() // Stop reads the outcome from ProcessState
		_ = p.signal(syscall.SIGKILL)
	}()
	if err := <-started; err != nil {
		return nil, err
	}
	return p, nil
}

// guard kills a process group when this process dies, since Pdeathsig does not reach the
// children of a wrapper script. It is a shell that waits for its input to close.
func guard(group int) (dismiss func()) {
	cmd := exec.Command("/bin/sh", "-c", `read -r line; kill -9 "-$0"`, strconv.Itoa(group))
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if _, err := cmd.StdinPipe(); err != nil || cmd.Start() != nil {
		return func() {}
	}
	return func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	}
}

func (p *process) signal(signal syscall.Signal) error {
	select {
	case <-p.done:
		return nil // its number may be another's by now
	default:
	}
	if err := syscall.Kill(-p.cmd.Process.Pid, signal); !errors.Is(err, syscall.ESRCH) {
		return err
	}
	return nil
}

func (p *process) Exited() <-chan struct{} { return p.done }

func (p *process) Limit(context.Context, docker.Limits) error { return nil }

func (p *process) Measure(docker.Limits) (Usage, error) {
	proc, err := procfs.NewProc(p.cmd.Process.Pid)
	if err != nil {
		return Usage{}, err
	}
	stat, err := proc.Stat()
	if err != nil {
		return Usage{}, err
	}
	status, err := proc.NewStatus()
	return Usage{Unenforced: noQuotas, CPUSeconds: stat.CPUTime(), MemoryBytes: int64(status.VmRSS), PeakMemoryBytes: int64(status.VmHWM)}, err
}

const noQuotas = "quotas are not enforced on plain processes"

func (p *process) Freeze(ctx context.Context) error {
	if err := p.signal(syscall.SIGSTOP); err != nil {
		return err
	}
	for p.running() {
		if !sleep(ctx, time.Millisecond) {
			return errors.Join(ctx.Err(), p.Thaw())
		}
	}
	return nil
}

func (p *process) running() bool {
	threads, _ := procfs.AllThreads(p.cmd.Process.Pid)
	return slices.ContainsFunc(threads, func(thread procfs.Proc) bool {
		stat, err := thread.Stat()
		return err == nil && stat.State != "T" && stat.State != "Z"
	})
}

func (p *process) Thaw() error { return p.signal(syscall.SIGCONT) }

func (p *process) Stop(ctx context.Context) (Exit, error) {
	if err := p.signal(syscall.SIGKILL); err != nil {
		return Exit{}, err
	}
	select {
	case <-p.done:
	case <-ctx.Done():
		return Exit{}, ctx.Err()
	}
	end := Exit{code: p.cmd.ProcessState.ExitCode(), output: p.output}
	if status, ok := p.cmd.ProcessState.Sys().(syscall.WaitStatus); ok && status.Signaled() {
		end.code = 128 + int(status.Signal())
	}
	return end, nil
}

// tail keeps the last maxOutputBytes written to it.
type tail []byte

func (t *tail) Write(p []byte) (int, error) {
	*t = append(*t, p[max(0, len(p)-maxOutputBytes):]...)
	*t = slices.Delete(*t, 0, max(0, len(*t)-maxOutputBytes))
	return len(p), nil
}
