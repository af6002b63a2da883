package register

import (
	"image"
	"math/bits"
	"slices"

	"github.com/orbitd/orbitd/pkg/sensing"
)

const (
	// Patches are chosen among sitesAcross x sitesAcross sites, after a glance at probeSide pixels of each.
	sitesAcross = 12
	probeSide   = 40

	// Cloud drifts between one satellite and the next, so a patch may hold only a little.
	maxCloudPercent = 30
	// minContrast is the least texture of a patch's middling point: a quarter of an 8-bit level.
	minContrast = greyStep * fineWeight * coarseWeight / 4
	// Clarity is a patch's texture over its finest detail, in percent. Noise alone gives 15 to 35, and
	// most ground over 60. More than fullClarity is no better.
	minClarity  = 45
	fullClarity = 90
	// A patch that is mostly bright or mostly dark would match any flat ground.
	maxImbalance = likelyAgree - points/2 - 3
)

// site is a place that may make a patch.
type site struct {
	Patch
	centre          image.Point
	clarity, cloudy int
	shared          bool
}

// Sign returns the signature of a picture on a grid of some size. It prefers patches in shared, the
// part of the grid that all the followers should see.
func Sign(picture Picture, grid image.Point, shared image.Rectangle) (Signature, error) {
	v, p := &viewer{picture: picture}, newPattern(grid)
	sites, err := probe(v, p, shared)
	if err != nil {
		return nil, err
	}
	var signature Signature
	var taken []image.Point
	for len(sites) > 0 && len(signature) < MaxPatches {
		i := bestSite(sites, taken, grid)
		s := sites[i]
		sites = slices.Delete(sites, i, i+1)
		r := square(s.centre, p.side)
		if err := v.view(r, sensing.Correction{}); err != nil {
			return nil, err
		}
		s.read(v, p)
		if v.clarity(p) >= minClarity && s.balanced() {
			signature, taken = append(signature, s.Patch), append(taken, s.centre)
			// Patches that share ground could be wrong together.
			sites = slices.DeleteFunc(sites, func(o site) bool { return reach(o.centre.Sub(s.centre)) < p.side*2/3 })
		}
	}
	if len(signature) < minPatches {
		return nil, nil
	}
	return signature, nil
}

// probe returns the sites that seem to show clear ground.
func probe(v *viewer, p *pattern, shared image.Rectangle) (sites []site, err error) {
	place := func(i int) uint8 { return uint8((2*i + 1) * 128 / sitesAcross) }
	for i := range sitesAcross * sitesAcross {
		s := site{Patch: Patch{X: place(i % sitesAcross), Y: place(i / sitesAcross)}}
		s.centre = p.centre(&s.Patch)
		if err := v.view(square(s.centre, probeSide), sensing.Correction{}); err != nil {
			return nil, err
		}
		s.clarity, s.cloudy, s.shared = v.clarity(p), v.cloudy, square(s.centre, p.side).In(shared)
		if s.clarity >= minClarity {
			sites = append(sites, s)
		}
	}
	return sites, nil
}

// bestSite picks a site that is clear, and far from those taken: the further apart the patches, the
// better they fix the turn.
func bestSite(sites []site, taken []image.Point, grid image.Point) (best int) {
	const sharedBonus = 8
	highest := -1
	for i, s := range sites {
		room := reach(grid)
		for _, other := range taken {
			room = min(room, reach(s.centre.Sub(other)))
		}
		score := room * min(s.clarity, fullClarity) * (2*maxCloudPercent - s.cloudy)
		if s.shared {
			score *= sharedBonus
		}
		if score > highest {
			best, highest = i, score
		}
	}
	return best
}

// clarity judges the square in view, at the pattern's points scaled to fit it. It is 0 for a square
// that is cloudy, flat or partly unseen. It goes by medians, so that one edge in a blank square does not count.
func (v *viewer) clarity(p *pattern) int {
	if !v.whole || v.cloudy > maxCloudPercent {
		return 0
	}
	var texture, detail [points]int64
	for i, point := range p.points {
		q := v.texture.Min.Add(point.Mul(v.texture.Dx()).Div(p.side))
		texture[i] = abs(int64(v.texture.at(q)))
		detail[i] = coarseWeight * abs(int64(fineWeight*v.grey.at(q)-v.fine.at(q)))
	}
	contrast := median(texture[:])
	if contrast < minContrast {
		return 0
	}
	return int(100 * contrast / max(median(detail[:]), contrast/100))
}

// read takes a patch's bits from the square in view.
func (patch *Patch) read(v *viewer, p *pattern) {
	for i, point := range p.points {
		if v.texture.at(v.texture.Min.Add(point)) > 0 {
			patch.Bright[i/8] |= 1 << (i % 8)
		}
	}
}

func (patch *Patch) balanced() bool {
	bright := 0
	for _, eight := range patch.Bright {
		bright += bits.OnesCount8(eight)
	}
	return abs(bright-points/2) <= maxImbalance
}

func median(values []int64) int64 {
	slices.Sort(values)
	return values[len(values)/2]
}

func abs[N int | int64](n N) N { return max(n, -n) }
