package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

// orbitd runs a command line in this process.
func orbitd(t *testing.T, stdin string, args ...string) (stdout, stderr string, code int) {
	t.Helper()
	var out, errs strings.Builder
	code = run(t.Context(), args, strings.NewReader(stdin), &out, &errs)
	return out.String(), errs.String(), code
}

func TestWrongUsageExitsWithTwo(t *testing.T) {
	_, stderr, code := orbitd(t, "", "--no-such-flag")
	assert.Equal(t, 2, code)
	assert.Contains(t, stderr, "--no-such-flag")
}
