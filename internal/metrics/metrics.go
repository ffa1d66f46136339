// Package metrics serves a broker's numbers and its cluster's in Prometheus's text
// format. Nothing here runs between scrapes: the rest of the broker keeps plain
// counters, and a scrape reads them.
package metrics

import (
	"bytes"
	"fmt"
	"sync"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/common/expfmt"
	"golang.org/x/sync/singleflight"

	"github.com/viewlog/viewlog/internal/auth"
	"github.com/viewlog/viewlog/internal/kafkaapi"
	"github.com/viewlog/viewlog/internal/survey"
)

// Source is the broker that an Exporter reports on.
type Source struct {
	*survey.Surveyor
	Traffic func() kafkaapi.Traffic
	// HTTP may be nil, and then its series are left out.
	HTTP func() HTTPTraffic
	// FreeBytes measures the data directory's disk.
	FreeBytes func() (int64, error)
}

// HTTPTraffic is what a broker's HTTP port has served since its start.
type HTTPTraffic struct {
	// Requests counts the replies by their status.
	Requests map[int]uint64
	// Records counts the records that were stored.
	Records uint64
}

// Exporter makes the pages of one broker. Scrapes that overlap share a page, which
// they must not change.
type Exporter struct {
	source   Source
	registry func() *prometheus.Registry
	scrapes  singleflight.Group
}

// New returns an Exporter. Each has its own registry, since brokers can share a process.
func New(s Source) *Exporter {
	return &Exporter{source: s, registry: sync.OnceValue(func() *prometheus.Registry {
		r := prometheus.NewRegistry()
		r.MustRegister(brokerCollector{s}, collectors.NewGoCollector(), collectors.NewBuildInfoCollector(),
			collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
		return r
	})}
}

// Metrics returns the page of this broker.
func (e *Exporter) Metrics() ([]byte, error) { return e.share("broker", e.brokerPage) }

// ClusterMetricsFor returns the page of the whole cluster, under kafka_exporter's names,
// without the topics and groups that the client may not describe.
func (e *Exporter) ClusterMetricsFor(may auth.Rights) ([]byte, error) {
	whole, err := e.source.Take()
	if err != nil {
		return nil, err
	}
	seen := whole.For(may)
	build := func() ([]byte, error) { return clusterPage(seen), nil }
	if len(seen.Topics) < len(whole.Topics) || len(seen.Groups) < len(whole.Groups) {
		return build()
	}
	return e.share(fmt.Sprintf("cluster %p", whole), build)
}

func (e *Exporter) share(name string, build func() ([]byte, error)) ([]byte, error) {
	page, err, _ := e.scrapes.Do(name, func() (any, error) { return build() })
	return page.([]byte), err
}

func (e *Exporter) brokerPage() ([]byte, error) {
	families, err := e.registry().Gather()
	if err != nil {
		return nil, fmt.Errorf("gather the metrics: %w", err)
	}
	var page bytes.Buffer
	for _, f := range families {
		if _, err := expfmt.MetricFamilyToText(&page, f); err != nil {
			return nil, fmt.Errorf("encode %s: %w", f.GetName(), err)
		}
	}
	return page.Bytes(), nil
}
