package bench

import (
	"fmt"

	"github.com/orbitd/orbitd/internal/lab/bench/paced"
	"github.com/orbitd/orbitd/pkg/planio"
)

// maxScriptBytes keeps a stand-in's script within what Linux allows one variable of an environment.
const maxScriptBytes = 120 << 10

// provideStandIns replaces a plan's functions. The truth goes into their scripts, which must not
// change once they are warm. So it is counted from frame 0, and the driver picks a first frame to suit.
func (b *Bench) provideStandIns(d *driver, plan *planio.Plan) error {
	fromZero := *plan
	fromZero.FirstFrame = 0
	answers, err := b.Truth.Over(&fromZero, b.WarmUp)
	if err != nil {
		return err
	}
	workflow, err := paced.Replace(plan, paced.Options{Seed: b.Seed, Truth: answers})
	if err != nil {
		return err
	}
	for _, f := range plan.Functions {
		if size := len(f.Env[paced.Env]); size > maxScriptBytes {
			return fmt.Errorf("--truth for %s: the stand-in's script would take %d KiB, and the limit is %d; lower --count", f.Name, size>>10, maxScriptBytes>>10)
		}
	}
	d.trace.Functions = "paced"
	if len(answers) > 0 {
		d.trace.Truth, d.cycle = workflow, plan.Frames
	}
	return nil
}
