package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"

	"golang.org/x/sync/errgroup"

	"github.com/orbitd/orbitd/internal/lab/bench"
	"github.com/orbitd/orbitd/pkg/planner"
)

// lab runs the product by its command line, as anyone repeating a figure would.
type lab struct {
	orbitd, dir string
	jobs        int
	out, log    io.Writer
	day         dayInputs
}

// trial is one `orbitd bench`, and what came of it.
type trial struct {
	name    string
	mission []byte
	flags   string

	bench.Summary
	// unfit is set, and nothing is run, if the strategy cannot start the workflow at all.
	unfit bool
}

// pacedTrial runs stand-ins as plain processes, since a sleeper needs no quota.
func pacedTrial(name string, m mission, format string, args ...any) *trial {
	return &trial{name: name, mission: m.text(), flags: "--functions paced --runtime process " + fmt.Sprintf(format, args...)}
}

func (l *lab) command(ctx context.Context, args ...string) ([]byte, error) {
	return command(ctx, l.orbitd, args...)
}

func command(ctx context.Context, program string, args ...string) ([]byte, error) {
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) } // so that it cleans up
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s %s: %w\n%s%s", program, strings.Join(args, " "), errors.Join(ctx.Err(), err), out, &stderr)
	}
	return out, nil
}

// run runs trials, jobs at a time.
func (l *lab) run(ctx context.Context, jobs int, trials ...*trial) error {
	g, ctx := errgroup.WithContext(ctx)
	g.SetLimit(jobs)
	var done atomic.Int64
	for _, t := range trials {
		g.Go(func() error {
			err := l.try(ctx, t)
			if err == nil {
				fmt.Fprintf(l.log, "%3d of %d  %s  %s\n", done.Add(1), len(trials), t.name, t.Doubt())
			}
			return err
		})
	}
	return g.Wait()
}

func (l *lab) try(ctx context.Context, t *trial) error {
	path := filepath.Join(l.dir, strings.ReplaceAll(t.name, " ", "_"))
	text := fmt.Appendf(nil, "# orbitd bench %s.yaml %s\n%s", filepath.Base(path), t.flags, t.mission)
	if err := os.WriteFile(path+".yaml", text, 0o666); err != nil {
		return err
	}
	if strings.Contains(t.flags, string(planner.DataParallel)) {
		m, err := planner.ParseMission(t.name, t.mission)
		if err != nil {
			return err
		}
		_, err = planner.MaxTiles(m, planner.DataParallel)
		if t.unfit = errors.As(err, new(*planner.NoFitError)); t.unfit {
			return nil
		}
	}
	out, err := l.command(ctx, append([]string{"bench", path + ".yaml", "--json"}, strings.Fields(t.flags)...)...)
	if err != nil {
		return err
	}
	return errors.Join(json.Unmarshal(out, &t.Summary), os.WriteFile(path+".json", out, 0o666))
}

func (l *lab) table(title string, columns ...string) {
	fmt.Fprintf(l.out, "\n## %s\n\n", title)
	l.row(columns...)
	fmt.Fprintf(l.out, "|%s\n", strings.Repeat("---|", len(columns)))
}

func (l *lab) row(cells ...string) { fmt.Fprintf(l.out, "| %s |\n", strings.Join(cells, " | ")) }

func (l *lab) say(format string, args ...any) { fmt.Fprintf(l.out, "\n"+format+"\n", args...) }
