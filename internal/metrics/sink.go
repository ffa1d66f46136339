package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/viewlog/viewlog/internal/latency"
)

// A sink takes metrics whose names lack their prefix.
type sink chan<- prometheus.Metric

func describe(name, help string, labels prometheus.Labels) *prometheus.Desc {
	return prometheus.NewDesc("viewlog_"+name, help, nil, labels)
}

func (out sink) value(kind prometheus.ValueType, name, help string, v float64, labels prometheus.Labels) {
	out <- prometheus.MustNewConstMetric(describe(name, help, labels), kind, v)
}

func (out sink) gauge(name, help string, v float64) {
	out.value(prometheus.GaugeValue, name, help, v, nil)
}

func (out sink) count(name, help string, n int) { out.gauge(name, help, float64(n)) }

func (out sink) counter(name, help string, n uint64) {
	out.value(prometheus.CounterValue, name, help, float64(n), nil)
}

func (out sink) histogram(name, help string, h latency.Histogram, labels prometheus.Labels) {
	buckets := make(map[float64]uint64, len(latency.Bounds))
	var within uint64
	for i, bound := range latency.Bounds {
		within += h.Buckets[i]
		buckets[bound.Seconds()] = within
	}
	out <- prometheus.MustNewConstHistogram(describe(name, help, labels), h.Count(), float64(h.Micros)/1e6, buckets)
}

func flag(set bool) float64 {
	if set {
		return 1
	}
	return 0
}
