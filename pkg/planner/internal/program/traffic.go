package program

import (
	"fmt"

	"github.com/orbitd/orbitd/pkg/planner/internal/model"
)

// MaxRoutedRows is the largest program in which routing is chosen together with placement.
const MaxRoutedRows = 20_000

// RoutedRows is about how many rows a program has if its goal has a Load.
func RoutedRows(m *model.Model) int {
	rows := len(m.Satellites) * (len(m.Functions) + len(m.Streams) + 7)
	for _, c := range m.Classes {
		rows += c.Size() * max(len(m.Edges), m.Steps)
	}
	return rows
}

// tieBreakWeight is the cost of a byte of other traffic, where a byte of a mask costs 1.
const tieBreakWeight = 1e-3

// traffic adds the flows over the links to a program.
type traffic struct {
	*Program
	goal      Goal
	mostTiles float64 // that any flow can carry
	total     int     // row: the cost of all links, or -1 if the goal does not limit it
	average   linkRows
	atPeak    []linkRows // by peak; none if the goal does not limit them
}

// linkRows are [link][way] rows: the limits without and with the overhead.
type linkRows struct{ budget, line [][2]int }

// addTraffic puts the shares of the load on the links.
func (p *Program) addTraffic(g Goal) {
	t := &traffic{Program: p, goal: g, mostTiles: g.Load, total: -1}
	if g.maximisesLoad() {
		t.mostTiles = max(g.Load, p.ceiling())
	}
	if g.Bytes > 0 {
		t.total = t.addLimit("link_bytes", g.Bytes)
	}
	if p.m.LinksLimited() {
		t.average = t.addLinkLimits("", 1)
		for i, peak := range p.peaks {
			t.atPeak = append(t.atPeak, t.addLinkLimits(fmt.Sprintf("peak%d_", i), g.deadlinesAt(peak)))
		}
	}
	for k := range p.m.Classes {
		for i := range p.m.Edges {
			t.addEdge(k, i)
		}
	}
	for i := range p.m.Streams {
		t.addStream(i)
	}
}

// addLinkLimits allows a frame what each link carries in so many deadlines.
func (t *traffic) addLinkLimits(prefix string, deadlines float64) (rows linkRows) {
	m := t.m
	for link, ways := range m.FixedBytes {
		var budget, line [2]int
		for way, fixed := range ways {
			at := fmt.Sprintf("_l%d_w%d", link, way)
			budget[way] = t.addLimit(prefix+"budget"+at, deadlines*(m.LinkBudget-fixed))
			line[way] = t.addLimit(prefix+"line"+at, deadlines*(max(0, m.LineBytes-model.BatchBytes)-fixed))
		}
		rows.budget, rows.line = append(rows.budget, budget), append(rows.line, line)
	}
	return rows
}

// addLimit adds a row that allows so many bytes a frame.
func (t *traffic) addLimit(name string, bytes float64) (row int) {
	if t.goal.Aim == LargestFrame {
		return t.AtMost(name, bytes)
	}
	if t.goal.Aim == LargestBurst {
		return t.AtMost(name, bytes*t.goal.Load/t.m.Tiles)
	}
	// Shares include the headroom and real traffic does not, so the limit grows with the load.
	row = t.AtMost(name, 0)
	t.Add(row, -bytes/t.m.Tiles, t.load.frame)
	return row
}

// addEdge adds the masks of edge i for class k. On a line, an edge sends over a link exactly the
// difference between its two functions' shares of the satellites ahead of that link.
func (t *traffic) addEdge(k, i int) {
	c, e := t.m.Classes[k], t.m.Edges[i]
	name := fmt.Sprintf("edge%d_k%d", i, k)
	bytes := sent{masks: e.Bytes, notices: model.NoticeBytes}
	for _, peak := range t.m.Peaks {
		bytes.atPeak = append(bytes.atPeak, t.m.EdgeBytesAt(peak, e))
	}
	var previous [2]int // by way: the flows on the link before this one
	for s := c.First; s < c.Last; s++ {
		row := t.Equal(fmt.Sprintf("%s_s%d", name, s), 0)
		if s == c.First && c.Inflow != nil {
			t.Add(row, c.Inflow[i]/t.m.Tiles, t.load.frame)
		}
		t.addShare(row, 1, k, e.From, s)
		t.addShare(row, -1, k, e.To, s)
		for way, sign := range [2]float64{model.Behind: 1, model.Ahead: -1} {
			if s > c.First {
				t.Add(row, sign, previous[way])
			}
			previous[way] = t.addFlow(name, s, way, bytes)
			t.Add(row, -sign, previous[way])
		}
	}
}

// addStream follows stream i from each end of the line to its satellite. Every satellite on the
// way adds its own share to the flow.
func (t *traffic) addStream(i int) {
	stream := t.m.Streams[i]
	name := fmt.Sprint("stream", i)
	bytes := sent{other: stream.Bytes}
	for _, peak := range t.m.Peaks {
		bytes.atPeak = append(bytes.atPeak, t.m.StreamBytesAt(peak, stream))
	}
	for way, step := range [2]int{model.Behind: 1, model.Ahead: -1} {
		previous := -1
		for s := way * (len(t.m.Satellites) - 1); s != stream.To; s += step {
			row := t.Equal(fmt.Sprintf("%s_s%d", name, s), 0)
			for k := range t.m.Classes {
				t.addShare(row, 1, k, stream.Function, s)
			}
			if previous >= 0 {
				t.Add(row, 1, previous)
			}
			previous = t.addFlow(name, s-way, way, bytes)
			t.Add(row, -1, previous)
		}
	}
}

// sent is the bytes that one source tile puts on a link.
type sent struct {
	masks, other, notices float64   // other is results or cues
	atPeak                []float64 // masks and other together, by peak
}

// addFlow adds a variable for the source tiles that cross a link one way.
func (t *traffic) addFlow(name string, link, way int, b sent) int {
	v := t.Var(fmt.Sprintf("%s_l%d_w%d", name, link, way), 0, 1.1*t.mostTiles, 0)
	cost := b.masks + tieBreakWeight*(b.other+b.notices)
	if t.goal.MasksOnly {
		cost = b.masks + tieBreakWeight*b.notices
	}
	if t.goal.Aim == LeastBytes {
		t.AddCost(cost*t.m.Tiles/t.goal.Load, v)
	}
	if t.total >= 0 {
		t.Add(t.total, cost, v)
	}
	charge := func(rows linkRows, bytes float64) {
		t.Add(rows.budget[link][way], bytes, v)
		t.Add(rows.line[link][way], bytes+b.notices, v)
	}
	if t.m.LinksLimited() {
		charge(t.average, b.masks+b.other)
	}
	for i, rows := range t.atPeak {
		charge(rows, b.atPeak[i])
	}
	return v
}

func (p *Program) addShare(row int, coefficient float64, k, f, s int) {
	if v := p.load.shares[k][f][s]; v >= 0 {
		p.Add(row, coefficient, v)
	}
}
