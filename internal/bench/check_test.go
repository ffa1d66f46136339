package bench

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/segmentio/kafka-go"

	"github.com/viewlog/viewlog/protocol"
)

// storedBatch is a producer's batch as a broker would serve it from partition 2.
func storedBatch(p *pool, number, offset int64) protocol.Batch {
	body, sum := p.body(batchID{7, 2, number}, make([]byte, p.bodyBytes()))
	b := protocol.Batch(append(p.appendHeader(nil, stamp{producer: 7, sequence: p.sequence(number), timestamp: 1000}, sum), body...))
	b.Place(offset*int64(p.records), 0)
	return b
}

func TestBatchesAreValidAndHaveTheirSizes(t *testing.T) {
	for _, cfg := range []Config{
		{RecordBytes: 1024, BatchBytes: 16 << 10},
		{RecordBytes: 100, BatchBytes: 1 << 20, Keyed: true},
		{RecordBytes: 5000, BatchBytes: 1, Keyed: true},
		{RecordBytes: minEventBytes, BatchBytes: 1 << 20, Payload: JSON},
	} {
		p := newPool(&cfg)
		if cfg.Keyed {
			p.findKeys(3)
		}
		b, err := protocol.CheckBatch(storedBatch(p, 5, 0), protocol.CheckOptions{})
		if err != nil {
			t.Fatal(err)
		}
		records, err := b.Records()
		if err != nil || len(records) > 1 && len(b) > cfg.BatchBytes || len(b)+cfg.RecordBytes+32 < cfg.BatchBytes {
			t.Fatalf("%+v gives %d records in %d bytes, and %v", cfg, len(records), len(b), err)
		}
		for _, r := range records {
			if len(r.Value) != cfg.RecordBytes || cfg.Payload == JSON && !json.Valid(r.Value) {
				t.Fatalf("%+v gives the value %q", cfg, r.Value)
			}
			if cfg.Keyed && (kafka.Murmur2Balancer{}).Balance(kafka.Message{Key: r.Key}, 0, 1, 2) != 2 {
				t.Fatalf("the key %q belongs to another partition", r.Key)
			}
		}
	}
}

func TestEveryKindOfWrongLogIsFound(t *testing.T) {
	p := newPool(&Config{RecordBytes: 100, BatchBytes: 1000})
	at := func(number, offset int64) protocol.Batch { return storedBatch(p, number, offset) }
	flipped := func(i int) protocol.Batch {
		b := at(1, 1)
		b[i] ^= 1
		return b
	}
	// This one has a good checksum, and the records of another batch.
	body, sum := p.body(batchID{7, 2, 0}, nil)
	swapped := protocol.Batch(append(p.appendHeader(nil, stamp{producer: 7, sequence: p.sequence(1)}, sum), body...))
	swapped.Place(int64(p.records), 0)
	aborted := protocol.Marker{ProducerID: 7}.Batch(0)
	aborted.Place(int64(p.records), 0)

	for name, c := range map[string]struct {
		log  []protocol.Batch
		want string
	}{
		"intact":         {[]protocol.Batch{at(0, 0), at(1, 1)}, ""},
		"lost first":     {[]protocol.Batch{at(1, 0)}, "lost, repeated or out of order"},
		"repeated":       {[]protocol.Batch{at(0, 0), at(0, 1)}, "lost, repeated or out of order"},
		"lost last":      {[]protocol.Batch{at(0, 0)}, "holds 1 batches of producer 7, but 2 were acknowledged"},
		"lost all":       {nil, "holds 0 batches"},
		"never written":  {[]protocol.Batch{at(0, 0), at(1, 1), at(2, 2)}, "holds 3 batches"},
		"gap":            {[]protocol.Batch{at(0, 0), at(1, 2)}, "begins at offset"},
		"damaged value":  {[]protocol.Batch{at(0, 0), flipped(200)}, "not those that were written"},
		"damaged header": {[]protocol.Batch{at(0, 0), flipped(30)}, "fails its checksum"},
		"other records":  {[]protocol.Batch{at(0, 0), swapped}, "not those that were written"},
		"aborted":        {[]protocol.Batch{at(0, 0), aborted}, "was aborted"},
	} {
		l := ledger{partition: 2, streams: map[int64]*stream{}}
		var err error
		for i := 0; i < len(c.log) && err == nil; i++ {
			_, _, err = l.check(p, c.log[i], nil)
		}
		if err == nil {
			err = l.balance(map[int64]int64{7: 2})
		}
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", name, err, c.want)
		}
	}
}

func TestALateBatchIsTimedFromWhenItWasDue(t *testing.T) {
	cfg := &Config{Partitions: 2, Producers: 1, RecordBytes: 1000, BatchBytes: 1, RequestBytes: 1 << 20, Rate: 1000}
	r := &run{cfg: cfg, pool: newPool(cfg), start: time.Now().Add(-30 * time.Minute)}
	r.window.to.Store(int64(2500 * time.Millisecond))
	p := &producer{run: r, lanes: make([]lane, 2)}
	for f, turn := new(flight), 0; ; p.landed(f) {
		if p.fill(f, []int32{0, 1}, &turn); len(f.parts) == 0 {
			break
		}
	}
	// Batches were due at 0, 1 and 2 s, and the producer got to them half an hour later.
	if l := r.ackLatency.summary(); l.Samples != 3 || l.P50 < float64((29*time.Minute).Milliseconds()) {
		t.Errorf("the latencies are %+v", l)
	}
}
