package ingest

import (
	"sync"
	"time"

	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/protocol"
)

// These decide where a request with a key is cut. Its retry may reach a broker of another
// release, so they never change.
const (
	// recordOverhead and headerOverhead are the most that the format adds to their bytes.
	recordOverhead = 24
	headerOverhead = 10
)

const (
	maxBatchBytes = 1 << 20
	// batchOverhead is the batch's header, and a codec's.
	batchOverhead = 128
)

// sizeOf returns no less than what a record takes in a batch.
func sizeOf(r *protocol.Record) int {
	size := recordOverhead + len(r.Key) + len(r.Value)
	for _, h := range r.Headers {
		size += headerOverhead + len(h.Key) + len(h.Value)
	}
	return size
}

// batchRoom returns how many bytes of records are sure to fit in one of a topic's batches.
func batchRoom(s *metadata.Settings) int {
	room := min(s.MaxMessageBytes, maxBatchBytes) - batchOverhead
	if s.Recompress {
		room -= room / 8 // what does not compress grows
	}
	return max(room, 0)
}

func compress(b protocol.Batch, s *metadata.Settings) protocol.Batch {
	if !s.Recompress {
		return b
	}
	out, err := b.Recompress(s.Codec, s.CompressionLevel)
	if err != nil {
		panic("ingest: a batch that was just built cannot be compressed: " + err.Error())
	}
	return out
}

// A run is some of a request's records for one partition, in order.
type run struct {
	request *Request
	indexes []int32
}

// take moves records off the run's front while they fit in room, and one in any case if
// atLeastOne. It returns them and the room that is left.
func (r *run) take(room int, atLeastOne bool) (taken run, left int) {
	n := 0
	for ; n < len(r.indexes); n++ {
		size := sizeOf(&r.request.Records[r.indexes[n]])
		if size > room && (n > 0 || !atLeastOne) {
			break
		}
		room -= size
	}
	taken, r.indexes = run{r.request, r.indexes[:n]}, r.indexes[n:]
	return taken, room
}

// place gives the records their offsets, and returns the one that follows.
func (r run) place(offset int64) int64 {
	for _, i := range r.indexes {
		r.request.Records[i].Offset = offset
		offset++
	}
	return offset
}

func (r run) mark(outcome int64) {
	for _, i := range r.indexes {
		r.request.Records[i].Offset = outcome
	}
}

var recordLists = sync.Pool{New: func() any { return new([]protocol.Record) }}

// build copies runs into one batch, with the present time.
func build(runs []run, opts protocol.BatchOptions, s *metadata.Settings) protocol.Batch {
	list, now := recordLists.Get().(*[]protocol.Record), time.Now().UnixMilli()
	records := (*list)[:0]
	for _, r := range runs {
		for _, i := range r.indexes {
			records = append(records, r.request.Records[i])
			records[len(records)-1].Timestamp = now
		}
	}
	b := protocol.BuildBatch(records, opts)
	clear(records)
	*list = records
	recordLists.Put(list)
	return compress(b, s)
}
