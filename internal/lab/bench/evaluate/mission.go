package main

import (
	"bytes"
	_ "embed"
	"math"
	"slices"
	"text/template"
	"time"
)

//go:embed mission.tmpl
var missionText string

var missionTemplate = template.Must(template.New("mission").Funcs(template.FuncMap{
	"next":  func(i int) int { return i + 1 },
	"round": func(v float64) float64 { return math.Round(v*1e4+1e-6) / 1e4 }, // halves up
	"times": func(a, b float64) float64 { return a * b },
}).Parse(missionText))

// mission is one point of the paper's set-up.
type mission struct {
	Board
	Workflow   workflow
	Deadline   time.Duration
	CloudRatio float64
	TileSize   int
	Faster     float64 // than the profiles
	MaxWait    time.Duration
	// Orbit is a folder like examples/orbit. With it the mission has peaks, small masks and a slow link.
	Orbit string
}

// Board is one of the paper's two testbeds.
type Board struct {
	Name       string
	Satellites int
	Grid       [2]int
	Revisit    time.Duration
	Coverage   bool
	deadlines  []time.Duration // the middle one is the default
	speed      int             // how much faster time may run, with a tile still taking 10 ms
}

var (
	jetson = Board{"jetson", 3, [2]int{10, 10}, 10 * time.Second, true,
		[]time.Duration{4750 * time.Millisecond, 5 * time.Second, 5500 * time.Millisecond}, 5}
	pi = Board{"pi", 4, [2]int{5, 5}, 15 * time.Second, false,
		[]time.Duration{12 * time.Second, 14 * time.Second, 16 * time.Second}, 25}
)

type workflow struct {
	Name  string
	Edges [][2]string
}

var (
	cropChain  = workflow{"cloud-landuse-crop", [][2]string{{"cloud", "landuse"}, {"landuse", "crop"}}}
	waterChain = workflow{"cloud-landuse-water", [][2]string{{"cloud", "landuse"}, {"landuse", "water"}}}
	span       = workflow{"cloud-crop+water", [][2]string{{"cloud", "crop"}, {"cloud", "water"}}}
	full       = workflow{"full", [][2]string{{"cloud", "landuse"}, {"landuse", "water"}, {"landuse", "crop"}}}
)

// profile is tiles a second at 0.5, 2, just over 2 and 4 cores, and on the GPU.
type profile struct {
	Name string
	CPU  [4]float64
	GPU  float64
}

// The CPU speeds are the paper's Table 1, for the Jetson. The GPU speeds are assumed.
var profiles = []profile{
	{"cloud", [4]float64{0.4975, 1.6681, 1.8221, 2.5111}, 20},
	{"landuse", [4]float64{0.4684, 1.5691, 1.7157, 2.3985}, 19},
	{"water", [4]float64{0.3107, 1.2557, 1.285, 1.7122}, 14},
	{"crop", [4]float64{0.1849, 0.7867, 0.8735, 1.2251}, 11},
}

// never is a max_wait under which nothing is shed, however busy the machine.
const never = 24 * time.Hour

// smallTile replaces the paper's 640 pixels where time is compressed, so that cutting, which
// cannot be hurried, keeps about its share of a frame's time.
const smallTile = 160

func newMission(b Board, w workflow) mission {
	return mission{Board: b, Workflow: w, Deadline: b.deadlines[1], CloudRatio: 0.5, Faster: 1, TileSize: smallTile}
}

// Profiles returns those of the workflow's functions.
func (m mission) Profiles() []profile {
	return slices.DeleteFunc(slices.Clone(profiles), func(p profile) bool {
		return !slices.ContainsFunc(m.Workflow.Edges, func(e [2]string) bool { return slices.Contains(e[:], p.Name) })
	})
}

func (m mission) label() string { return m.Name + " " + m.Workflow.Name }

func (m mission) text() []byte {
	var text bytes.Buffer
	if err := missionTemplate.Execute(&text, m); err != nil {
		panic(err)
	}
	return text.Bytes()
}
