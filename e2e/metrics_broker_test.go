package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/internal/memfs"
	"github.com/viewlog/viewlog/segment"
)

func TestMetricsCountRequestsAndRecords(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 1, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaTopic(t, c, "t", 1)
		batch := kafkaBatch(strings.Repeat("viewlog ", 1000), "b")
		wait := kafkaFetchRequest("t", 2)
		wait.MaxWaitMillis = 2000
		var received, sent int
		for _, req := range []kmsg.Request{kafkaProduceRequest("t", 0, batch), kafkaProduceRequest("t", 7, batch), kafkaFetchRequest("t", 9), wait, kafkaMetadataRequest("no/name")} {
			received += len(kmsg.NewRequestFormatter().AppendRequest(nil, req, 0))
			sent += 4 + 4 + 1 + len(kafkaAsk[kmsg.Response](k, req).AppendTo(nil))
		}
		got := scrape(t, c, 1, "/metrics")
		got.require(t, samples{
			`viewlog_requests_total{api="Produce"}`: 2, `viewlog_requests_total{api="Fetch"}`: 2, `viewlog_requests_total{api="JoinGroup"}`: absent,
			`viewlog_request_errors_total{api="Produce",code="UNKNOWN_TOPIC_OR_PARTITION"}`: 1,
			`viewlog_request_errors_total{api="Produce",code="KAFKA_STORAGE_ERROR"}`:        0,
			`viewlog_request_errors_total{api="Fetch",code="OFFSET_OUT_OF_RANGE"}`:          1,
			`viewlog_request_errors_total{api="Metadata",code="INVALID_TOPIC_EXCEPTION"}`:   1,
			`viewlog_request_duration_seconds_bucket{api="Fetch",le="1"}`:                   1,
			`viewlog_request_duration_seconds_bucket{api="Fetch",le="2.5"}`:                 2,
			`viewlog_request_duration_seconds_sum{api="Fetch"}`:                             2,
			"viewlog_received_bytes_total":                                                  float64(received), "viewlog_sent_bytes_total": float64(sent),
			"viewlog_connections": 1, "viewlog_ready": 1, "viewlog_view_changes_total": 0, "viewlog_primaries": 2,
		})

		k.store("t", 0, batch)
		synctest.Wait()
		after := scrape(t, c, 1, "/metrics")
		rise := func(series string) float64 { return after[series] - got[series] }
		kafkaEqual(t, "records", rise("viewlog_appended_records_total"), 2)
		kafkaEqual(t, "batch bytes", rise("viewlog_appended_batch_bytes_total"), float64(len(batch)))
		kafkaEqual(t, "block bytes", rise("viewlog_appended_block_bytes_total"), rise("viewlog_log_bytes"))
		kafkaEqual(t, "commits", rise("viewlog_commit_duration_seconds_count"), 1)
		if rise("viewlog_log_bytes") > float64(len(batch)/10) || rise("viewlog_sync_duration_seconds_count") < 1 || after["go_goroutines"] == 0 {
			t.Errorf("no compression, sync or Go collector shows in %v", after)
		}
	})
}

func TestMetricsFollowFailures(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		c.CreateTopic("safe", 3, 3)
		c.CreateTopic("lone", 3, 1)
		awaitMetric(t, c, "viewlog_under_replicated_partitions", 0, 1, 2, 3)
		changes, led := metricTotal(t, c, "viewlog_view_changes_total", 1, 2), metricTotal(t, c, "viewlog_primaries", 3)

		c.Crash(3)
		// The three safe partitions and the metadata go on, and one lone partition does not.
		awaitMetric(t, c, "viewlog_under_replicated_partitions", 4, 1, 2)
		scrape(t, c, 1, "/metrics").require(t, samples{
			"viewlog_brokers": 3, "viewlog_brokers_down": 1, "viewlog_partitions": 6, "viewlog_offline_partitions": 1,
			"viewlog_replicas": 5, "viewlog_offline_replicas": 0, "viewlog_metadata_has_primary": 1,
		})
		kafkaEqual(t, "view changes", metricTotal(t, c, "viewlog_view_changes_total", 1, 2)-changes, led-1)

		c.Crash(2)
		awaitMetric(t, c, "viewlog_offline_replicas", 4, 1)
		scrape(t, c, 1, "/metrics").require(t, samples{"viewlog_offline_partitions": 5, "viewlog_metadata_has_primary": 0})

		// The lone partition of a wiped broker has nobody to recover from.
		c.Restart(2)
		c.Wipe(3)
		c.Restart(3)
		awaitMetric(t, c, "viewlog_replicas", 5, 3)
		awaitMetric(t, c, "viewlog_under_replicated_partitions", 0, 1, 2, 3)
		awaitMetric(t, c, "viewlog_recovering_replicas", 1, 1, 2, 3)
	})
}

func TestMetricsDateTheOldestOpenTransaction(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 1, func(t *testing.T, c *cluster.Cluster) {
		c.CreateTopic("t", 1, 1)
		begin := func(id string) *kgo.Client {
			client := kafkaKgo(t, c, kgo.Dialer(c.Dial), kgo.TransactionalID(id), kgo.TransactionTimeout(10*time.Minute), kgo.DefaultProduceTopic("t"), kgo.ProducerLinger(0))
			storageCheck(t, client.BeginTransaction())
			return client
		}
		write := func(client *kgo.Client) {
			storageCheck(t, client.ProduceSync(t.Context(), kgo.StringRecord("v")).FirstErr())
		}
		require := func(open, age float64) {
			t.Helper()
			got := scrape(t, c, 1, "/metrics")
			kafkaEqual(t, "open", got["viewlog_open_transactions"], open)
			kafkaEqual(t, "age", int(got["viewlog_oldest_open_transaction_seconds"]), int(age))
		}
		older, newer := begin("older"), begin("newer")
		// It outlasts the five batches that a partition remembers.
		for range 8 {
			write(older)
			time.Sleep(time.Second)
		}
		write(newer)
		time.Sleep(2 * time.Second)
		require(2, 10)
		for i, client := range []*kgo.Client{older, newer} {
			storageCheck(t, client.EndTransaction(t.Context(), kgo.TryCommit))
			awaitMetric(t, c, "viewlog_open_transactions", float64(1-i), 1)
			require(float64(1-i), float64(2-2*i))
		}
	})
}

func TestMetricsCountIdempotencyKeys(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 1, func(t *testing.T, c *cluster.Cluster) {
		c.CreateTopic("t", 1, 1)
		req, err := http.NewRequestWithContext(t.Context(), http.MethodPost, "http://"+c.HTTPAddr(1)+"/topics/t", strings.NewReader("[1]"))
		storageCheck(t, err)
		req.Header = http.Header{"Content-Type": {"application/json"}, "Idempotency-Key": {"k"}}
		resp, err := (&http.Transport{DialContext: c.Dial, DisableKeepAlives: true}).RoundTrip(req)
		storageCheck(t, err)
		storageCheck(t, resp.Body.Close())
		// The request's claim, and the key of its one batch.
		scrape(t, c, 1, "/metrics").require(t, samples{"viewlog_idempotency_keys": 2, "viewlog_idempotency_keys_limit": 1e6})
	})
}

func TestMetricsCountRepairs(t *testing.T) {
	t.Parallel()
	damageBubble(t, cluster.Options{}, func(t *testing.T, s *storage) {
		s.offline(func() {
			storageFlip(t, s.files(1, "*.seg")[0], storageWithin(s.sent[3]))
			for _, id := range s.IDs() {
				storageFlip(t, s.files(id, "*.seg")[0], storageWithin(s.sent[9]))
			}
		})
		s.verify(1)
		scrape(t, s.Cluster, 1, "/metrics").require(t, samples{
			"viewlog_damaged_blocks_total": 2, "viewlog_repairs_total": 1, "viewlog_repair_failures_total": 1, "viewlog_repairs_pending": 1,
		})
	})
}

func TestMetricsShowAFullDisk(t *testing.T) {
	t.Parallel()
	disk := memfs.New()
	disk.SetCapacity(64 << 20)
	storageBubble(t, cluster.Options{Brokers: 1, Disk: func(int32) segment.FS { return disk }}, nil, func(t *testing.T, s *storage) {
		synctest.Wait() // for the segment writes that follow a commit
		disk.SetCapacity(disk.Used() + 1<<20)
		scrape(t, s.Cluster, 1, "/metrics").require(t, samples{"viewlog_disk_free_bytes": 1 << 20, "viewlog_disk_reserve_bytes": 4 << 20})
		kafkaEventually(t, "the disk shows as full", func() bool {
			s.conn().produce(kafkaProduceRequest(storageTopic, 0, kafkaBatch(s.noise(storageChunk))))
			return metricTotal(t, s.Cluster, "viewlog_disk_full", 1) == 1
		})
		disk.SetCapacity(0)
		awaitMetric(t, s.Cluster, "viewlog_disk_full", 0, 1)
	})
}

func TestMetricsSeriesDoNotGrowWithPartitions(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		c := cluster.Start(t, cluster.Options{InMemory: true, Disk: memoryDisk})
		before := scrape(t, c, 1, "/metrics")
		for i := range 3 {
			c.CreateTopic(fmt.Sprint("t", i), 700, 1)
		}
		after := scrape(t, c, 1, "/metrics")
		after.require(t, samples{"viewlog_topics": 3, "viewlog_partitions": 2100, "viewlog_replicas": 2101, "viewlog_primaries": 2101})
		kafkaEqual(t, "series", len(after), len(before))
		scrape(t, c, 1, "/metrics/cluster").require(t, samples{`kafka_topic_partition_current_offset{partition="699",topic="t2"}`: 0})
	})
}
