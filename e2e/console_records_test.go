package e2e

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/protocol"
)

func TestConsolePagesMeetEveryRecordOnceInOrderOfTime(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		c.CreateTopic("t", 5, 1)
		random, total := rand.New(rand.NewPCG(1, 1)), int64(0)
		for range 60 {
			// The last partition stays empty, and the first has more bytes than a fetch.
			p, records := random.Int32N(4), make([]protocol.Record, 1+random.IntN(9))
			for i := range records {
				records[i], total = protocol.Record{Timestamp: total, Value: fmt.Append(nil, total)}, total+1
				if p == 0 {
					records[i].Key = make([]byte, 40<<10)
				}
			}
			codec := protocol.Codec(p % 4)
			kafkaDial(t, c, c.Leader("t", p)).store("t", p, protocol.BuildBatch(records, protocol.BatchOptions{Codec: codec}))
		}
		for _, forward := range []bool{true, false} {
			all := consoleWalk(t, c, "t", forward)
			kafkaEqual(t, "records", int64(len(all)), total)
			for i, r := range all {
				kafkaEqual(t, "value", string(r.Value.Bytes), fmt.Sprint(i))
			}
		}
		kafkaEqual(t, "first from a time on", consoleAsk[consoleRecords](t, c, 1, "records?name=t&time=123").Rows[0].Timestamp, 123)
		late := consoleAsk[consoleRecords](t, c, 1, "records?name=t&time=%d", total)
		kafkaEqual(t, "rows and older ones after the last", []int64{int64(len(late.Rows)), late.Older}, []int64{0, total})

		kafkaDial(t, c, c.Leader("t", 4)).store("t", 4, kafkaBatch(make([]string, 70)...))
		tail := consoleAsk[consoleRecords](t, c, 1, "records?name=t&since=%s", late.After)
		kafkaEqual(t, "tail", []int64{int64(len(tail.Rows)), tail.Rows[0].Offset, tail.Skipped}, []int64{50, 20, 20})
	})
}

func TestConsolePagesCrossTheGapsOfCompaction(t *testing.T) {
	t.Parallel()
	storageBubble(t, cluster.Options{Brokers: 1}, eagerCompaction(), func(t *testing.T, s *storage) {
		for i := range 8 {
			s.put(fmt.Sprint("kept-", i), "v")
			s.put(strings.Fields(strings.Repeat("again v ", 3000))...)
		}
		s.awaitStored("after compaction", s.latest())
		for _, forward := range []bool{true, false} {
			var got, want []int64
			for _, r := range consoleWalk(t, s.Cluster, storageTopic, forward) {
				got = append(got, r.Offset)
			}
			for _, r := range s.latest() {
				want = append(want, r.offset)
			}
			kafkaEqual(t, "offsets", got, want)
		}
	})
}

func TestConsoleCutsLargeRecordsShort(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 1, func(t *testing.T, c *cluster.Cluster) {
		large := protocol.Record{Value: make([]byte, 3<<20), Headers: make([]protocol.RecordHeader, 5000)}
		kafkaTopic(t, c, "t", 1).store("t", 0, protocol.BuildBatch([]protocol.Record{large}, protocol.BatchOptions{Codec: protocol.Zstd}))
		sizes := func(r consoleRecord) string {
			return fmt.Sprint(len(r.Value.Bytes), r.Value.Size, len(r.Headers), r.HeaderCount, r.Cut)
		}
		kafkaEqual(t, "in a list", sizes(consoleAsk[consoleRecords](t, c, 1, "records?name=t").Rows[0]), "1024 3145728 8 5000 true")
		kafkaEqual(t, "opened", sizes(consoleAsk[consoleRecord](t, c, 1, "record?name=t&offset=0")), "1048576 3145728 256 5000 true")
	})
}

func TestConsoleTellsWhatBecameOfTransactions(t *testing.T) {
	t.Parallel()
	txnBubble(t, cluster.Options{}, nil, func(t *testing.T, w txnWorld) {
		p := w.producer("p", txnTimeout)
		for _, commit := range []bool{txnAbort, txnCommit, txnAbort} {
			p.write(storageTopic, "a", "b")
			p.finish(commit)
		}
		w.producer("idle", txnTimeout)
		p.write(storageTopic, "open")
		w.conn().store(storageTopic, 0, kafkaBatch("plain"))
		want := strings.Split("aborted,aborted,aborted marker,committed,committed,committed marker,aborted,aborted,aborted marker,unstable,", ",")
		for from := range want {
			var got []string
			for _, r := range consoleAsk[consoleRecords](t, w.Cluster, 1, "records?name=%s&after=%d", storageTopic, from).Rows {
				if got = append(got, r.Fate); r.Marker {
					got[len(got)-1] += " marker"
				}
			}
			kafkaEqual(t, "fates", got, want[from:])
		}

		time.Sleep(7 * time.Second)
		type row struct {
			ID, State string
			Age       int
			Topics    []string
		}
		open := consoleAsk[struct{ Transactions consolePage[row] }](t, w.Cluster, 2, "transactions").Transactions.Rows
		kafkaEqual(t, "open transactions", len(open), 1)
		open[0].Age /= 1000
		kafkaEqual(t, "the open one", open[0], row{"p", "Ongoing", 7, []string{storageTopic}})
	})
}
