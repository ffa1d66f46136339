package cli

import (
	"fmt"
	"strconv"
	"time"

	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/segment"
)

// A dumpEntry is a block, a damaged place, or a block whose payload makes no sense.
type dumpEntry struct {
	Position int64 `json:"position"`
	*dumpedBlock
	Damage string `json:"damage,omitempty"`
}

type dumpedBlock struct {
	Op           uint64        `json:"op"`
	View         uint32        `json:"view"`
	Generation   uint32        `json:"generation,omitempty"`
	Kind         string        `json:"kind"`
	Roll         bool          `json:"roll"`
	BaseOffset   int64         `json:"base_offset"`
	Offsets      int32         `json:"offsets"`
	AppendTime   int64         `json:"append_time"`
	MaxTimestamp int64         `json:"max_timestamp"`
	Codec        string        `json:"codec"`
	Size         int           `json:"size"`
	NotesSize    int           `json:"notes_size"`
	PayloadSize  int           `json:"payload_size"`
	Batches      []dumpedBatch `json:"batches,omitempty"`
}

type dumpedBatch struct {
	BaseOffset    int64          `json:"base_offset"`
	LastOffset    int64          `json:"last_offset"`
	RecordCount   int            `json:"record_count"`
	LeaderEpoch   int32          `json:"leader_epoch"`
	MaxTimestamp  int64          `json:"max_timestamp"`
	ProducerID    int64          `json:"producer_id"`
	ProducerEpoch int16          `json:"producer_epoch"`
	BaseSequence  int32          `json:"base_sequence"`
	Codec         string         `json:"codec"`
	Size          int            `json:"size"`
	Records       []dumpedRecord `json:"records,omitempty"`
}

type dumpedRecord struct {
	jsonFields
	record protocol.Record
}

var kindNames = map[segment.Kind]string{
	segment.KindRecords: "records", segment.KindView: "view", segment.KindMembers: "members", segment.KindTrim: "trim", segment.KindCompact: "compact",
}

// newDumpedBlock returns as much as it can read, even with an error.
func newDumpedBlock(b segment.Block, withRecords bool) (*dumpedBlock, error) {
	d := &dumpedBlock{
		Op: b.Op, View: b.View, Generation: b.Generation, Kind: kindNames[b.Kind], Roll: b.Roll, BaseOffset: b.BaseOffset, Offsets: b.Count, AppendTime: b.AppendTime,
		MaxTimestamp: b.MaxTimestamp, Codec: b.Codec(), Size: len(b.Bytes()), NotesSize: len(b.Notes()), PayloadSize: b.PayloadSize(),
	}
	rest, err := b.Payload(nil)
	for err == nil && b.Kind == segment.KindRecords && len(rest) > 0 {
		var batch protocol.Batch
		if batch, rest, err = protocol.NextBatch(rest); err == nil {
			err = d.addBatch(batch, withRecords)
		}
	}
	return d, err
}

func (d *dumpedBlock) addBatch(b protocol.Batch, withRecords bool) error {
	batch := dumpedBatch{
		BaseOffset: b.BaseOffset(), LastOffset: b.LastOffset(), LeaderEpoch: b.LeaderEpoch(), MaxTimestamp: b.MaxTimestamp(),
		ProducerID: b.ProducerID(), ProducerEpoch: b.ProducerEpoch(), BaseSequence: b.BaseSequence(), Codec: b.Codec().String(), Size: len(b),
	}
	err := b.Walk(0, func(*protocol.Record, int) bool { batch.RecordCount++; return true })
	var records []protocol.Record
	if withRecords && err == nil {
		records, err = b.Records()
	}
	for _, r := range records {
		fields := newJSONFields(r.Offset, r.Timestamp, r.Key, r.Value)
		for _, h := range r.Headers {
			fields.addHeader(h.Key, h.Value)
		}
		batch.Records = append(batch.Records, dumpedRecord{fields, r})
	}
	d.Batches = append(d.Batches, batch)
	return err
}

func (e dumpEntry) text() (out []byte) {
	if b := e.dumpedBlock; b != nil {
		out = fmt.Appendf(out, "block at=%d op=%d view=%d kind=%s roll=%t base-offset=%d offsets=%d appended=%s max-timestamp=%s codec=%s size=%d notes=%d payload=%d\n",
			e.Position, b.Op, b.View, b.Kind, b.Roll, b.BaseOffset, b.Offsets, timeText(b.AppendTime), timeText(b.MaxTimestamp), b.Codec, b.Size, b.NotesSize, b.PayloadSize)
		for _, batch := range b.Batches {
			out = batch.appendText(out)
		}
	}
	if e.Damage != "" {
		out = fmt.Appendf(out, "DAMAGE at=%d: %s\n", e.Position, printable(e.Damage))
	}
	return out
}

func (b dumpedBatch) appendText(out []byte) []byte {
	out = fmt.Appendf(out, "  batch offsets=%d-%d records=%d epoch=%d max-timestamp=%s codec=%s size=%d",
		b.BaseOffset, b.LastOffset, b.RecordCount, b.LeaderEpoch, timeText(b.MaxTimestamp), b.Codec, b.Size)
	if b.ProducerID >= 0 {
		out = fmt.Appendf(out, " producer=%d producer-epoch=%d sequence=%d", b.ProducerID, b.ProducerEpoch, b.BaseSequence)
	}
	out = append(out, '\n')
	for _, d := range b.Records {
		r := d.record
		out = fmt.Appendf(out, "    record offset=%d timestamp=%s key=%s value=%s", r.Offset, timeText(r.Timestamp), quoted(r.Key), quoted(r.Value))
		for _, h := range r.Headers {
			out = fmt.Appendf(out, " header=%q:%s", h.Key, quoted(h.Value))
		}
		out = append(out, '\n')
	}
	return out
}

// quoted escapes in a pipe too, so that no record can pass for a line of the dump.
func quoted(b []byte) string {
	if b == nil {
		return "null"
	}
	return strconv.Quote(string(b))
}

func timeText(ms int64) string {
	if ms < 0 {
		return "-"
	}
	return time.UnixMilli(ms).UTC().Format("2006-01-02T15:04:05.000Z")
}
