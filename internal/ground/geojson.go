package ground

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/orbitd/orbitd/internal/api"
)

type feature struct {
	Type       string     `json:"type"`
	Geometry   *geometry  `json:"geometry"` // null for a frame that is not georeferenced
	Properties api.Result `json:"properties"`
}

type geometry struct {
	Type        string `json:"type"`
	Coordinates any    `json:"coordinates"`
}

type ring [][2]float64

// PrintGeoJSON prints results as one FeatureCollection (RFC 7946), without their masks. However
// it ends, what it has printed is a whole document.
func PrintGeoJSON(ctx context.Context, c api.Client, q Query, w io.Writer) error {
	fmt.Fprint(w, `{"type":"FeatureCollection","features":[`)
	separator := "\n"
	err := eachPage(ctx, c, q, func(page api.Page[api.Result]) error {
		for _, r := range page.Records {
			f := feature{"Feature", outline(r.Footprint), r}
			f.Properties.Mask, f.Properties.Footprint = nil, nil
			text, err := json.Marshal(f)
			if err == nil {
				_, err = fmt.Fprintf(w, "%s%s", separator, text)
			}
			if err != nil {
				return err
			}
			separator = ",\n"
		}
		return nil
	})
	_, closeErr := fmt.Fprint(w, "\n]}\n")
	return errors.Join(err, closeErr)
}

// outline returns a footprint's polygon, in two parts if it lies across the antimeridian.
func outline(footprint *[4][2]float64) *geometry {
	if footprint == nil {
		return nil
	}
	corners := append(ring(footprint[:4:4]), footprint[0])
	var side float64
	for i := range corners {
		// Longitudes are made continuous, and may then pass 180.
		corners[i][0] -= 360 * math.Round((corners[i][0]-corners[0][0])/360)
		if math.Abs(corners[i][0]) > 180 {
			side = math.Copysign(1, corners[i][0])
		}
	}
	if side == 0 {
		return &geometry{"Polygon", []ring{corners}}
	}
	near, far := corners.clip(180*side, -side), corners.clip(180*side, side)
	for i := range far {
		far[i][0] -= 360 * side
	}
	if len(near) < 4 {
		return &geometry{"Polygon", []ring{far}}
	}
	return &geometry{"MultiPolygon", [][]ring{{near}, {far}}}
}

// clip returns the part of a closed ring that is east (+1) or west (-1) of a meridian.
func (r ring) clip(meridian, keep float64) (part ring) {
	for i, b := range r[1:] {
		a := r[i]
		da, db := (a[0]-meridian)*keep, (b[0]-meridian)*keep
		if da >= 0 {
			part = append(part, a)
		}
		if da*db < 0 {
			part = append(part, [2]float64{meridian, a[1] + (b[1]-a[1])*da/(da-db)})
		}
	}
	if len(part) == 0 {
		return nil
	}
	return append(part, part[0])
}
