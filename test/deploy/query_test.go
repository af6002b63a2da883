package deploy_test

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

// catalogue has each metric's labels, and each label's values.
type catalogue map[string]map[string][]string

func (c catalogue) add(series map[string]string) {
	name := series["__name__"]
	if c[name] == nil {
		c[name] = map[string][]string{}
	}
	for label, value := range series {
		c[name][label] = append(c[name][label], value)
	}
}

// These take apart only what promtool has found to be PromQL, and take any word that they do not
// know for a metric.
var (
	matcher  = regexp.MustCompile(`(\w+)\s*(=~|!~|!=|=)\s*"([^"]*)"`)
	grouping = regexp.MustCompile(`\b(?:by|without|on|ignoring|group_left|group_right)\s*\(([^)]*)\)`)
	syntax   = regexp.MustCompile(`\[[^\]]*\]|\b(?:sum|max|min|avg|count|and|or|unless|bool|offset)\b|\w+\(`)
	selector = regexp.MustCompile(`\b([a-zA-Z_]\w*)(\{[^}]*\})?`)
	word     = regexp.MustCompile(`\w+`)
	// Grafana's {{label}} and an alert's {{ $labels.label }}.
	shown = regexp.MustCompile(`\{\{\s*(?:\$labels\.)?(\w+)\s*\}\}`)
)

// unknown lists the metrics, labels and values that a query or its caption names in vain.
func (c catalogue) unknown(query, caption string) (faults []string) {
	have := map[string]bool{}
	bare := syntax.ReplaceAllString(grouping.ReplaceAllString(query, " "), " ")
	for _, s := range selector.FindAllStringSubmatch(bare, -1) {
		labels, exists := c[s[1]]
		if !exists {
			faults = append(faults, s[1])
			continue
		}
		for label := range labels {
			have[label] = true
		}
		for _, m := range matcher.FindAllStringSubmatch(s[2], -1) {
			for value := range strings.SplitSeq(m[3], "|") {
				if !slices.ContainsFunc(labels[m[1]], regexp.MustCompile("^"+value+"$").MatchString) {
					faults = append(faults, fmt.Sprintf("%s{%s=%s}", s[1], m[1], value))
				}
			}
		}
	}
	for _, list := range append(grouping.FindAllStringSubmatch(query, -1), shown.FindAllStringSubmatch(caption, -1)...) {
		for _, label := range word.FindAllString(list[1], -1) {
			if !have[label] {
				faults = append(faults, "label "+label)
			}
		}
	}
	return faults
}

func TestUnknownNamesAreCaught(t *testing.T) {
	c := catalogue{}
	c.add(map[string]string{"__name__": "tiles_total", "outcome": "shed"})
	for query, want := range map[string][]string{
		`60 * sum by (outcome) (rate(tiles_total{outcome="shed"}[5m] offset 5m)) > 0.1`: nil,
		`tiles_total / rate(tile_total[5m])`:                                            {"tile_total"},
		`tiles_total{result="shed"}`:                                                    {"tiles_total{result=shed}"},
		`tiles_total{outcome!~"shed|lost"}`:                                             {"tiles_total{outcome=lost}"},
		`sum by (outcome, side) (tiles_total)`:                                          {"label side"},
	} {
		assert.Equal(t, want, c.unknown(query, "{{outcome}}"), query)
	}
	assert.Equal(t, []string{"label side", "label code"}, c.unknown("tiles_total", "{{side}} {{ $labels.code }} {{ $value }}"))
}
