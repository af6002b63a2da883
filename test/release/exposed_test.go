//go:build long

package release

import (
	"encoding/json"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/lab/constellation"
)

// byChance matches the status fields that come and go with the machine's load, so that two daemons
// need not both show them. TestEveryStatusFieldOfEachReleaseIsDeclared covers them.
var byChance = regexp.MustCompile(`\.(health|age_seconds|error|reason|held_for|gpu_overruns|gpu_lent_seconds)\b`)

// exposed returns the names that a dashboard or a script could rely on: a satellite's metrics with
// their types and labels, and the fields of its status, both as sent and as a build's command prints it.
func (l *line) exposed(b build, s *constellation.Satellite) []string {
	sent, err := s.Call(l.Context(), api.MethodStatus, []byte("{}"))
	require.NoError(l, err)
	names := l.metricNames(s)
	for source, text := range map[string][]byte{"sent ": sent, "printed ": l.command(b, s, "status --json")} {
		var status any
		require.NoError(l, json.Unmarshal(text, &status))
		names = append(names, slices.DeleteFunc(jsonFields(source, status), byChance.MatchString)...)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// jsonFields returns the path of every field in a JSON value, such as ".satellites.name".
func jsonFields(prefix string, value any) (paths []string) {
	switch value := value.(type) {
	case []any:
		for _, element := range value {
			paths = append(paths, jsonFields(prefix, element)...)
		}
	case map[string]any:
		for name, field := range value {
			paths = append(paths, prefix+"."+name)
			paths = append(paths, jsonFields(prefix+"."+name, field)...)
		}
	}
	return paths
}

var metricLabel = regexp.MustCompile(`[{,](\w+)="`)

// metricNames returns each metric with its type, as "orbitd_link_up gauge", and with each of its
// labels, as "orbitd_link_up{side}".
func (l *line) metricNames(s *constellation.Satellite) (names []string) {
	client := http.Client{Timeout: patience, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Get("http://" + s.Config.Metrics + "/metrics")
	require.NoError(l, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	require.NoError(l, err)
	for row := range strings.Lines(string(text)) {
		if nameAndType, ok := strings.CutPrefix(row, "# TYPE "); ok {
			names = append(names, strings.TrimSpace(nameAndType))
		} else if name, _, ok := strings.Cut(row, "{"); ok && !strings.HasPrefix(row, "#") {
			for _, label := range metricLabel.FindAllStringSubmatch(row, -1) {
				names = append(names, name+"{"+label[1]+"}")
			}
		}
	}
	return names
}
