package assemble

import (
	"github.com/orbitd/orbitd/pkg/planner/internal/forecast"
	"github.com/orbitd/orbitd/pkg/planner/internal/model"
	"github.com/orbitd/orbitd/pkg/planner/internal/route"
)

// withoutSlivers returns the forecast of some pipelines, with their slivers merged into the others
// unless that would overload a link or cost headroom that was asked for.
func withoutSlivers(m *model.Model, instances []model.Instance, pipelines []route.Pipeline, asked float64,
	forecastOf func([]route.Pipeline) *forecast.Forecast,
) *forecast.Forecast {
	const rounding = 4e-4 // of headroom: less than warnOfLoad would mention
	exact := forecastOf(pipelines)
	merged := route.MergeSlivers(m, instances, pipelines)
	if len(merged) == len(pipelines) {
		return exact
	}
	f := forecastOf(merged)
	if f.Headroom < min(exact.Headroom, asked)-rounding || overloadedLink(f) != nil && overloadedLink(exact) == nil {
		return exact
	}
	return f
}
