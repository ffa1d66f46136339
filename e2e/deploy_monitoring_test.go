//go:build unix

package e2e

import (
	"encoding/json"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kmsg"
	"go.yaml.in/yaml/v3"

	"github.com/viewlog/viewlog/e2e/cluster"
)

type alertRule struct {
	Alert, Expr string
	Annotations struct{ Summary, Runbook string }
}

func alertRules(t *testing.T) []alertRule {
	t.Helper()
	var file struct{ Groups []struct{ Rules []alertRule } }
	storageCheck(t, yaml.Unmarshal([]byte(deployFile(t, "alerts.yaml")), &file))
	return file.Groups[0].Rules
}

func dashboardQueries(t *testing.T) (queries []string) {
	t.Helper()
	var dashboard struct {
		Panels     []struct{ Targets []struct{ Expr string } }
		Templating struct {
			List []struct{ Type, Query string }
		}
	}
	storageCheck(t, json.Unmarshal([]byte(deployFile(t, "dashboard.json")), &dashboard))
	for _, p := range dashboard.Panels {
		for _, target := range p.Targets {
			queries = append(queries, target.Expr)
		}
	}
	for _, variable := range dashboard.Templating.List {
		if variable.Type == "query" {
			queries = append(queries, variable.Query)
		}
	}
	return queries
}

func monitoringPage(t *testing.T) string { return string(storageRead(t, "../docs/monitoring.md")) }

var (
	// promNoise is strings, ranges, and the names of functions.
	promNoise   = regexp.MustCompile(`"(\\.|[^"\\])*"|\[[^]]*]|\w+\(`)
	promName    = regexp.MustCompile(`\b[a-zA-Z_]\w*`)
	promMatcher = regexp.MustCompile(`\b(?:api|code)[=!]~?"([^"]*)"`)
	// promGiven is PromQL's words, and what Prometheus adds to a scrape.
	promGiven = strings.Fields("and or unless by on sum min max up job instance")
)

func TestAlertsDashboardAndDocsNameWhatIsServed(t *testing.T) {
	t.Parallel()
	if runtime.GOOS != "linux" {
		t.Skip("the process collector differs by system")
	}
	kafkaBubble(t, 1, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaTopic(t, c, "t", 1)
		commitOffsets(t, c, "g", "t", 0)
		// An API is shown once it has been used.
		kafkaAsk[kmsg.Response](k, &kmsg.JoinGroupRequest{})
		kafkaAsk[kmsg.Response](k, &kmsg.SyncGroupRequest{})
		served := map[string]bool{} // the names of metrics and labels, and the labels' values
		docs := monitoringPage(t)
		for _, path := range []string{"/metrics", "/metrics/cluster"} {
			for series := range scrape(t, c, 1, path) {
				words := promName.FindAllString(series, -1)
				for _, word := range words {
					served[word] = true
				}
				family := regexp.MustCompile(`(_seconds)_(bucket|sum|count)$`).ReplaceAllString(words[0], "$1")
				if !strings.HasPrefix(family, "go_") && !strings.HasPrefix(family, "process_") && !strings.Contains(docs, "`"+family+"`") {
					t.Errorf("the docs lack %s", family)
				}
			}
		}
		for _, name := range regexp.MustCompile("`((?:viewlog|kafka)_\\w+)`").FindAllStringSubmatch(docs, -1) {
			if !served[name[1]] && !served[name[1]+"_bucket"] {
				t.Errorf("the docs name %s, which is not served", name[1])
			}
		}

		queries := dashboardQueries(t)
		for _, rule := range alertRules(t) {
			queries = append(queries, rule.Expr)
		}
		for _, query := range queries {
			names := promName.FindAllString(promNoise.ReplaceAllString(query, " "), -1)
			if len(names) == 0 {
				t.Errorf("%q names no metric", query)
			}
			for _, matcher := range promMatcher.FindAllStringSubmatch(query, -1) {
				names = append(names, strings.Split(matcher[1], "|")...)
			}
			for _, name := range names {
				if !served[name] && !slices.Contains(promGiven, name) {
					t.Errorf("%s is not served, but named in %s", name, query)
				}
			}
		}
	})
}

func TestEachAlertHasARunbook(t *testing.T) {
	t.Parallel()
	var alerts, runbooks []string
	for _, rule := range alertRules(t) {
		alerts = append(alerts, rule.Alert)
		kafkaEqual(t, "link", rule.Annotations.Runbook, "docs/monitoring.md#"+strings.ToLower(rule.Alert))
	}
	for _, section := range regexp.MustCompile(`(?m)^### (Viewlog\w+)\n\n[^#]`).FindAllStringSubmatch(monitoringPage(t), -1) {
		runbooks = append(runbooks, section[1])
	}
	kafkaEqual(t, "runbooks", runbooks, alerts)
}
