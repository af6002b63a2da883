package paced

// Workflow foretells the answers of a plan's stand-ins. They are in the plan's order, so every edge
// leads to a later one.
type Workflow []script

// Destinations returns the last functions that a tile reaches if nothing is lost.
func (w Workflow) Destinations(frame int64, tile int) (last []string) {
	passed := map[string]bool{} // by function; a root is absent
	for i := range w {
		s, name := &w[i], w[i].Result.From
		reached, hasParent := passed[name]
		reached = reached || !hasParent
		if reached && len(s.Edges) == 0 {
			last = append(last, name)
		}
		for _, e := range s.Edges {
			passed[e.To] = passed[e.To] || reached && s.passes(e, frame, tile)
		}
	}
	return last
}
