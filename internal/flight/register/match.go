package register

import (
	"image"

	"github.com/orbitd/orbitd/pkg/sensing"
)

// By chance half of a patch's points agree, give or take 7.7.
const (
	// sureAgree, six times that over half, makes a sighting in a wide search worth following up.
	sureAgree = points/2 + 46
	// likelyAgree, five times, is enough where the other patches say where to look.
	likelyAgree = points/2 + 39

	// maxTurn is how far two cameras' errors may be turned from each other: a degree.
	maxTurn = radian * 314 / 18000
)

// Guess is where to look: within Radius pixels each way of a correction.
type Guess struct {
	sensing.Correction
	Radius int
}

// Match returns the correction that lays a picture on the reference's, trying each guess in turn.
// It reports false, and never guesses, if too few patches agree on one.
func Match(picture Picture, grid image.Point, signature Signature, guesses ...Guess) (sensing.Correction, bool, error) {
	s := &searcher{viewer: viewer{picture: picture}, pattern: newPattern(grid)}
	for _, guess := range guesses {
		if c, ok, err := s.match(signature, guess); ok || err != nil {
			return c, ok, err
		}
	}
	return sensing.Correction{}, false, nil
}

// match starts from one patch after another, until most agree. Patches on drifting cloud may agree
// with each other and not with the ground, so the largest party wins, and a draw is no match.
func (s *searcher) match(signature Signature, guess Guess) (best sensing.Correction, ok bool, err error) {
	var largest int
	placed := map[*Patch]bool{}
	for i := range signature {
		if largest > len(signature)-len(placed) {
			break
		}
		if placed[&signature[i]] {
			continue
		}
		c, party, err := s.matchFrom(&signature[i], signature, guess)
		if err != nil {
			return best, false, err
		}
		// Having been looked for everywhere, the patch has no more to say.
		placed[&signature[i]] = true
		for _, member := range party {
			placed[member.patch] = true
		}
		switch {
		case len(party) > largest:
			best, ok, largest = c, fixesCorners(party, s.grid), len(party)
		case len(party) == largest && reach(image.Pt(int(c.X-best.X), int(c.Y-best.Y))) > tolerance:
			ok = false
		}
	}
	return best, ok, nil
}

// matchFrom looks everywhere for one patch, and then for the others where that one puts them. It
// returns the correction and the sightings that bear it out, or none.
func (s *searcher) matchFrom(seed *Patch, signature Signature, guess Guess) (sensing.Correction, []sighting, error) {
	c := guess.Correction
	first, err := s.find(seed, c, image.Point{}, guess.Radius+min(swing(s.centre(seed), s.grid.Div(2)), guess.Radius))
	if err != nil || first.agree < sureAgree {
		return c, nil, err
	}
	sightings := []sighting{first}
	for i := range signature {
		if patch := &signature[i]; patch != seed {
			radius := min(swing(s.centre(patch), first.centre), 2*guess.Radius) + tolerance/subpixels
			found, err := s.find(patch, c, first.shift.Div(subpixels), radius)
			if err != nil {
				return c, nil, err
			}
			if found.agree >= likelyAgree {
				sightings = append(sightings, found)
			}
		}
	}
	if sightings = agreeing(sightings); len(sightings) < minPatches {
		return c, nil, nil
	}
	return s.polish(signature, fit(sightings).after(c, s.grid))
}

// polish measures every patch again under a rough correction, now that the turn no longer blurs them.
func (s *searcher) polish(signature Signature, rough sensing.Correction) (sensing.Correction, []sighting, error) {
	var sightings []sighting
	for i := range signature {
		found, err := s.measure(&signature[i], rough, 2*tolerance/subpixels)
		if err != nil {
			return rough, nil, err
		}
		if found.agree >= likelyAgree {
			sightings = append(sightings, found)
		}
	}
	if sightings = withoutOutliers(sightings); len(sightings) < minPatches {
		return rough, nil, nil
	}
	return fit(sightings).after(rough, s.grid), sightings, nil
}

// swing returns how many pixels the largest turn about one point can move another.
func swing(p, pivot image.Point) int { return int(int64(reach(p.Sub(pivot)))*maxTurn/radian) + 1 }
