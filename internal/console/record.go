package console

import (
	"github.com/viewlog/viewlog/protocol"
)

// A budget says how much of a record is sent.
type budget struct{ key, value, headers, header int }

var (
	// preview is for a row of the list, and whole for a record that has been opened.
	preview = budget{key: 256, value: 1 << 10, headers: 8, header: 128}
	whole   = budget{key: 64 << 10, value: 1 << 20, headers: 256, header: 2 << 10}
)

// A fate is what became of a record's transaction.
type fate string

const (
	fateCommitted fate = "committed"
	fateAborted   fate = "aborted"
	// fateUnstable is that of a record at or after the stable offset, of which a fetch does not tell.
	fateUnstable fate = "unstable"
)

type recordRow struct {
	Partition int32       `json:"partition"`
	Offset    int64       `json:"offset"`
	Timestamp int64       `json:"timestamp"`
	Key       *field      `json:"key"`
	Value     *field      `json:"value"`
	Headers   []headerRow `json:"headers"`
	// HeaderCount includes those that are left out.
	HeaderCount int `json:"headerCount"`
	// Cut says that some part is left out.
	Cut      bool   `json:"cut"`
	Codec    string `json:"codec"`
	Producer int64  `json:"producer,string"`
	Fate     fate   `json:"fate,omitempty"`
	// Marker says that this is the end of a transaction, and no client's record.
	Marker bool `json:"marker,omitempty"`
}

type headerRow struct {
	Key   *field `json:"key"`
	Value *field `json:"value"`
}

// A field is the first bytes of a key or a value. Kafka's null is nil.
type field struct {
	Bytes []byte `json:"bytes"`
	Size  int    `json:"size"`
}

// fill copies as much of a record as the budget allows.
func (row *recordRow) fill(r *protocol.Record, headers int, b budget) {
	take := func(data []byte, limit int) *field {
		if data == nil {
			return nil
		}
		row.Cut = row.Cut || len(data) > limit
		return &field{Bytes: append([]byte{}, data[:min(len(data), limit)]...), Size: len(data)}
	}
	row.Key, row.Value = take(r.Key, b.key), take(r.Value, b.value)
	for _, h := range r.Headers {
		row.Headers = append(row.Headers, headerRow{take([]byte(h.Key), b.header), take(h.Value, b.header)})
	}
	row.HeaderCount, row.Cut = headers, row.Cut || headers > len(r.Headers)
}
