package course

import (
	"encoding/json"
	"fmt"

	"github.com/orbitd/orbitd/internal/ground/orbit"
	"github.com/orbitd/orbitd/pkg/planio"
)

// source is planio.Orbit.Source: just what an Outlook cannot work out from the rest of the plan,
// since it crosses the link too.
type source struct {
	Elements []orbit.Elements `json:"elements"`
	Stations []orbit.Station  `json:"stations,omitempty"`
	Targets  []targetNote     `json:"targets"`
}

type targetNote struct {
	Name     string `json:"name"`
	Priority int    `json:"priority,omitempty"`
	// Windows are the indexes of those that touch the target, unless it is in Every one.
	Windows []int `json:"windows,omitempty"`
	Every   bool  `json:"every,omitempty"`
}

func (s *surveyor) source(seen *sightings) source {
	src := source{Stations: s.Stations}
	for _, sat := range s.Satellites {
		src.Elements = append(src.Elements, sat.Elements)
	}
	for i, t := range s.Targets {
		note := targetNote{Name: t.Name, Priority: t.Priority, Every: len(seen.byTarget[i]) == len(seen.windows)}
		if !note.Every {
			note.Windows = seen.byTarget[i]
		}
		src.Targets = append(src.Targets, note)
	}
	return src
}

// readSource returns what a plan was made from, which is nothing if some other tool made it.
func readSource(p *planio.Plan) (src source, err error) {
	const most = 256 // stations, and targets
	if len(p.Orbit.Source) == 0 {
		return src, nil
	}
	if err := json.Unmarshal(p.Orbit.Source, &src); err != nil {
		return src, err
	}
	if len(src.Elements) != len(p.Satellites) || len(src.Stations) > most || len(src.Targets) > most {
		return src, fmt.Errorf("want elements for each of %d satellites, and at most %d stations and targets", len(p.Satellites), most)
	}
	return src, nil
}
