// Package instance describes one function on one device. It is all that the engine, which gives
// instances work, and the supervisor, which keeps them running, need to share.
package instance

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/planio"
)

// ErrNotReady means that an instance was not running, so the tile was not tried.
var ErrNotReady = errors.New("the instance is not ready")

// Spec is what an instance runs, and within what limits. A zero limit is none.
type Spec struct {
	Function planio.Function
	Device   planio.Device
	Cores    float64
	Memory   int64
}

// Key identifies an instance by all that only a restart can change. It is fit for a file's or a
// container's name, and must stay the same across releases for containers to be adopted.
func (s Spec) Key() string {
	f := s.Function
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %q %q %q %q %q", f.Name, f.Image, f.Digest, f.Command, f.Env, s.Device))
	label := strings.Map(func(r rune) rune {
		if 'a' <= r && r <= 'z' || '0' <= r && r <= '9' {
			return r
		}
		return '-'
	}, strings.ToLower(f.Name+"-"+string(s.Device)))
	return fmt.Sprintf("%.32s-%x", label, sum[:8])
}

// Env is the function's environment. The plan may replace ORBITD_FUNCTION, but not the variables
// that say where and on what the instance runs.
func (s Spec) Env(socket string) []string {
	vars := map[string]string{function.EnvFunction: s.Function.Name}
	maps.Copy(vars, s.Function.Env)
	delete(vars, "NVIDIA_VISIBLE_DEVICES")
	vars[function.EnvSocket] = socket
	vars[function.EnvDevice] = string(s.Device)
	vars[function.EnvCores] = strconv.FormatFloat(s.Cores, 'f', -1, 64)
	if s.Device != planio.GPU {
		vars["CUDA_VISIBLE_DEVICES"] = ""
	}
	var env []string
	for _, name := range slices.Sorted(maps.Keys(vars)) {
		env = append(env, name+"="+vars[name])
	}
	return env
}
