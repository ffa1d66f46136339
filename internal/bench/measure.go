package bench

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
)

// Result is what a run measured, after its warm-up.
type Result struct {
	Config  Config  `json:"config"`
	Seconds float64 `json:"seconds"`
	// Written counts what was acknowledged, and Read what was fetched and checked, in those seconds.
	Written *Throughput `json:"written,omitempty"`
	Read    *Throughput `json:"read,omitempty"`

	TransactionsPerSecond float64 `json:"transactions_per_second,omitempty"`
	// Acknowledged runs from when a batch was due, or without a rate from when a request was sent, or from a transaction's start.
	Acknowledged *Latency `json:"acknowledged_ms,omitempty"`
	// EndToEnd runs from when a batch was due until it was fetched. It needs a rate.
	EndToEnd *Latency `json:"end_to_end_ms,omitempty"`

	ClientCPUSeconds float64 `json:"client_cpu_seconds"`
	// Retries counts the times that a producer or the reader had to connect anew.
	Retries int64 `json:"retries"`
	// TotalRecords were written, and VerifiedRecords read back, in the whole run.
	TotalRecords    int64 `json:"total_records"`
	VerifiedRecords int64 `json:"verified_records"`
}

// Throughput counts the bytes of values. A MB is a million.
type Throughput struct {
	Records          int64   `json:"records"`
	Bytes            int64   `json:"bytes"`
	RecordsPerSecond float64 `json:"records_per_second"`
	MBPerSecond      float64 `json:"mb_per_second"`
}

// Latency is in milliseconds.
type Latency struct {
	Samples int64   `json:"samples"`
	P50     float64 `json:"p50"`
	P90     float64 `json:"p90"`
	P99     float64 `json:"p99"`
	P999    float64 `json:"p99.9"`
	Max     float64 `json:"max"`
}

// A window is the measured stretch, in time since the run's start. Each edge is never until it is reached.
type window struct{ from, to atomic.Int64 }

func (w *window) end() time.Duration { return time.Duration(w.to.Load()) }

// A tally counts batches.
type tally struct{ batches, last atomic.Int64 }

func (t *tally) add(batches int, now time.Duration) {
	if batches > 0 {
		t.batches.Add(int64(batches))
		t.last.Store(int64(now))
	}
}

const longestLatency = time.Hour

// latencies holds microseconds to three digits.
type latencies struct {
	mu        sync.Mutex
	histogram *hdrhistogram.Histogram
}

// record counts what began within the window, however late it ends.
func (l *latencies) record(w *window, began, ended time.Duration) {
	if int64(began) < w.from.Load() || began >= w.end() {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.histogram == nil {
		l.histogram = hdrhistogram.New(1, longestLatency.Microseconds(), 3)
	}
	_ = l.histogram.RecordValue(min(max(ended-began, 0), longestLatency).Microseconds()) // it is in range
}

// summary is nil without samples.
func (l *latencies) summary() *Latency {
	h := l.histogram
	if h == nil {
		return nil
	}
	at := func(percentile float64) float64 { return float64(h.ValueAtPercentile(percentile)) / 1000 }
	return &Latency{h.TotalCount(), at(50), at(90), at(99), at(99.9), float64(h.Max()) / 1000}
}

// A sample is the counters at an edge of the window.
type sample struct {
	at, cpu     time.Duration
	acked, read int64
}

func (r *run) sample() sample {
	return sample{r.now(), processCPU(), r.acked.batches.Load(), r.read.batches.Load()}
}

func (r *run) result(from, to sample) *Result {
	records := int64(r.pool.records)
	res := &Result{
		Config: *r.cfg, Seconds: (to.at - from.at).Seconds(), ClientCPUSeconds: (to.cpu - from.cpu).Seconds(),
		Acknowledged: r.ackLatency.summary(), EndToEnd: r.endToEnd.summary(), Retries: r.retries.Load(),
		TotalRecords: r.acked.batches.Load() * records, VerifiedRecords: r.read.batches.Load() * records,
	}
	throughput := func(batches int64) *Throughput {
		n, bytes := batches*records, batches*r.batchValueBytes()
		return &Throughput{n, bytes, float64(n) / res.Seconds, float64(bytes) / 1e6 / res.Seconds}
	}
	if r.cfg.Mode != CatchUp {
		res.Written = throughput(to.acked - from.acked)
	}
	if r.cfg.Mode == CatchUp || r.cfg.Mode == EndToEnd {
		res.Read = throughput(to.read - from.read)
	}
	if r.cfg.Mode == Transactions {
		res.TransactionsPerSecond = float64(to.acked-from.acked) / float64(r.cfg.TxnPartitions) / res.Seconds
	}
	return res
}
