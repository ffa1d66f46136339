//go:build linux

package chaos

import (
	"bytes"
	"encoding/gob"
	"hash/crc32"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"time"
	"unique"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/viewlog/viewlog/e2e/internal/history"
)

// A recorder collects the history from all goroutines.
type recorder struct {
	mu sync.Mutex
	history.History
}

func newRecorder() *recorder {
	return &recorder{History: history.History{
		Transactions: map[history.ID]history.Transaction{}, Finals: map[history.Log]history.Final{}, Groups: map[string][]string{},
	}}
}

func (r *recorder) note(change func(*history.History)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change(&r.History)
}

func (r *recorder) noteSends(sends ...history.Send) {
	r.note(func(h *history.History) { h.Sends = append(h.Sends, sends...) })
}

func (w *world) saveHistory() {
	var encoded bytes.Buffer
	w.must(gob.NewEncoder(&encoded).Encode(w.recorded.History))
	w.must(os.WriteFile(filepath.Join(w.t.ArtifactDir(), "history.gob"), encoded.Bytes(), 0o600))
}

// idHeader names a record, since a tombstone has no value to do so.
const idHeader = "id"

// valueOf returns the bytes that go with a record, so that any reader can check them.
func valueOf(id history.ID, topic string) []byte {
	random := rand.New(rand.NewPCG(uint64(id.N), uint64(crc32.ChecksumIEEE([]byte(id.Writer)))))
	if topic != rolling.name {
		return bytes.Repeat([]byte(id.String()), 1+random.IntN(12))
	}
	size := random.IntN(8 << 10)
	if random.IntN(20) == 0 {
		size += 300 << 10
	}
	value := make([]byte, size+1)
	_, _ = rand.NewChaCha8([32]byte{byte(id.N), byte(id.N >> 8), byte(id.N >> 16)}).Read(value) // it never fails
	return value
}

func kafkaRecord(s history.Send) *kgo.Record {
	r := &kgo.Record{Topic: s.Log.Topic, Partition: s.Log.Partition, Headers: []kgo.RecordHeader{{Key: idHeader, Value: []byte(s.ID.String())}}}
	if s.Key != "" {
		r.Key = []byte(s.Key)
	}
	if !s.Tombstone {
		r.Value = valueOf(s.ID, s.Log.Topic)
	}
	return r
}

func seen(r *kgo.Record, at time.Duration) history.Record {
	found := history.Record{Offset: r.Offset, At: at}
	if r.Attrs.IsControl() {
		return found
	}
	if found.Garbled = len(r.Headers) != 1; found.Garbled {
		return found
	}
	writer, number, _ := strings.Cut(string(r.Headers[0].Value), ":")
	n, err := strconv.Atoi(number)
	found.ID = history.ID{Writer: unique.Make(writer).Value(), N: n}
	if r.Topic == table.name && isTombstone(found.ID) {
		found.Garbled = r.Value != nil
	} else {
		found.Garbled = err != nil || !bytes.Equal(r.Value, valueOf(found.ID, r.Topic))
	}
	return found
}

// isTombstone applies to the records of the table. Only producers that never give up delete keys:
// a tombstone of unknown fate could leave no trace of why its key is gone.
func isTombstone(id history.ID) bool {
	return strings.HasPrefix(id.Writer, "idempotent") && id.N%4 == 0
}
