package flood

import (
	"github.com/orbitd/orbitd/examples/flood/internal/vision"
	"github.com/orbitd/orbitd/pkg/function"
)

// cloud passes the pixels that are clear.
func cloud(t *function.Tile) (function.Reply, error) {
	picture, model := vision.Read(t), cloudModel
	defer picture.Release()
	if !picture.HasNIR() || t.Sample == "uint8" {
		picture.NIR, model = vision.Plane{}, cloudRGBModel
		picture.Saturate(vision.White)
	}
	return pass(t, vision.NewSky(picture).Clear(model(), t.Size)), nil
}
