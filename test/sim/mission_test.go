package sim

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/lab/virtual"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
)

// asked is the flight that the command line asks for, and outcomeFile where its JSON goes.
var (
	asked       virtual.Request
	outcomeFile = flag.String("outcome", "", "write the mission's outcome as JSON to this `file`")
)

func init() {
	flag.StringVar(&asked.Mission, "mission", "", "fly this mission `file`; paths start from the checkout")
	flag.Func("truth", "`FUNCTION=PICTURE`: where that function passes tiles (repeatable)", func(arg string) error {
		asked.Truth = append(asked.Truth, arg)
		return nil
	})
	flag.TextVar(&asked.Span.From, "from", time.Time{}, "the `time` at which the mission starts")
	flag.DurationVar(&asked.Span.For, "for", 0, "how long it lasts (default: a day, in an orbit)")
	flag.Int64Var(&asked.Span.Frames, "frames", 0, "how many frames it lasts")
	flag.StringVar((*string)(&asked.Strategy), "strategy", "", "as for 'orbitd plan'")
	flag.StringVar((*string)(&asked.Objective), "objective", "", "as for 'orbitd plan'")
	flag.Func("link-rate", "a `rate` in place of the mission's", func(arg string) error { return asked.LinkRate.UnmarshalText([]byte(arg)) })
}

// TestMission is a command: docs/evaluation.md says how to run it. Without -mission there is nothing to do.
func TestMission(t *testing.T) {
	if asked.Mission == "" {
		return
	}
	t.Chdir(testenv.Checkout())
	outcome, err := virtual.Fly(t, asked)
	require.NoError(t, err)
	fmt.Println(outcome.Words())
	if *outcomeFile != "" {
		text, err := json.MarshalIndent(outcome, "", "  ")
		require.NoError(t, err)
		require.NoError(t, os.WriteFile(*outcomeFile, text, 0o666))
	}
}
