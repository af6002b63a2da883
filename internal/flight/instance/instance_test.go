package instance

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/orbitd/orbitd/pkg/planio"
)

func TestKey(t *testing.T) {
	base := func() Spec {
		return Spec{Device: planio.CPU, Function: planio.Function{Name: "Cloud/雲", Image: "i", Command: []string{"a b"}, Env: map[string]string{"A": "1", "B": "2"}}}
	}
	assert.Equal(t, "cloud---cpu-6a8533f34e1134b0", base().Key(), "containers of an older release are found by this")
	keys := map[string]bool{base().Key(): true}
	for _, change := range []func(*Spec){
		func(s *Spec) { s.Device = planio.GPU },
		func(s *Spec) { s.Function.Name = strings.ToLower(s.Function.Name) },
		func(s *Spec) { s.Function.Image = "j" },
		func(s *Spec) { s.Function.Digest = "sha256:0" },
		func(s *Spec) { s.Function.Command = []string{"a", "b"} },
		func(s *Spec) { s.Function.Env["B"] = "3" },
	} {
		s := base()
		change(&s)
		keys[s.Key()] = true
	}
	assert.Len(t, keys, 7)
}
