package main

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/ground/doctor"
)

func TestDoctorReportsAndThenFails(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("DOCKER_HOST", "unix://"+dir+"/none")
	stdout, stderr, code := orbitd(t, "", "doctor", "--json", "--config", dir+"/absent.yaml")
	assert.Equal(t, 1, code)
	assert.Contains(t, stderr, "failed checks: config, engine")
	var report doctor.Report
	require.NoError(t, json.Unmarshal([]byte(stdout), &report))
	assert.Contains(t, report.Checks[0].Detail, "absent.yaml")
}
