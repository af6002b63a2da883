package ground

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/orbitd/orbitd/internal/api"
)

func TestAFootprintIsCutAtTheAntimeridian(t *testing.T) {
	want := &geometry{"MultiPolygon", [][]ring{
		{{{179, 1}, {179, 0}, {180, 0}, {180, 1}, {179, 1}}},
		{{{-180, 0}, {-179, 0}, {-179, 1}, {-180, 1}, {-180, 0}}},
	}}
	for _, east := range []float64{181, -179} {
		assert.Equal(t, want, outline(&[4][2]float64{{179, 1}, {179, 0}, {east, 0}, {east, 1}}))
	}
	assert.Equal(t, &geometry{"Polygon", []ring{{{-179, 1}, {-179, 0}, {-178, 0}, {-178, 1}, {-179, 1}}}},
		outline(&[4][2]float64{{181, 1}, {181, 0}, {182, 0}, {182, 1}}))
	assert.Nil(t, outline(nil))
}

func TestServersAreNamedAsPeopleWriteThem(t *testing.T) {
	for server, want := range map[string]string{
		"sat-1": "sat-1:4870", "nats://sat-1:9": "sat-1:9", "[::1]:9": "[::1]:9", "0.0.0.0:9": "127.0.0.1:9", ":9": "127.0.0.1:9",
	} {
		got, err := hostPort(server)
		assert.NoError(t, err)
		assert.Equal(t, want, got)
	}
	_, err := hostPort("sat-1:http")
	assert.ErrorContains(t, err, `"sat-1:http"`)
}

func TestAFunctionsTextCannotSteerTheTerminal(t *testing.T) {
	var out strings.Builder
	PrintAnswers(&out, []api.Answer{{Satellite: "sat-1", State: api.Abandoned, Reason: "it wrote \x1b[2J\nsat-2\tactive"}})
	assert.Equal(t, "sat-1  rolled back  it wrote  [2J sat-2 active\n", out.String())
}
