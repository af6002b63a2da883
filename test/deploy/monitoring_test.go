package deploy_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/url"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"github.com/orbitd/orbitd/internal/testkit/testenv"
)

type alert struct {
	Alert, Expr         string
	Labels, Annotations map[string]string
}

func alerts(t *testing.T) (all []alert) {
	var file struct{ Groups []struct{ Rules []alert } }
	require.NoError(t, yaml.Unmarshal([]byte(shipped(t, "deploy/prometheus/alerts.yml")), &file))
	for _, group := range file.Groups {
		all = append(all, group.Rules...)
	}
	require.NotEmpty(t, all)
	return all
}

type target struct{ Expr, LegendFormat string }

// targets returns the dashboard's queries, with its variables filled in as Grafana would.
func targets(t *testing.T) (all []target) {
	text := strings.NewReplacer("$satellite", "sat-.*", "$__rate_interval", "5m", "$__range", "1h").Replace(shipped(t, "deploy/grafana/orbitd.json"))
	var dashboard struct{ Panels []struct{ Targets []target } }
	require.NoError(t, json.Unmarshal([]byte(text), &dashboard))
	for _, panel := range dashboard.Panels {
		all = append(all, panel.Targets...)
	}
	require.Len(t, all, strings.Count(text, `"expr"`), "some queries are out of this test's sight")
	return all
}

// table returns the rows of docs/monitoring.md's table under a heading, by their first cell.
func table(t *testing.T, heading string) map[string][]string {
	_, section, found := strings.Cut(shipped(t, "docs/monitoring.md"), "\n## "+heading+"\n")
	require.True(t, found, heading)
	section, _, _ = strings.Cut(section, "\n## ")
	rows := map[string][]string{}
	for _, row := range regexp.MustCompile("(?m)^\\| `(\\w+)` \\|(.*)\\|$").FindAllStringSubmatch(section, -1) {
		for cell := range strings.SplitSeq(row[2], "|") {
			rows[row[1]] = append(rows[row[1]], strings.TrimSpace(cell))
		}
	}
	return rows
}

func TestAlertsPassPromtool(t *testing.T) {
	t.Parallel()
	dir := testenv.Checkout("deploy", "prometheus")
	run(t, "promtool", "check", "config", "--lint-fatal", dir+"/prometheus.yml")
	run(t, "promtool", "test", "rules", dir+"/alerts_test.yml")
}

func TestEveryAlertIsTestedAndListed(t *testing.T) {
	tests, listed := shipped(t, "deploy/prometheus/alerts_test.yml"), table(t, "Alerts")
	for _, a := range alerts(t) {
		assert.Regexp(t, `alertname(="|: )`+a.Alert+`\b`, tests)
		assert.Contains(t, listed[a.Alert], a.Labels["severity"], "%s in docs/monitoring.md", a.Alert)
	}
	assert.Len(t, listed, len(alerts(t)))
}

func TestLiveMetrics(t *testing.T) {
	t.Parallel()
	promtool := testenv.Tool(t, "promtool")
	daemons, prometheus := fly(t)

	t.Run("every panel has data", func(t *testing.T) {
		queries := targets(t)
		eventually(t, func(c *assert.CollectT) {
			for _, q := range queries {
				var data struct{ Result []any }
				require.NoError(c, prometheus.ask("query?query="+url.QueryEscape(q.Expr), &data))
				require.NotEmpty(c, data.Result, q.Expr)
			}
		})
	})

	t.Run("promtool finds no fault", func(t *testing.T) {
		for _, address := range daemons {
			text, err := get("http://" + address + "/metrics")
			require.NoError(t, err)
			require.Contains(t, text, "orbitd_queue_depth{")
			cmd := exec.Command(promtool, "check", "metrics")
			cmd.Stdin = strings.NewReader(text)
			_, err = output(cmd)
			assert.NoError(t, err)
		}
	})

	var series []map[string]string
	require.NoError(t, prometheus.ask("series?match[]="+url.QueryEscape(`{job="orbitd"}`), &series))
	live := catalogue{}
	for _, s := range series {
		live.add(s)
	}

	t.Run("queries name only what exists", func(t *testing.T) {
		for _, q := range targets(t) {
			assert.Empty(t, live.unknown(q.Expr, q.LegendFormat), q.Expr)
		}
		for _, a := range alerts(t) {
			assert.Empty(t, live.unknown(a.Expr, fmt.Sprint(a.Annotations)), a.Alert)
			assert.NoError(t, prometheus.ask("query?query="+url.QueryEscape(a.Expr), new(any)), a.Alert)
		}
	})

	t.Run("the manual lists each", func(t *testing.T) {
		var families map[string][]struct{ Type string }
		require.NoError(t, prometheus.ask("metadata", &families))
		served, listed := map[string]string{}, map[string]string{}
		for name, family := range families {
			if strings.HasPrefix(name, "orbitd_") {
				labels := slices.DeleteFunc(slices.Sorted(maps.Keys(live[name])), isTargets)
				if family[0].Type == "histogram" {
					labels = slices.DeleteFunc(slices.Sorted(maps.Keys(live[name+"_sum"])), isTargets)
				}
				served[name] = family[0].Type + ": " + strings.Join(labels, ", ")
			}
		}
		for name, cells := range table(t, "Metrics") {
			listed[name] = cells[0] + ": " + cells[1]
		}
		assert.Equal(t, served, listed, "docs/monitoring.md is the actual")
	})
}

// isTargets reports whether a label comes from Prometheus and not from the daemon.
func isTargets(label string) bool {
	return label == "__name__" || label == "job" || label == "instance"
}
