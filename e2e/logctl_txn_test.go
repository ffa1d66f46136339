package e2e

import (
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/viewlog/viewlog/internal/bench"
)

// A logctlWriter makes transactions in one topic.
type logctlWriter struct {
	t      *testing.T
	client *kgo.Client
}

func (l logctl) writer(id, topic string) logctlWriter {
	return logctlWriter{l.t, l.client(kgo.TransactionalID(id), kgo.TransactionTimeout(5*time.Minute),
		kgo.DefaultProduceTopic(topic), kgo.RecordPartitioner(kgo.ManualPartitioner()))}
}

// begin opens a transaction with a value for each partition from 0.
func (w logctlWriter) begin(values ...string) logctlWriter {
	w.t.Helper()
	if err := w.client.BeginTransaction(); err != nil {
		w.t.Fatal(err)
	}
	for p, value := range values {
		if err := w.client.ProduceSync(w.t.Context(), &kgo.Record{Partition: int32(p), Value: []byte(value)}).FirstErr(); err != nil {
			w.t.Fatal(err)
		}
	}
	return w
}

func (w logctlWriter) end(how kgo.TransactionEndTry) {
	w.t.Helper()
	if err := w.client.EndTransaction(w.t.Context(), how); err != nil {
		w.t.Fatal(err)
	}
}

// awaitOffsets waits for markers, which may follow the answer to EndTxn. It looks at partition 0.
func (l logctl) awaitOffsets(topic, stable, end string) {
	l.t.Helper()
	want := `"stable_offset":` + stable + `,"end_offset":` + end + ","
	l.await("the topic has "+want, func() bool {
		first, _, _ := strings.Cut(l.ok("topic describe --format json "+topic), `"partition":1`)
		return strings.Contains(first, want)
	})
}

func TestLogctlReadsCommittedRecordsUpToTheStableOffset(t *testing.T) {
	t.Parallel()
	l := logctlStart(t, 1)
	l.CreateTopic("stable", 1, 1)
	first, second := l.writer("stable-1", "stable"), l.writer("stable-2", "stable")
	quietly := func(line, want string) {
		t.Helper()
		r := l.start(nil, line)
		if got := r.exits(0, ""); got != want || r.stderr.String() != "" {
			t.Errorf("logctl %s prints %q and says %q, want only %q", line, got, &r.stderr, want)
		}
	}

	first.begin("kept").end(kgo.TryCommit)
	l.awaitOffsets("stable", "2", "2")
	quietly("consume stable -o :end", "kept\n")
	quietly("consume stable -o :end --read-committed", "kept\n")
	quietly("consume stable -o -1:end", "")

	// The last offset before the stable one is an aborted record, whose marker lies beyond it.
	first.begin("aborted")
	second.begin("open")
	first.end(kgo.TryAbort)
	l.awaitOffsets("stable", "3", "5")
	quietly("consume stable -o :end", "kept\naborted\nopen\n")
	quietly("consume stable -o :end --read-committed", "kept\n")
	quietly("consume stable -o :end --read-committed -g stable", "kept\n")

	second.end(kgo.TryCommit)
	l.awaitOffsets("stable", "6", "6")
	quietly("consume stable -o :end --read-committed -g stable -n 1", "open\n")
	if p := l.group("stable").Partitions[0]; *p.Lag != 2 || *p.LagSeconds != 0 {
		t.Errorf("with two markers left, the lag is %d offsets and %v s", *p.Lag, *p.LagSeconds)
	}
	quietly("consume stable -o :end --read-committed -g stable", "")
	if lag := l.group("stable").Lag; lag != 0 {
		t.Errorf("the markers leave a lag of %d", lag)
	}
}

func TestLogctlAbortsATransactionInAllItsPartitions(t *testing.T) {
	t.Parallel()
	for name, abort := range map[string]string{"by-id": "txn abort by-id", "by-offset": "txn abort --topic by-offset -p 1 --offset 0"} {
		t.Run(name, func(t *testing.T) {
			l := logctlStart(t, 1)
			l.CreateTopic(name, 2, 1)
			l.fails("txn abort "+name, "does not exist")
			l.fails("txn describe "+name, "does not exist")
			w := l.writer(name, name).begin("a", "b")
			l.feed("after\n", "produce -p 0 "+name)

			if list := l.ok("txn list --format json"); !strings.Contains(list, `"transactional_id":"`+name+`","state":"Ongoing"`) {
				t.Errorf("the list is %s", list)
			}
			if text := l.ok("txn describe " + name); !strings.Contains(text, name+":0,1") || !strings.Contains(text, "Started") || !strings.Contains(text, "5m0s") {
				t.Errorf("the description is\n%s", text)
			}
			l.prints("txn find-hanging --older-than 0 --format json", "[]\n")
			l.prints("consume -o :end --read-committed "+name, "")
			l.fails("txn abort -p 0 --offset 1 --topic "+name, "no open transaction begins at offset 1")

			l.prints(abort, "aborted the transaction of "+name+" in "+name+":0,1, and fenced its producer\n")
			l.awaitOffsets(name, "3", "3")
			if err := w.client.EndTransaction(t.Context(), kgo.TryCommit); err == nil {
				t.Error("the fenced producer commits")
			}
			l.prints("consume -o :end --read-committed "+name, "after\n")
			l.fails("txn abort "+name, "no transaction to abort")
		})
	}
}

func TestLogctlBenchCommitsTransactions(t *testing.T) {
	t.Parallel()
	l := logctlStart(t, 3)
	r := logctlJSON[bench.Result](t, l.ok("bench txn --producers 3 --record-size 10KiB --topic txns --keep"+logctlBenchBrief))
	stored := strings.Count(l.ok(`consume txns --read-committed -o :end -f %o\n`), "\n")
	if r.Acknowledged.Samples != 30 || r.Written.Records != 60 || r.VerifiedRecords != r.TotalRecords || r.TotalRecords != int64(stored) {
		t.Errorf("%d transactions wrote %d records; %d of %d are verified, and the topic has %d", r.Acknowledged.Samples, r.Written.Records, r.VerifiedRecords, r.TotalRecords, stored)
	}
}
