package kafkaapi

import (
	"slices"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/protocol"
)

const (
	// Fetched bytes keep their whole block in memory, which the budget does not
	// see. So beyond maxPinned partitions, short reads are copied out. So are
	// all that could pin more than their own size, once pinnedBytes are spoken for.
	maxPinned     = 16
	pinWorthBytes = 64 << 10
	pinBytes      = 512 << 10 // a block at each end of a read
	pinnedBytes   = 64 << 20
)

// A fetchReader fills one fetch's results with records.
type fetchReader struct {
	*conn
	readCommitted bool
	room          int
	served        int // partitions that have records
	full          bool
}

// readRecords reads the partitions in order until the reply is full, and then
// once more those whose reads failed for a reason that may pass.
func (c *conn) readRecords(req *kmsg.FetchRequest, results []fetchResult) error {
	f := fetchReader{conn: c, readCommitted: req.IsolationLevel == readCommitted, room: int(min(int64(req.MaxBytes), c.memory.Replies.Size()/4))}
	var failed []failedRead
	read := func(i int) error {
		err := f.read(&results[i])
		if r := &results[i]; r.Err != nil && mayPass(r.Err) {
			failed = append(failed, failedRead{i, r.ID, r.Err})
		}
		return err
	}
	for i := range results {
		if err := read(i); err != nil {
			return err
		}
	}

	patience := repairPatience
	if f.served > 0 {
		patience = briefRepairPatience
	}
	err := c.reread(failed, patience, func(retries []failedRead) ([]failedRead, error) {
		again := make([]*fetchPart, len(retries))
		for i, r := range retries {
			again[i] = results[r.index].part
		}
		fresh, err := c.poll(req, again, 0)
		failed = nil
		for i := 0; i < len(retries) && err == nil; i++ {
			results[retries[i].index] = fresh[i]
			err = read(retries[i].index)
		}
		return failed, err
	})
	for i := range results {
		if r := &results[i]; r.Err != nil {
			c.logReadFailure(r.ID, r.Err)
		}
	}
	return err
}

// read reads one partition. Only a reply's first read waits for memory: if
// more is not at hand, the reply is shorter.
func (f *fetchReader) read(r *fetchResult) error {
	limit := max(0, min(f.room, r.part.maxBytes))
	if f.full || r.Reader == nil || limit == 0 && f.served > 0 {
		return nil
	}
	l, ok := f.memory.Replies.TryTake(limit)
	if !ok && f.served > 0 {
		f.full = true
		return nil
	}
	if !ok {
		var err error
		if l, err = f.memory.Replies.Take(f.alive, limit); err != nil {
			return err
		}
	}
	// The first batch comes whatever its size, or the consumer would be stuck.
	memory := loan{limit: limit + loanSlack}
	defer memory.giveBack()
	r.records, r.Err = r.Reader.Into(memory.get).Batches(r.part.offset, limit, f.served == 0)
	size := totalSize(r.records)
	l.Resize(size)
	if size == 0 {
		// Reading the rest would most likely find that they do not fit either.
		f.full = r.Err == nil && limit == f.room && f.served > 0
		return nil
	}
	if f.readCommitted {
		r.listAborted()
	}
	if f.served++; f.served > maxPinned && size < pinWorthBytes || size < pinBytes && !f.pin() {
		r.records = [][]byte{slices.Concat(r.records...)}
	} else {
		f.out.loan.takeOver(&memory)
	}
	f.out.hold(l)
	f.room -= size
	return nil
}

func (f *fetchReader) pin() bool {
	l, ok := f.pinned.TryTake(pinBytes)
	if ok {
		f.out.hold(l)
	}
	return ok
}

// listAborted notes the aborted transactions among the records that were read.
func (r *fetchResult) listAborted() {
	var last protocol.Batch
	for rest := r.records[len(r.records)-1]; len(rest) > 0; {
		var err error
		if last, rest, err = protocol.NextBatch(rest); err != nil {
			panic("kafkaapi: a Reader returned part of a batch")
		}
	}
	for _, t := range r.Reader.Aborted(r.part.offset, last.LastOffset()+1) {
		r.aborted = append(r.aborted, kmsg.FetchResponseTopicPartitionAbortedTransaction{ProducerID: t.ProducerID, FirstOffset: t.FirstOffset})
	}
}
