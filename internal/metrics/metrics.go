// Package metrics serves a broker's numbers and its cluster's in Prometheus's text
// format. Nothing here runs between scrapes: the rest of the broker keeps plain
// counters, and a scrape reads them.
package metrics

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"sync"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/common/expfmt"
	"golang.org/x/sync/singleflight"

	"github.com/viewlog/viewlog/internal/kafkaapi"
	"github.com/viewlog/viewlog/internal/node"
)

// Source is the broker that an Exporter reports on.
type Source struct {
	// Alive ends with the broker, and so do scrapes.
	Alive context.Context
	// Visit runs fn on the node's loop and waits for it. After an error fn may still run.
	Visit   func(ctx context.Context, fn func(*node.Node)) error
	Traffic func() kafkaapi.Traffic
	// FreeBytes measures the data directory's disk.
	FreeBytes func() (int64, error)
	// Listener names the Kafka listener whose addresses are reported.
	Listener string
	// Dial connects to the Kafka API of any broker, with all rights.
	Dial func(ctx context.Context, broker int32) (net.Conn, error)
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

// ClusterMetrics returns the page of the whole cluster, under kafka_exporter's names.
func (e *Exporter) ClusterMetrics() ([]byte, error) { return e.share("cluster", e.clusterPage) }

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

// inSteps calls step on the loop until it reports that it is done. Other work runs in between.
func (s Source) inSteps(ctx context.Context, step func(*node.Node) (done bool)) error {
	for done := false; !done; {
		if err := s.Visit(ctx, func(n *node.Node) { done = step(n) }); err != nil {
			return err
		}
	}
	return nil
}
