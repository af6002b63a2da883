package plantest

import (
	"slices"

	"github.com/orbitd/orbitd/internal/api"
)

// AnswerTo returns what a satellite's report says of a plan.
func AnswerTo(s api.Satellite, serial uint64) api.Answer {
	if i := slices.IndexFunc(s.Plans, func(a api.Answer) bool { return a.Serial == serial }); i >= 0 {
		return s.Plans[i]
	}
	return api.Answer{State: api.NotReached}
}

// Condition returns the message of a health condition, or "" if it does not hold.
func Condition(s api.Satellite, code string) string {
	if i := slices.IndexFunc(s.Health, func(c api.Condition) bool { return c.Code == code }); i >= 0 {
		return s.Health[i].Message
	}
	return ""
}
