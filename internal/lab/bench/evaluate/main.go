// Command evaluate repeats section 6 of the OrbitChain paper with `orbitd bench`, flies a day in
// orbit, and prints its tables in Markdown. docs/evaluation.md gives the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"strings"
	"syscall"
)

var experiments = []struct {
	name string
	run  func(context.Context, *lab) error
}{
	{"completion", completion}, {"traffic", traffic}, {"tiles", analysable}, {"latency", latency}, {"real", contention}, {"day", day},
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := evaluate(ctx)
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, "evaluate:", err)
		os.Exit(1)
	}
}

func evaluate(ctx context.Context) error {
	var names []string
	for _, e := range experiments {
		names = append(names, e.name)
	}
	l := &lab{out: os.Stdout, log: os.Stderr}
	flag.StringVar(&l.orbitd, "orbitd", "bin/orbitd", "the `program` to evaluate")
	flag.StringVar(&l.dir, "keep", "bin/evaluation", "the `folder` for each run's mission and JSON")
	flag.IntVar(&l.jobs, "jobs", runtime.NumCPU(), "the `cores` to keep busy with paced runs")
	flag.StringVar(&l.day.mission, "mission", "", "the `file` of the mission in orbit that the experiment day flies (default: a made-up one)")
	flag.StringVar(&l.day.from, "from", "", "the `time` at which that day starts, such as "+exampleDay)
	flag.StringVar(&l.day.clear, "clear", "", "a `map` of the Earth that is white where its function cloud passes a tile")
	flag.StringVar(&l.day.farmland, "farmland", "", "a `map` that is white where its function landuse does")
	only := flag.String("only", strings.Join(names, ","), "the `experiments` to run")
	flag.Parse()
	chosen := strings.Split(*only, ",")
	if slices.ContainsFunc(chosen, func(name string) bool { return !slices.Contains(names, name) }) || l.jobs < 1 {
		return errors.New("-jobs must be positive, and -only name some of " + strings.Join(names, ", "))
	}
	if err := l.day.check(); err != nil {
		return err
	}
	if err := os.MkdirAll(l.dir, 0o777); err != nil {
		return err
	}
	for _, e := range experiments {
		if slices.Contains(chosen, e.name) {
			if err := e.run(ctx, l); err != nil {
				return fmt.Errorf("%s: %w", e.name, err)
			}
		}
	}
	return nil
}
