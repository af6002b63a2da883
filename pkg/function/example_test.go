package function_test

import (
	"fmt"

	"github.com/orbitd/orbitd/pkg/function"
)

// dark keeps the pixels whose first band is below 50.
func dark(t *function.Tile) (function.Reply, error) {
	var row []float32
	for y := range t.Size {
		row = t.Row(y, row)
		for x := range t.Size {
			t.Mask.Set(x, y, t.Mask.At(x, y) && row[x*t.Bands] < 50)
		}
	}
	return function.Reply{Output: function.Output{Mask: t.Mask}}, nil
}

func ExampleMain() { function.Main(dark) }

func ExampleNewTile() {
	tile := function.NewTile(function.Request{Size: 2, Bands: 1, Sample: "uint8"}, []byte{10, 200, 30, 40})
	reply, err := dark(tile)
	fmt.Println(reply.Mask.Count(), err)
	// Output: 3 <nil>
}
