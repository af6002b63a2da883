package vision

import "math"

// Net is a neural network with one hidden layer of rectified units. Each unit is its weights and
// then its bias. A Net is only read, from any goroutine.
type Net struct {
	Hidden [][]float32 `json:"hidden"`
	Output [][]float32 `json:"output"`
}

// Forward fills hidden with the units' activity and out with each class's probability. A single
// output is the probability of yes.
func (n *Net) Forward(in, hidden, out []float32) {
	for i, unit := range n.Hidden {
		hidden[i] = max(weigh(unit, in), 0)
	}
	if len(out) == 1 {
		out[0] = float32(1 / (1 + math.Exp(-float64(weigh(n.Output[0], hidden)))))
		return
	}
	highest, sum := float32(math.Inf(-1)), float32(0)
	for i, unit := range n.Output {
		out[i] = weigh(unit, hidden)
		highest = max(highest, out[i])
	}
	for i := range out {
		out[i] = float32(math.Exp(float64(out[i] - highest)))
		sum += out[i]
	}
	for i := range out {
		out[i] /= sum
	}
}

// Classifier returns Forward with buffers of its own, for one goroutine. Each result replaces the last.
func (n *Net) Classifier() func(in []float32) []float32 {
	hidden, out := make([]float32, len(n.Hidden)), make([]float32, len(n.Output))
	return func(in []float32) []float32 {
		n.Forward(in, hidden, out)
		return out
	}
}

func weigh(unit, in []float32) float32 {
	a, b, c, d := unit[len(in)], float32(0), float32(0), float32(0) // four sums run side by side
	for ; len(in) >= 4 && len(unit) >= 4; in, unit = in[4:], unit[4:] {
		a, b, c, d = a+unit[0]*in[0], b+unit[1]*in[1], c+unit[2]*in[2], d+unit[3]*in[3]
	}
	for i, v := range in {
		a += unit[i] * v
	}
	return a + b + c + d
}

// Cells is a picture that a model with one output judges cell by cell.
type Cells interface {
	Size() int
	Features(out []float32, i int) []float32
}

// Judge scores each known cell from -1 (surely not) to 1 (surely).
func (n *Net) Judge(cells Cells) Plane {
	classify := n.Classifier()
	var features []float32
	return Generate(cells.Size(), func(i int) float32 {
		if features = cells.Features(features[:0], i); len(features) == 0 {
			return Unknown
		}
		return 2*classify(features)[0] - 1
	})
}
