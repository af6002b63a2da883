package flood

import (
	"embed"
	"encoding/json"
	"sync"

	"github.com/orbitd/orbitd/examples/flood/internal/vision"
)

// The weights are written by ./train. models/NOTICE credits the data that they were learnt from.
//
//go:embed models/*.json
var weights embed.FS

// Each model is read at first use, so that the rest of orbitd pays nothing for it.
var (
	cloudModel    = model("cloud")     // for reflectance with near infrared
	cloudRGBModel = model("cloud-rgb") // for everything else
	landuseModel  = model("landuse")
	waterModel    = model("water")
)

func model(name string) func() *vision.Net {
	return sync.OnceValue(func() *vision.Net {
		var net vision.Net
		text, err := weights.ReadFile("models/" + name + ".json")
		if err == nil {
			err = json.Unmarshal(text, &net)
		}
		if err != nil {
			panic(err)
		}
		return &net
	})
}
