// Command train fits the flood example's models and writes their weights. It is seeded: on one
// architecture, the same data give the same files. It never reads the test data, on which
// `go test -tags long -run Accuracy -v ./examples/flood` measures the result.
package main

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
)

type options struct {
	data, out string
	validate  bool
}

func main() {
	var o options
	flag.StringVar(&o.data, "data", "../shared/data", "the `folder` that holds eurosat and clouds")
	flag.StringVar(&o.out, "o", "examples/flood/models", "the `folder` to write to")
	flag.BoolVar(&o.validate, "validate", false, "for tuning: keep some training data back, print the accuracy on it and write nothing")
	flag.Parse()

	trainers := map[string]func(*rand.Rand, options) error{"land": trainLand, "clouds": trainClouds}
	train, ok := trainers[flag.Arg(0)]
	if !ok || flag.NArg() != 1 {
		fmt.Fprintln(os.Stderr, "usage: train [flags] land|clouds")
		os.Exit(2)
	}
	if err := train(rand.New(rand.NewPCG(1, 1)), o); err != nil {
		fmt.Fprintln(os.Stderr, "train:", err)
		os.Exit(1)
	}
}
