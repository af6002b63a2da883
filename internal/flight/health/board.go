package health

import (
	"context"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/flight/board"
	"github.com/orbitd/orbitd/internal/flight/engine"
	"github.com/orbitd/orbitd/internal/flight/plans"
)

const boardTick = time.Second

// Board is the last reading of the sensors.
type Board struct {
	board.Reading
	// Held is why work is being held back, or empty.
	Held string
}

// BoardWatcher holds work back while the board is too hot or draws too much power. One goroutine
// calls Step; any may call Board.
type BoardWatcher struct {
	Config *config.Config
	Read   func() board.Reading
	Plans  *plans.Keeper
	Engine *engine.Engine
	Log    *zap.Logger

	governor board.Governor
	last     atomic.Pointer[Board]
}

// Board returns what the last Step found.
func (w *BoardWatcher) Board() Board {
	if last := w.last.Load(); last != nil {
		return *last
	}
	return Board{}
}

// Step reads the sensors, and returns how long to wait before the next Step.
func (w *BoardWatcher) Step(context.Context) time.Duration {
	now := Board{Reading: w.Read()}
	if !w.Config.Bench.EmulateHardware {
		now.Held = w.governor.Hold(now.Reading, w.powerBudget(), w.Config.Limits.TemperatureCelsius)
	}
	held, wasHeld := now.Held != "", w.Board().Held != ""
	if held != wasHeld {
		w.Log.Warn("the board's limits changed what may run", zap.Bool("held", held), zap.String("reason", now.Held))
		w.Engine.Hold(held)
	}
	w.last.Store(&now)
	return boardTick
}

// powerBudget returns the running plan's watts for this satellite, or zero.
func (w *BoardWatcher) powerBudget() float64 {
	v, m := w.Plans.Current()
	if p := v.Lead(m); p != nil {
		return p.Plan.Satellites[p.Self].Power
	}
	return 0
}
