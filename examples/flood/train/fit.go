package main

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"

	"github.com/orbitd/orbitd/examples/flood/internal/vision"
)

// example is one input and its class. With a single output, class 0 is yes and any other is no.
type example struct {
	features []float32
	class    int
}

type recipe struct {
	hidden, outputs, epochs int
	decay                   float32 // of the weights, at each step, times the learning rate
	noise                   float32 // added to each input, in standard deviations
}

const (
	batchSize    = 64
	learningRate = 0.004
)

// fit trains a network by AdamW on the cross-entropy.
func fit(r *rand.Rand, examples []example, how recipe) *vision.Net {
	inputs := len(examples[0].features)
	mean, deviation := moments(examples)
	net, gradient := newNet(inputs, how), newNet(inputs, how)
	for _, unit := range slices.Concat(net.Hidden, net.Output) {
		for i := range len(unit) - 1 {
			unit[i] = float32(r.NormFloat64() / math.Sqrt(float64(len(unit))))
		}
	}
	optimiser := newAdam(net, gradient)
	in, hidden, out := make([]float32, inputs), make([]float32, how.hidden), make([]float32, how.outputs)
	steps := how.epochs * len(examples) / batchSize
	for step := range steps {
		for range batchSize {
			e := examples[r.IntN(len(examples))]
			for i, v := range e.features {
				in[i] = (v-mean[i])/deviation[i] + how.noise*float32(r.NormFloat64())
			}
			net.Forward(in, hidden, out)
			if e.class < len(out) {
				out[e.class]--
			}
			backward(net, gradient, in, hidden, out)
		}
		optimiser.step(learningRate*min(float32(step+1)/100, 1-float32(step)/float32(steps)), how.decay)
	}
	// Fold the inputs' scaling into the weights.
	for _, unit := range net.Hidden {
		for i := range inputs {
			unit[i] /= deviation[i]
			unit[inputs] -= unit[i] * mean[i]
		}
	}
	return net
}

func newNet(inputs int, how recipe) *vision.Net {
	layer := func(units, inputs int) (l [][]float32) {
		for range units {
			l = append(l, make([]float32, inputs+1))
		}
		return l
	}
	return &vision.Net{Hidden: layer(how.hidden, inputs), Output: layer(how.outputs, how.hidden)}
}

func moments(examples []example) (mean, deviation []float32) {
	n := float64(len(examples))
	for i := range examples[0].features {
		var sum, squares float64
		for _, e := range examples {
			v := float64(e.features[i])
			sum, squares = sum+v, squares+v*v
		}
		mean = append(mean, float32(sum/n))
		deviation = append(deviation, float32(math.Sqrt(max(squares/n-sum*sum/n/n, 1e-6))))
	}
	return mean, deviation
}

// backward adds one example's gradient, given how far each output was from the truth.
func backward(net, gradient *vision.Net, in, hidden, miss []float32) {
	accumulate := func(unit, in []float32, blame float32) {
		for i, v := range in {
			unit[i] += blame * v
		}
		unit[len(in)] += blame
	}
	for k, blame := range miss {
		accumulate(gradient.Output[k], hidden, blame)
	}
	for j, activity := range hidden {
		if activity > 0 {
			var blame float32
			for k := range miss {
				blame += miss[k] * net.Output[k][j]
			}
			accumulate(gradient.Hidden[j], in, blame)
		}
	}
}

type adam struct{ weights, gradient, mean, square [][]float32 }

func newAdam(net, gradient *vision.Net) *adam {
	a := &adam{weights: slices.Concat(net.Hidden, net.Output), gradient: slices.Concat(gradient.Hidden, gradient.Output)}
	for _, unit := range a.weights {
		a.mean, a.square = append(a.mean, make([]float32, len(unit))), append(a.square, make([]float32, len(unit)))
	}
	return a
}

// step moves the weights and clears the gradient.
func (a *adam) step(rate, decay float32) {
	for u, unit := range a.weights {
		for i, g := range a.gradient[u] {
			g += 1e-12 // or an idle unit's averages decay into denormal numbers, which are slow
			a.mean[u][i] += 0.1 * (g - a.mean[u][i])
			a.square[u][i] += 0.01 * (g*g - a.square[u][i])
			unit[i] -= rate * (a.mean[u][i]/float32(math.Sqrt(float64(a.square[u][i]))+1e-6) + decay*unit[i])
		}
		clear(a.gradient[u])
	}
}

func save(dir, name string, net *vision.Net) error {
	text, err := json.Marshal(net)
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(dir, name+".json"), append(text, '\n'), 0o644)
}
