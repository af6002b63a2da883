package planio_test

import (
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/pkg/planio"
)

func TestTheManualNamesEveryField(t *testing.T) {
	page, err := os.ReadFile("../../docs/plan.md")
	require.NoError(t, err)
	for _, v := range []any{
		planio.Plan{}, planio.Satellite{}, planio.Group{}, planio.Function{}, planio.Edge{},
		planio.Cue{}, planio.Instance{}, planio.Pipeline{}, planio.KeyChange{},
		planio.Orbit{}, planio.Window{}, planio.Track{}, planio.View{}, planio.Priority{},
	} {
		for field := range reflect.TypeOf(v).Fields() {
			name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
			assert.True(t, strings.Contains(string(page), "`"+name+"`"), "%T.%s", v, field.Name)
		}
	}
}
