package rollout

import (
	"errors"
	"fmt"

	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/flight/board"
	"github.com/orbitd/orbitd/internal/flight/engine"
	"github.com/orbitd/orbitd/internal/flight/gossip"
	"github.com/orbitd/orbitd/pkg/planio"
)

// tilesInHand is how many tiles one instance pins in the store: one in work and the next.
const tilesInHand = 2

// checkFit returns why a satellite, as it is built and configured, cannot run a plan.
func checkFit(p *engine.Program, c *config.Config, has board.Hardware, line gossip.Reports) error {
	plan, needs := p.Plan, needsOf(p)
	if c.Bench.EmulateHardware {
		has.Cores, has.Memory = int(needs.cores+1), needs.memory
	}
	leastTileBytes := int64(plan.Frame.TileSize * plan.Frame.TileSize * max(len(plan.Frame.Bands), 1))
	switch {
	case !plan.Pinned() && !c.Bench.AcceptUnpinned:
		return errors.New("its images are not pinned: plan with --images, or on a bench set bench.accept_unpinned")
	case needs.cores > float64(has.Cores)+1e-6:
		return fmt.Errorf("it needs %.2f cores, and this board has %d online: correct the mission's device", needs.cores, has.Cores)
	case needs.memory > has.Memory:
		return fmt.Errorf("it needs %d MiB of memory, and this board has %d: correct the mission's device", needs.memory>>20, has.Memory>>20)
	case needs.gpu && !has.GPU:
		return errors.New("it needs a GPU, and this board has none: correct the mission's device, or on a bench set gpu: emulated")
	case int64(len(p.Local))*tilesInHand*leastTileBytes > int64(c.Limits.TileStore):
		return fmt.Errorf("its tiles of %d pixels a side are too large for a limits.tile_store of %v", plan.Frame.TileSize, c.Limits.TileStore)
	case p.Self > 0 && c.Neighbours.Ahead == nil:
		return fmt.Errorf("it has %s ahead, and neighbours.ahead is not configured", plan.Satellites[p.Self-1].Name)
	case p.Self < len(plan.Satellites)-1 && c.Neighbours.Behind == nil:
		return fmt.Errorf("it has %s behind, and neighbours.behind is not configured", plan.Satellites[p.Self+1].Name)
	}
	// Masks go by hops, so a line listed in the wrong order would send them to the wrong satellites.
	for hops, s := range line {
		if at := p.Self + hops; 0 <= at && at < len(plan.Satellites) && plan.Satellites[at].Name != s.Name {
			return fmt.Errorf("it lists %s where the line has %s: put the mission's satellites in flight order", plan.Satellites[at].Name, s.Name)
		}
	}
	return nil
}

type needs struct {
	cores  float64
	memory int64 // apart from any that the GPU has of its own
	gpu    bool
}

func needsOf(p *engine.Program) (n needs) {
	for _, in := range p.Local {
		n.cores += in.Cores
		n.gpu = n.gpu || in.Device == planio.GPU
		if in.Device == planio.CPU || p.Plan.Satellites[p.Self].GPUMemory == 0 {
			n.memory += in.Memory
		}
	}
	return n
}
