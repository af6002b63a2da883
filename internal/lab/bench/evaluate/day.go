package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"image"
	"image/color"
	"image/png"
	"math"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/orbitd/orbitd/internal/lab/virtual"
	"github.com/orbitd/orbitd/internal/term"
	"github.com/orbitd/orbitd/pkg/planner"
)

// exampleDay is when the elements of examples/orbit hold.
const exampleDay = "2026-06-01T00:00:00Z"

// dayInputs are the arguments of the experiment "day": a mission in orbit, when its day starts, and
// maps of where its functions cloud and landuse pass a tile.
type dayInputs struct{ mission, from, clear, farmland string }

func (in dayInputs) check() error {
	all := in.mission != "" && in.from != "" && in.clear != "" && in.farmland != ""
	if !all && in != (dayInputs{}) {
		return errors.New("give all of -mission, -from, -clear and -farmland (to make: MISSION, FROM, CLEAR and FARMLAND), or none for a made-up day")
	}
	return nil
}

// day flies a day in orbit under each strategy. They share a mission, and so its lending and its spools.
func day(ctx context.Context, l *lab) (err error) {
	in, source := l.day, fmt.Sprintf("The mission is %s, over %s and %s.", l.day.mission, l.day.clear, l.day.farmland)
	if in == (dayInputs{}) {
		source = "No mission or maps were given, so **the weather and the farmland are made up**, and the orbit and its targets are those of examples/orbit."
		if in, err = makeUpDay(l.dir); err != nil {
			return err
		}
	}
	strategies := []planner.Strategy{planner.OrbitChain, planner.DataParallel, planner.ComputeParallel}
	outcomes := make([]virtual.Outcome, len(strategies))
	g, ctx := errgroup.WithContext(ctx)
	g.SetLimit(l.jobs)
	for i, strategy := range strategies {
		g.Go(func() error { return l.flyDay(ctx, in, strategy, &outcomes[i]) })
	}
	if err := g.Wait(); err != nil {
		return err
	}
	l.dayTable(outcomes)
	l.say("%s", source)
	l.say("%s", strings.Join(outcomes[0].Emulated, " "))
	return nil
}

// flyDay goes through `go test`, since only a test can have virtual time.
func (l *lab) flyDay(ctx context.Context, in dayInputs, strategy planner.Strategy, outcome *virtual.Outcome) error {
	path := filepath.Join(l.dir, "day_"+string(strategy))
	words, err := command(ctx, "go", "test", "./test/sim", "-v", "-run", "^TestMission$", "-timeout", "0",
		"-mission", in.mission, "-from", in.from, "-truth", "cloud="+in.clear, "-truth", "landuse="+in.farmland,
		"-for", "24h", "-strategy", string(strategy), "-outcome", path+".json")
	if err != nil {
		return err
	}
	fmt.Fprintf(l.log, "flew a day by %s\n", strategy)
	text, err := os.ReadFile(path + ".json")
	if err != nil {
		return err
	}
	return errors.Join(json.Unmarshal(text, outcome), os.WriteFile(path+".txt", words, 0o666))
}

var dayRows = []struct {
	name string
	cell func(virtual.Outcome) string
}{
	{"Clear farmland analysed", func(o virtual.Outcome) string {
		return fmt.Sprintf("%s (%d of %d)", o.WantedPercent(), o.WantedCompleted, o.WantedTiles)
	}},
	{"Tiles shed, expired or failed", func(o virtual.Outcome) string { return fmt.Sprint(o.Tiles.Shed + o.Tiles.Expired + o.Tiles.Failed) }},
	{"Seconds to the result", func(o virtual.Outcome) string { return waits(&o.ToResult, 1) }},
	{"Seconds to the store", func(o virtual.Outcome) string { return waits(&o.ToStore, 1) }},
	{"Minutes to the next ground pass", func(o virtual.Outcome) string { return waits(o.ToGround, 60) }},
	{"Messages on the links", func(o virtual.Outcome) string { return term.Bytes(o.Link.PayloadBytes) }},
	{"On the wire", func(o virtual.Outcome) string { return term.Bytes(o.Link.WireBytes) }},
	{"Energy", func(o virtual.Outcome) string { return fmt.Sprintf("%.1f Wh", o.EnergyWh) }},
	{"Most frames in each spool (forecast)", spools},
	{"Busiest while the slowest tile waited", busiest},
	{"Slices lent; `max_wait`", func(o virtual.Outcome) string { return fmt.Sprintf("%t; %v", o.LendSlices, o.MaxWait) }},
}

func (l *lab) dayTable(outcomes []virtual.Outcome) {
	columns := []string{""}
	for _, o := range outcomes {
		columns = append(columns, string(o.Strategy))
	}
	l.table("A day in orbit", columns...)
	for _, row := range dayRows {
		cells := []string{row.name}
		for _, o := range outcomes {
			if o.NoPlan != "" {
				cells = append(cells, "no plan")
			} else {
				cells = append(cells, row.cell(o))
			}
		}
		l.row(cells...)
	}
	l.say("Times are the median, the 95th percentile and the worst, from capture, of the clear farmland that was analysed.")
}

func waits(w *virtual.Waits, unit float64) string {
	if w == nil || w.Tiles == 0 {
		return "-"
	}
	return fmt.Sprintf("%.0f, %.0f, %.0f", w.Median/unit, w.P95/unit, w.Worst/unit)
}

func spools(o virtual.Outcome) string {
	var cells []string
	for _, s := range o.Satellites {
		cells = append(cells, fmt.Sprintf("%d (%s)", s.SpoolFrames, s.Forecast()))
	}
	return strings.Join(cells, ", ")
}

func busiest(o virtual.Outcome) string {
	if o.Worst == nil {
		return "-"
	}
	var cells []string
	for _, b := range o.Worst.Busy[:min(len(o.Worst.Busy), 3)] {
		cells = append(cells, fmt.Sprintf("%s %.0f%%", b.Name, 100*b.Share))
	}
	return strings.Join(cells, ", ")
}

// makeUpDay writes the paper's Jetsons in the example's orbit, and two maps.
func makeUpDay(dir string) (dayInputs, error) {
	in := dayInputs{filepath.Join(dir, "day.yaml"), exampleDay, filepath.Join(dir, "clear.png"), filepath.Join(dir, "farmland.png")}
	example, err := filepath.Abs("examples/orbit")
	if err != nil {
		return in, err
	}
	m := newMission(jetson, full)
	m.TileSize, m.Coverage, m.Orbit = 640, false, example
	return in, errors.Join(os.WriteFile(in.mission, m.text(), 0o666), writePatches(in.clear, 7), writePatches(in.farmland, 11))
}

// writePatches writes a map of the Earth of which half is white, in patches some degrees across.
func writePatches(path string, degrees float64) error {
	const perDegree = 4
	picture := image.NewGray(image.Rect(0, 0, 360*perDegree, 180*perDegree))
	for y := range picture.Rect.Dy() {
		for x := range picture.Rect.Dx() {
			u, v := math.Pi*float64(x)/perDegree/degrees, math.Pi*float64(y)/perDegree/degrees
			if math.Sin(u+math.Sin(v/2))+math.Sin(v+math.Sin(u/3)) > 0 {
				picture.Set(x, y, color.White)
			}
		}
	}
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	return errors.Join(png.Encode(f, picture), f.Close())
}
