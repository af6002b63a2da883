package doctor

import (
	"fmt"
	"io"
	"strings"
)

// Status is a check's verdict.
type Status string

// The verdicts.
const (
	OK   Status = "ok"
	Warn Status = "warn" // the daemon works, with the loss named
	Fail Status = "fail" // the daemon cannot run, or cannot hold functions to their plan
)

// Check is one finding. Its name is stable.
type Check struct {
	Name   string `json:"name"`
	Status Status `json:"status"`
	Detail string `json:"detail"`
	Remedy string `json:"remedy,omitempty"`
}

// Report is every check that applies to the board.
type Report struct {
	Checks []Check `json:"checks"`
}

// Err names the checks that failed, if any did.
func (r Report) Err() error {
	var failed []string
	for _, c := range r.Checks {
		if c.Status == Fail {
			failed = append(failed, c.Name)
		}
	}
	if failed == nil {
		return nil
	}
	return fmt.Errorf("failed checks: %s", strings.Join(failed, ", "))
}

// Print writes the report for a person.
func (r Report) Print(w io.Writer) {
	for _, c := range r.Checks {
		fmt.Fprintf(w, "%-5s %-11s %s\n", c.Status, c.Name, c.Detail)
		if c.Remedy != "" {
			fmt.Fprintf(w, "%17s remedy: %s\n", "", c.Remedy)
		}
	}
}
