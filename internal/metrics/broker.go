package metrics

import (
	"context"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/kafkaapi"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/segment"
)

// censusTimeout leaves time to serve the rest within Prometheus's ten seconds.
const censusTimeout = 5 * time.Second

// serverFaults are shown from zero for Produce and Fetch, because rate() misses
// the increase with which a series first appears.
var serverFaults = []protocol.ErrorCode{
	protocol.UnknownServerError, errcode.RequestTimedOut, errcode.KafkaStorageError, errcode.NotEnoughReplicas, errcode.NotEnoughReplicasAfterAppend,
}

type brokerCollector struct{ Source }

// Describe sends nothing, since what is served depends on the broker's phase.
func (brokerCollector) Describe(chan<- *prometheus.Desc) {}

func (b brokerCollector) Collect(ch chan<- prometheus.Metric) {
	out := sink(ch)
	out.traffic(b.Traffic())
	if b.HTTP != nil {
		out.http(b.HTTP())
	}
	if free, err := b.FreeBytes(); err == nil {
		out.gauge("disk_free_bytes", "Free space on the data directory's disk, besides the reserve.", float64(free))
	}

	// A broker that is recovering or stuck still serves the above.
	ctx, cancel := context.WithTimeout(b.Alive, censusTimeout)
	defer cancel()
	var c node.Census
	counted := b.InSteps(ctx, func(n *node.Node) bool { return n.Count(&c) }) == nil
	out.gauge("ready", "1 if the broker has joined its cluster and serves clients.", flag(counted && c.Ready))
	if counted {
		out.cluster(&c)
		out.replicas(&c)
		out.storage(&c)
	}
}

func (out sink) traffic(t kafkaapi.Traffic) {
	for _, a := range t.APIs {
		if a.Name == "Produce" || a.Name == "Fetch" {
			for _, code := range serverFaults {
				a.Errors[code] += 0
			}
		} else if a.Latency.Count() == 0 {
			continue
		}
		api := prometheus.Labels{"api": a.Name}
		out.value(prometheus.CounterValue, "requests_total", "Kafka requests served.", float64(a.Latency.Count()), api)
		out.histogram("request_duration_seconds", "Time from a Kafka request's first bytes until its reply is ready.", a.Latency, api)
		for _, code := range slices.Sorted(maps.Keys(a.Errors)) {
			out.value(prometheus.CounterValue, "request_errors_total", "Kafka replies that held an error code.", float64(a.Errors[code]),
				prometheus.Labels{"api": a.Name, "code": code.String()})
		}
	}
	out.counter("received_bytes_total", "Bytes of Kafka requests.", t.ReceivedBytes)
	out.counter("sent_bytes_total", "Bytes of Kafka replies.", t.SentBytes)
	out.count("connections", "Open Kafka connections.", t.Connections)
	out.count("connections_limit", "The most Kafka connections that are let in.", t.MaxConnections)
	out.counter("connections_accepted_total", "Kafka connections let in.", t.Accepted)
	out.counter("connections_refused_total", "Kafka connections refused at the limit.", t.Refused)
	out.gauge("request_memory_bytes", "Memory held for requests and replies.", float64(t.MemoryBytes))
	out.gauge("request_memory_limit_bytes", "The budget of memory for requests and replies.", float64(t.MaxMemoryBytes))
}

func (out sink) http(t HTTPTraffic) {
	// These are shown from zero, as serverFaults are.
	requests := map[int]uint64{200: 0, 429: 0, 500: 0, 503: 0}
	maps.Copy(requests, t.Requests)
	for status, n := range requests {
		out.value(prometheus.CounterValue, "http_requests_total", "HTTP requests answered.", float64(n), prometheus.Labels{"status": strconv.Itoa(status)})
	}
	out.counter("http_produced_records_total", "Records stored for requests to this broker's HTTP port.", t.Records)
}

func (out sink) cluster(c *node.Census) {
	out.count("broker_id", "This broker's id.", int(c.ID))
	out.count("brokers", "Brokers registered in the cluster.", c.Brokers)
	out.count("brokers_down", "Registered brokers that neither this one nor its peers hear.", c.BrokersDown)
	out.gauge("metadata_has_primary", "1 if this broker knows a live primary of the cluster's metadata.", flag(c.Controller >= 0))
	out.count("topics", "Topics in the cluster.", c.Topics)
	out.count("partitions", "Partitions in the cluster.", c.Partitions)
	out.count("offline_partitions", "Partitions in the cluster for which this broker knows no live primary.", c.OfflinePartitions)
}

func (out sink) replicas(c *node.Census) {
	out.count("replicas", "Replicas on this broker.", c.Replicas)
	out.count("offline_replicas", "Replicas on this broker whose partition has no primary.", c.OfflineReplicas)
	out.count("recovering_replicas", "Replicas on this broker that must catch up before they vote.", c.RecoveringReplicas)
	out.count("primaries", "Partitions that this broker leads.", c.Primaries)
	out.count("under_replicated_partitions", "Partitions that this broker leads with fewer replicas in sync than assigned.", c.UnderReplicated)
	out.counter("view_changes_total", "Times that this broker took over as a partition's primary.", c.ViewChanges)
	out.histogram("commit_duration_seconds", "Time from a batch's append on the primary until a majority has synced it.", c.Commits, nil)
	out.count("open_transactions", "Transactions open in the partitions that this broker leads, once for each partition.", c.OpenTransactions)
	out.gauge("oldest_open_transaction_seconds", "Age of the oldest of those transactions, or 0.", c.OldestTransaction.Seconds())
	out.count("idempotency_keys", "Claims and batch keys that this broker's replicas remember for Idempotency-Key.", c.Keys)
	out.count("idempotency_keys_limit", "The most of those that are remembered.", c.MaxKeys)
	out.count("groups", "Consumer groups that this broker coordinates.", c.Groups)
	out.count("group_members", "Members of those groups.", c.GroupMembers)
}

func (out sink) storage(c *node.Census) {
	out.histogram("sync_duration_seconds", "Time to write and sync one round of the journal.", c.Syncs, nil)
	out.counter("appended_records_total", "Records that this broker appended as a primary.", c.Records)
	out.counter("appended_batch_bytes_total", "Bytes of those records' batches.", c.BatchBytes)
	out.counter("appended_block_bytes_total", "Bytes of the blocks that store those batches.", c.BlockBytes)
	out.gauge("log_bytes", "Size of this broker's replicas.", float64(c.LogBytes))
	out.gauge("disk_reserve_bytes", "Size of the reserve for a full disk.", float64(c.ReserveBytes))
	out.gauge("disk_full", "1 if the reserve has been given up and records are refused.", flag(c.Space != segment.SpaceOK))
	out.gauge("disk_reserve_exhausted", "1 if the reserve is nearly used up too.", flag(c.Space == segment.SpaceExhausted))
	out.gauge("disk_stalled", "1 if a write has waited five seconds for its sync.", flag(c.DiskStalled))
	out.counter("damaged_blocks_total", "Damaged blocks found.", c.DamageFound)
	out.counter("repairs_total", "Damaged blocks mended or replaced.", c.Repaired)
	out.counter("repair_failures_total", "Damaged blocks for which every other replica was asked in vain.", c.RepairsFailed)
	out.count("repairs_pending", "Damaged blocks that wait for a good copy.", c.Repairs)
}
