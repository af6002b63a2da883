package main

import (
	"context"
	"fmt"
	"slices"

	"github.com/orbitd/orbitd/internal/term"
)

var (
	settings = []mission{
		newMission(jetson, cropChain), newMission(jetson, waterChain), newMission(jetson, span),
		newMission(jetson, full), newMission(pi, full),
	}
	strategies = []string{"orbitchain", "data-parallel", "compute-parallel"}
)

// point is one row of a table: a mission, and a trial for each column.
type point struct {
	mission
	x      string
	trials []*trial
}

// runPoints runs so many trials for each job: more where they hardly work, or time does not matter.
func (l *lab) runPoints(ctx context.Context, points []point, perJob int) error {
	var trials []*trial
	for _, p := range points {
		trials = append(trials, p.trials...)
	}
	return l.run(ctx, perJob*l.jobs, trials...)
}

func (p point) cells(show func(*trial) string) []string {
	cells := []string{p.label(), p.x}
	for _, t := range p.trials {
		if t.unfit {
			cells = append(cells, "does not fit")
		} else {
			cells = append(cells, show(t))
		}
	}
	return cells
}

// gains returns the mean and the greatest of a/b - 1, in per cent, over a board's points.
func gains(points []point, b Board, pair func(point) (a, b float64)) (mean, least, most float64) {
	var all []float64
	for _, p := range points {
		if x, y := pair(p); p.Name == b.Name && y > 0 {
			all = append(all, 100*(x/y-1))
		}
	}
	if len(all) == 0 {
		return 0, 0, 0
	}
	for _, g := range all {
		mean += g / float64(len(all))
	}
	return mean, slices.Min(all), slices.Max(all)
}

// completion is completion against the frame deadline. A queue hides overload until it is full,
// so queues are kept short and the first frames are not counted.
func completion(ctx context.Context, l *lab) error {
	var points []point
	for _, m := range settings {
		for _, m.Deadline = range m.deadlines {
			m.MaxWait = 2 * m.Deadline
			p := point{mission: m, x: m.Deadline.String()}
			for _, strategy := range strategies {
				p.trials = append(p.trials, pacedTrial(fmt.Sprintf("completion %s %v %s", m.label(), m.Deadline, strategy), m,
					"--objective capacity --strategy %s --speed %d --warm-up 8 --count 12", strategy, m.speed))
			}
			points = append(points, p)
		}
	}
	if err := l.runPoints(ctx, points, 1); err != nil {
		return err
	}
	l.table("Completion ratio (and share of ground tiles)", append([]string{"Workflow", "Deadline"}, strategies...)...)
	for _, p := range points {
		l.row(p.cells(func(t *trial) string {
			return fmt.Sprintf("%s (%s)", term.Percent(t.CompletionRatio), term.Percent(t.TileRatio))
		})...)
	}
	for _, b := range []Board{jetson, pi} {
		_, least, most := gains(points, b, func(p point) (float64, float64) { return p.trials[0].CompletionRatio, p.trials[2].CompletionRatio })
		l.say("%s: %.0f%% to %.0f%% more completed than by compute parallelism.", b.Name, least, most)
	}
	return nil
}

// traffic is mask bytes against the share of tiles that the cloud function passes. The three
// routings share a placement; the last column lets the planner choose that for the link too.
func traffic(ctx context.Context, l *lab) error {
	columns := [][2]string{{"spray", "capacity"}, {"nearest", "capacity"}, {"optimal", "capacity"}, {"optimal", "link"}}
	var points []point
	for _, m := range settings {
		for _, m.CloudRatio = range []float64{0.2, 0.4, 0.6} {
			p := point{mission: m, x: fmt.Sprint(m.CloudRatio)}
			for _, c := range columns {
				// Bytes do not depend on time so long as nothing is shed, so it may run faster still.
				m.MaxWait = never
				p.trials = append(p.trials, pacedTrial(fmt.Sprintf("traffic %s %v %s %s", m.label(), m.CloudRatio, c[0], c[1]), m,
					"--routing %s --objective %s --speed %d --count %d", c[0], c[1], 4*m.speed, 1000/(m.Grid[0]*m.Grid[1])))
			}
			points = append(points, p)
		}
	}
	if err := l.runPoints(ctx, points, 2); err != nil {
		return err
	}
	l.table("Mask bytes a frame", "Workflow", "Cloud ratio", "spray", "nearest", "optimal", "objective link")
	for _, p := range points {
		l.row(p.cells(func(t *trial) string {
			if t.TileRatio < 1 {
				return fmt.Sprintf("%.0f (%s of tiles)", t.Link.MaskBytesPerFrame, term.Percent(t.TileRatio))
			}
			return fmt.Sprintf("%.0f", t.Link.MaskBytesPerFrame)
		})...)
	}
	for _, b := range []Board{jetson, pi} {
		saved := func(column int) float64 {
			mean, _, _ := gains(points, b, func(p point) (float64, float64) {
				return p.trials[column].Link.MaskBytesPerFrame, p.trials[0].Link.MaskBytesPerFrame
			})
			return -mean
		}
		l.say("%s: on average, nearest sends %.0f%% less than spray, optimal %.0f%%, and objective link %.0f%%.", b.Name, saved(1), saved(2), saved(3))
	}
	return nil
}

// analysable is the largest frame against the size of the constellation. The paper only solves
// its model for this; here each plan is also flown nearly full.
func analysable(ctx context.Context, l *lab) error {
	var points []point
	for _, b := range []Board{jetson, pi} {
		m := newMission(b, full)
		m.Coverage, m.MaxWait = false, never
		for _, m.Satellites = range []int{3, 4, 5, 6, 8} {
			p := point{mission: m, x: fmt.Sprint(m.Satellites)}
			speed := float64(m.speed) * 2 / float64(m.Satellites) // the same work for the machine at each size
			for _, strategy := range []string{"orbitchain", "compute-parallel"} {
				p.trials = append(p.trials, pacedTrial(fmt.Sprintf("tiles %s %d %s", m.label(), m.Satellites, strategy), m,
					"--objective capacity --strategy %s --load 95%% --speed %.1f --count 10", strategy, speed))
			}
			points = append(points, p)
		}
	}
	if err := l.runPoints(ctx, points, 2); err != nil {
		return err
	}
	l.table("Analysable tiles, measured (and planned)", "Workflow", "Satellites", "orbitchain", "compute-parallel")
	for _, p := range points {
		l.row(p.cells(func(t *trial) string { return fmt.Sprintf("%.1f (%.1f)", t.AnalysableTiles, t.Planned.MaxTiles) })...)
	}
	for _, b := range []Board{jetson, pi} {
		mean, least, most := gains(points, b, func(p point) (float64, float64) { return p.trials[0].AnalysableTiles, p.trials[1].AnalysableTiles })
		l.say("%s: on average %.0f%% more tiles than compute parallelism (%.0f%% to %.0f%%).", b.Name, mean, least, most)
	}
	return nil
}

// latency is the worst of ten frames against the link's rate, with the paper's tiles. The Jetsons
// run in real time. One plan may avoid the links; the other is a single pipeline that cannot.
func latency(ctx context.Context, l *lab) error {
	plans := []string{"--objective link", "--strategy compute-parallel"}
	var points []point
	for _, m := range []mission{newMission(jetson, cropChain), newMission(pi, full)} {
		m.TileSize, m.MaxWait = 640, never
		for _, rate := range []string{"5kbps", "50kbps", "2Mbps"} {
			p := point{mission: m, x: rate}
			for i, plan := range plans {
				speed := m.speed / jetson.speed
				if rate == "5kbps" && i == 1 {
					speed = max(speed, 8) // its masks take minutes, beside which the daemons' delays vanish
				}
				p.trials = append(p.trials, pacedTrial(fmt.Sprintf("latency %s %s %d", m.label(), rate, i), m,
					"%s --link-rate %s --speed %d --count 10", plan, rate, speed))
			}
			points = append(points, p)
		}
	}
	if err := l.runPoints(ctx, points, 4); err != nil {
		return err
	}
	l.table("Latency in seconds", "Workflow", "Link", "Plan", "First frame", "Worst", "Processing", "Communication", "Revisit", "Mask bytes a frame")
	for _, p := range points {
		for i, t := range p.trials {
			cells := []string{p.label(), p.x, []string{"orbitchain", "compute-parallel"}[i]}
			for _, seconds := range []float64{t.ByFrame[0].Seconds, t.Latency.Max, t.Latency.Processing, t.Latency.Communication, t.Latency.Revisit} {
				cells = append(cells, fmt.Sprintf("%.1f", seconds))
			}
			l.row(append(cells, fmt.Sprintf("%.0f", t.Link.MaskBytesPerFrame))...)
		}
	}
	l.say("Links were shaped by: %s.", points[0].trials[0].Shaping)
	return nil
}
