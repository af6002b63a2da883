package main

import (
	"bytes"
	"context"
	_ "embed"
	"errors"
	"fmt"
	"image/png"
	"os"
	"path/filepath"
	"regexp"
	"time"

	"github.com/orbitd/orbitd/examples/flood"
	"github.com/orbitd/orbitd/internal/docker"
	"github.com/orbitd/orbitd/internal/lab/bench"
	"github.com/orbitd/orbitd/internal/term"
	"github.com/orbitd/orbitd/pkg/planner"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

//go:embed real.yaml
var realMission []byte

// realLoad is the share of the default plan's max_tiles that all three strategies are given.
const realLoad = 0.9

// contention compares the strategies with the real functions, in containers under real quotas.
// It leaves the example images on the engine, as `orbitd image build-examples` does.
func contention(ctx context.Context, l *lab) error {
	if err := docker.Ping(ctx); err != nil {
		return fmt.Errorf("%w; leave this experiment out with -only", err)
	}
	text, err := l.profile(ctx)
	if err != nil {
		return err
	}
	m, err := planner.ParseMission("the profiled mission", text)
	if err != nil {
		return err
	}
	forecast, err := fill(m)
	if err != nil {
		return err
	}
	deadline := time.Duration(m.Frame.Deadline)
	text = regexp.MustCompile(`(?m)^( +)deadline: .*$`).ReplaceAll(text, fmt.Appendf(nil, "${1}deadline: %v\n${1}max_wait: %v", deadline, 2*deadline))

	var trials []*trial
	for _, strategy := range strategies {
		trials = append(trials, &trial{name: "real " + strategy, mission: text,
			flags: "--runtime docker --objective capacity --warm-up 8 --count 12 --strategy " + strategy})
	}
	if err := l.run(ctx, 1, trials...); err != nil {
		return err
	}
	l.table(fmt.Sprintf("Real functions, %d tiles every %v", forecast.Tiles, deadline),
		"Strategy", "Completion", "Ground tiles", "Analysable tiles (planned)", "Mask bytes a frame", "Worst latency")
	for i, t := range trials {
		if t.unfit {
			l.row(strategies[i], "does not fit", "", "", "", "")
			continue
		}
		l.row(strategies[i], term.Percent(t.CompletionRatio), term.Percent(t.TileRatio), fmt.Sprintf("%.1f (%.1f)", t.AnalysableTiles, t.Planned.MaxTiles),
			fmt.Sprintf("%.0f", t.Link.MaskBytesPerFrame), fmt.Sprintf("%.1f s", t.Latency.Max))
	}
	l.say("The frame is %s of the default plan's max_tiles. Limits were enforced: %v.",
		term.Percent(float64(forecast.Tiles)/forecast.MaxTiles), trials[0].Enforced)
	if forecast.Simpler != "" {
		l.say("That plan was kept simple: %s.", forecast.Simpler)
	}
	return nil
}

// fill sets a mission's deadline so that its frame is realLoad of the default plan's max_tiles, and
// returns that plan's forecast. The plan depends a little on the load, so this takes a few rounds.
func fill(m *planner.Mission) (forecast *planner.Forecast, err error) {
	most, err := planner.MaxTiles(m, planner.OrbitChain)
	if err != nil {
		return nil, err
	}
	tiles := float64(m.Frame.Grid[0] * m.Frame.Grid[1])
	for range 3 {
		deadline := time.Duration(float64(m.Frame.Deadline) * tiles / (realLoad * most))
		m.Frame.Deadline = strictyaml.Duration(deadline.Round(10 * time.Millisecond))
		_, forecast, err = planner.Plan(m, planner.Options{Headroom: planner.DefaultHeadroom})
		if err != nil {
			return nil, err
		}
		most = forecast.MaxTiles
	}
	return forecast, nil
}

// profile measures the flood functions on the scene that the bench will draw.
func (l *lab) profile(ctx context.Context) ([]byte, error) {
	fmt.Fprintln(l.log, "profiling the flood functions")
	scene, _ := flood.Scene(1, bench.SceneSide, bench.SceneSide)
	var sample bytes.Buffer
	if err := png.Encode(&sample, scene); err != nil {
		return nil, err
	}
	draft, frame := filepath.Join(l.dir, "real_draft.yaml"), filepath.Join(l.dir, "real_sample.png")
	if err := errors.Join(os.WriteFile(draft, realMission, 0o666), os.WriteFile(frame, sample.Bytes(), 0o666)); err != nil {
		return nil, err
	}
	if _, err := l.command(ctx, "image", "build-examples"); err != nil {
		return nil, err
	}
	return l.command(ctx, "profile", draft, "--frames", frame, "--gpu", "none", "--cores", "0.02,0.1,0.3", "--time", "1s")
}
