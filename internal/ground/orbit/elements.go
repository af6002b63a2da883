package orbit

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/orbitd/orbitd/internal/term"
)

const (
	maxNameBytes = 100
	maxNumber    = 999_999_999
)

// Elements are one satellite's mean elements for SGP4, as a TLE or an OMM gives them.
type Elements struct {
	Name         string    `json:"name"`   // the number, if the file gives no name
	Number       int       `json:"number"` // in the catalogue; 0 if the file gives none
	Epoch        time.Time `json:"epoch"`
	MeanMotion   float64   `json:"mean_motion"` // revolutions a day
	Eccentricity float64   `json:"eccentricity"`
	Inclination  float64   `json:"inclination_deg"`
	Node         float64   `json:"node_deg"`    // right ascension of the ascending node
	Perigee      float64   `json:"perigee_deg"` // argument of perigee
	MeanAnomaly  float64   `json:"mean_anomaly_deg"`
	BStar        float64   `json:"bstar"` // drag, per Earth radius
}

// Label names the satellite in a message, as "sat-1 (99001)". It is safe to print.
func (e Elements) Label() string {
	switch {
	case e.Name == "" || e.Name == strconv.Itoa(e.Number):
		return fmt.Sprintf("satellite %d", e.Number)
	case e.Number == 0:
		return term.Plain(e.Name)
	}
	return fmt.Sprintf("%s (%d)", term.Plain(e.Name), e.Number)
}

// Period is the time of one revolution.
func (e Elements) Period() time.Duration { return seconds(secondsPerDay / e.MeanMotion) }

// FreshDays is the age up to which elements are typically out by less than a tile or two.
const FreshDays = 3

// AgeWarning says how wrong the elements may be at a time far from their epoch, before or after.
// It returns "" if they are fresh enough.
func (e Elements) AgeWarning(at time.Time) string {
	days := daysBetween(e.Epoch, at)
	age := math.Abs(days)
	if age <= FreshDays {
		return ""
	}
	// Measured at 450 to 550 km: a median of 5.5 km after 3 days, and 34 km after 6.
	miss := "hundreds of kilometres or more"
	switch {
	case age < 5:
		miss = "5 to 20 km"
	case age < 9:
		miss = "tens of kilometres"
	}
	when := at.UTC().Format("2006-01-02 15:04 UTC")
	if days < 0 {
		return fmt.Sprintf("the elements of %s date from %.1f days after %s, so expect errors of %s; use elements from that time", e.Label(), age, when, miss)
	}
	return fmt.Sprintf("the elements of %s are %.1f days old at %s, so expect errors of %s; use newer ones", e.Label(), age, when, miss)
}

// within is false for NaN.
func within(x, low, high float64) bool { return x >= low && x <= high }

// rangeError is an element that no orbit has.
type rangeError struct {
	key     string // the element's name in an OMM
	message string
}

func (e *rangeError) Error() string { return e.message }

func (e Elements) validate() error {
	for _, r := range []struct {
		key, what        string
		value, low, high float64
	}{
		{"NORAD_CAT_ID", "the catalogue number", float64(e.Number), 0, maxNumber},
		{"OBJECT_NAME", "the name's length in bytes", float64(len(e.Name)), 0, maxNameBytes},
		{"EPOCH", "the epoch's year", float64(e.Epoch.Year()), 1957, 2200},
		{"MEAN_MOTION", "the mean motion, in revolutions a day,", e.MeanMotion, 0.00001, 20},
		{"ECCENTRICITY", "the eccentricity", e.Eccentricity, 0, 0.9999999},
		{"INCLINATION", "the inclination", e.Inclination, 0, 180},
		{"RA_OF_ASC_NODE", "the ascending node", e.Node, -360, 360},
		{"ARG_OF_PERICENTER", "the argument of perigee", e.Perigee, -360, 360},
		{"MEAN_ANOMALY", "the mean anomaly", e.MeanAnomaly, -360, 360},
		{"BSTAR", "the drag term", e.BStar, -1000, 1000},
	} {
		if !within(r.value, r.low, r.high) {
			return &rangeError{r.key, fmt.Sprintf("%s is %.10g; want %.10g to %.10g", r.what, r.value, r.low, r.high)}
		}
	}
	return nil
}

// A mission's names cannot have spaces or brackets, so "flock-4h-2" finds "FLOCK 4H-2".
var plainName = strings.NewReplacer(" ", "-", "_", "-", "(", "", ")", "")

// PlainName returns the name as a mission would write it.
func (e Elements) PlainName() string { return plainName.Replace(e.Name) }

// IsCalled reports whether some text is the satellite's name or its catalogue number.
func (e Elements) IsCalled(name string) bool {
	number, err := strconv.Atoi(name)
	return err == nil && number == e.Number || strings.EqualFold(e.PlainName(), plainName.Replace(name))
}
