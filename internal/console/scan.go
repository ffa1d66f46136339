package console

import (
	"cmp"
	"context"
	"errors"
	"net"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/survey"
)

// readsPerScan bounds the search for a page of one partition.
const readsPerScan = 12

// A scan is one partition's part in a page of records.
type scan struct {
	partition  int32
	start, end int64
	// rows has every record from lo up to hi, in order.
	lo, hi int64
	rows   []*recordRow
	// more says that the partition has further offsets in the direction of the scan.
	more bool
	err  error
}

// A reader reads one topic from one broker.
type reader struct {
	ctx       context.Context
	conn      net.Conn
	inflating slots
	topic     string
	// fetchBytes bounds each fetch, though the first batch comes whatever its size.
	fetchBytes int32
	budget     budget
}

// offsets looks a timestamp up in each scan's partition, and gives -1 where no record is as late.
func (r *reader) offsets(scans []*scan, timestamp int64) ([]int64, error) {
	topic := kmsg.ListOffsetsRequestTopic{Topic: r.topic}
	for _, s := range scans {
		topic.Partitions = append(topic.Partitions, kmsg.ListOffsetsRequestTopicPartition{Partition: s.partition, CurrentLeaderEpoch: -1, Timestamp: timestamp})
	}
	resp, err := survey.Ask[*kmsg.ListOffsetsResponse](r.conn, &kmsg.ListOffsetsRequest{Version: 7, ReplicaID: survey.Unconfirmed, Topics: []kmsg.ListOffsetsRequestTopic{topic}})
	if err != nil {
		return nil, err
	}
	if len(resp.Topics) != 1 || len(resp.Topics[0].Partitions) != len(scans) {
		return nil, errors.New("the offsets are not those asked for")
	}
	offsets := make([]int64, len(scans))
	for i, p := range resp.Topics[0].Partitions {
		offsets[i], scans[i].err = p.Offset, cmp.Or(scans[i].err, kerr.ErrorForCode(p.ErrorCode))
	}
	return offsets, nil
}

// forward reads the first records from an offset on.
func (r *reader) forward(s *scan, from int64, limit int) (err error) {
	s.lo, s.hi = from, from
	for reads := 0; reads < readsPerScan && s.hi < s.end && len(s.rows) < limit; reads++ {
		if s.hi, err = r.read(s.partition, s.hi, s.end, func(row *recordRow) bool {
			s.rows = append(s.rows, row)
			return len(s.rows) < limit
		}); err != nil {
			return err
		}
	}
	s.more = s.hi < s.end
	return nil
}

// backward reads the last records below an offset, and none below floor. A log can only be read
// forwards, so it tries spans of offsets: wider ones across the gaps of compaction, and narrower
// ones where one fetch does not reach the end of the span.
func (r *reader) backward(s *scan, floor, before int64, limit int) error {
	s.lo, s.hi = before, before
	span := int64(limit)
	for reads := 0; reads < readsPerScan && s.lo > floor && len(s.rows) < limit; reads++ {
		from := max(floor, s.lo-span)
		var rows []*recordRow
		dropped := false
		reached, err := r.read(s.partition, from, s.lo, func(row *recordRow) bool {
			if rows = append(rows, row); len(rows)+len(s.rows) > limit {
				rows, dropped = rows[1:], true
			}
			return true
		})
		switch {
		case err != nil:
			return err
		case reached < s.lo:
			span = max(1, min(reached-from, s.lo-reached))
			continue
		case dropped:
			from = rows[0].Offset
		case int64(len(rows)) <= span/2:
			span = min(span*8, s.end)
		}
		s.lo, s.rows = from, append(rows, s.rows...)
	}
	s.more = s.lo > floor
	return nil
}

// read passes on the records from one offset up to another, for as long as keep wants more and
// one fetch on either side of the stable offset reaches. It returns the offset that it has come to.
func (r *reader) read(partition int32, from, to int64, keep func(*recordRow) bool) (int64, error) {
	// Only a fetch of committed records says which transactions were aborted.
	for _, committed := range []bool{true, false} {
		p, err := r.fetch(partition, from, committed)
		if err != nil {
			return from, err
		}
		readable := p.HighWatermark
		if committed {
			readable = p.LastStableOffset
		}
		if len(p.RecordBatches) == 0 {
			from = min(max(from, readable), to)
		}
		w := walk{reader: r, partition: partition, next: from, to: to, stable: committed, aborted: p.AbortedTransactions, keep: keep}
		if err := w.batches(p.RecordBatches); err != nil {
			return from, err
		}
		if from = w.next; w.done || from >= to || from < readable {
			break
		}
	}
	return from, nil
}

func (r *reader) fetch(partition int32, offset int64, committed bool) (*kmsg.FetchResponseTopicPartition, error) {
	p, req := kmsg.NewFetchRequestTopicPartition(), kmsg.NewPtrFetchRequest()
	p.Partition, p.FetchOffset, p.PartitionMaxBytes = partition, offset, r.fetchBytes
	req.Version, req.MaxBytes, req.Topics = 12, r.fetchBytes, []kmsg.FetchRequestTopic{{Topic: r.topic, Partitions: []kmsg.FetchRequestTopicPartition{p}}}
	if committed {
		req.IsolationLevel = 1
	}
	resp, err := survey.Ask[*kmsg.FetchResponse](r.conn, req)
	if err != nil {
		return nil, err
	}
	if len(resp.Topics) != 1 || len(resp.Topics[0].Partitions) != 1 {
		return nil, cmp.Or(kerr.ErrorForCode(resp.ErrorCode), errors.New("the records are not those asked for"))
	}
	fetched := &resp.Topics[0].Partitions[0]
	return fetched, kerr.ErrorForCode(fetched.ErrorCode)
}

// scanEach fetches only where there are records to show, so the tail of a quiet topic wakes nothing.
func (r *reader) scanEach(scans []*scan, where seek, limit int) error {
	starts, err := r.offsets(scans, survey.Earliest)
	if err != nil {
		return err
	}
	ends, err := r.offsets(scans, survey.Latest)
	if err == nil && where.way == "time" {
		where.cursor, err = r.offsets(scans, where.time)
	}
	if err != nil {
		return err
	}
	for i, s := range scans {
		if s.err != nil {
			continue
		}
		s.start, s.end = starts[i], ends[i]
		mark := min(max(where.offset(i), s.start), s.end)
		if where.offset(i) == unknown && where.way != "after" && where.way != "since" {
			mark = s.end
		}
		switch {
		case where.forward():
			s.err = r.forward(s, mark, limit)
		case where.way == "since":
			s.err = r.backward(s, mark, s.end, limit)
		default:
			s.err = r.backward(s, s.start, mark, limit)
		}
	}
	return nil
}
