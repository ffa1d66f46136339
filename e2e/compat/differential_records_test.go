//go:build compat

package compat

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
)

const (
	transactionalBatch = 0x10
	controlBatch       = 0x20
)

var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	// then is when the records were made: neither now, nor so long ago that retention removes them.
	then = time.Now().Add(-12 * time.Hour).UnixMilli()
)

// A draft is a batch before it is encoded.
type draft struct {
	kmsg.RecordBatch
	records []kmsg.Record
}

// batch encodes so many records, 2 ms apart.
func batch(records int32, changes ...func(*draft)) []byte {
	d := draft{RecordBatch: kmsg.RecordBatch{
		Magic: 2, LastOffsetDelta: records - 1, NumRecords: records, FirstTimestamp: then, MaxTimestamp: then + 2*int64(records-1),
		PartitionLeaderEpoch: -1, ProducerID: -1, ProducerEpoch: -1, FirstSequence: -1,
	}}
	for i := range records {
		d.records = append(d.records, kmsg.Record{OffsetDelta: i, TimestampDelta64: 2 * int64(i), Key: fmt.Append(nil, "key ", i), Value: fmt.Append(nil, "value ", i)})
	}
	for _, change := range changes {
		change(&d)
	}
	var plain []byte
	for _, r := range d.records {
		r.Length = int32(len(r.AppendTo(nil)) - 1)
		plain = r.AppendTo(plain)
	}
	codecs := map[int16]kgo.CompressionCodec{1: kgo.GzipCompression(), 2: kgo.SnappyCompression(), 3: kgo.Lz4Compression(), 4: kgo.ZstdCompression()}
	if codec, ok := codecs[d.Attributes&7]; ok && d.Records == nil {
		compressor, err := kgo.DefaultCompressor(codec)
		if err != nil {
			panic(err)
		}
		d.Records, _ = compressor.Compress(new(bytes.Buffer), plain)
	} else if d.Records == nil {
		d.Records = plain
	}
	d.Length = int32(49 + len(d.Records))
	raw := d.AppendTo(nil)
	binary.BigEndian.PutUint32(raw[17:], crc32.Checksum(raw[21:], castagnoli))
	return raw
}

func attributes(bits int16) func(*draft) { return func(d *draft) { d.Attributes |= bits } }

func later(millis int64) func(*draft) {
	return func(d *draft) { d.FirstTimestamp, d.MaxTimestamp = d.FirstTimestamp+millis, d.MaxTimestamp+millis }
}

func sequenced(producer int64, epoch int16, sequence int32) func(*draft) {
	return func(d *draft) { d.ProducerID, d.ProducerEpoch, d.FirstSequence = producer, epoch, sequence }
}

func produce(topic string, partition int32, records []byte) *kmsg.ProduceRequest {
	return &kmsg.ProduceRequest{Acks: -1, TimeoutMillis: timeoutMillis, Topics: []kmsg.ProduceRequestTopic{
		{Topic: topic, Partitions: []kmsg.ProduceRequestTopicPartition{{Partition: partition, Records: records}}},
	}}
}

func from(topic string, partition int32, offset int64) kmsg.FetchRequestTopic {
	p := kmsg.NewFetchRequestTopicPartition()
	p.Partition, p.FetchOffset, p.PartitionMaxBytes = partition, offset, 1<<20
	return kmsg.FetchRequestTopic{Topic: topic, Partitions: []kmsg.FetchRequestTopicPartition{p}}
}

func fetch(topics ...kmsg.FetchRequestTopic) *kmsg.FetchRequest {
	return with(kmsg.NewPtrFetchRequest(), func(r *kmsg.FetchRequest) { r.Topics, r.ReplicaID, r.SessionEpoch = topics, -1, -1 })
}

func committedOnly(r *kmsg.FetchRequest) { r.IsolationLevel = 1 }

func listOffsets(topic string, partition int32, timestamp int64) *kmsg.ListOffsetsRequest {
	return &kmsg.ListOffsetsRequest{ReplicaID: -1, TimeoutMillis: timeoutMillis, Topics: []kmsg.ListOffsetsRequestTopic{
		{Topic: topic, Partitions: []kmsg.ListOffsetsRequestTopicPartition{{Partition: partition, Timestamp: timestamp, CurrentLeaderEpoch: -1}}},
	}}
}

func playProduce(s *script) {
	s.topic("~t", 2)
	s.topic("~stamped", 1, "message.timestamp.type=LogAppendTime")
	s.topic("~safe", 1, "min.insync.replicas=2")
	s.topic("~gzip", 1, "compression.type=gzip")
	s.topic("~zstd", 1, "compression.type=zstd")
	acks := func(acks int16, req *kmsg.ProduceRequest) kmsg.Request {
		req.Acks = acks
		return req
	}
	s.ask("plain", produce("~t", 0, batch(3)))
	s.ask("acks 1", acks(1, produce("~t", 0, batch(1))))
	s.ask("acks 2", acks(2, produce("~t", 0, batch(1))))
	s.ask("acks 2, unknown topic", acks(2, produce("~none", 0, batch(1))))
	s.ask("unknown partition", produce("~t", 9, batch(1)))
	s.ask("negative partition", produce("~t", -1, batch(1)))
	s.ask("unknown topic", produce("~none", 0, batch(1)))
	s.ask("illegal topic", produce("~a b", 0, batch(1)))
	s.learn("__consumer_offsets")
	s.ask("internal", produce("__consumer_offsets", 0, batch(1)))
	delete(s.topicIDs, "__consumer_offsets")
	s.ask("one of two fails", with(produce("~t", 0, batch(1)), func(r *kmsg.ProduceRequest) { r.Topics = append(r.Topics, produce("~t", 9, batch(1)).Topics...) }))
	s.ask("no partition", with(produce("~t", 0, nil), func(r *kmsg.ProduceRequest) { r.Topics[0].Partitions = nil }))
	s.ask("no topic", with(produce("~t", 0, nil), func(r *kmsg.ProduceRequest) { r.Topics = nil }))
	s.ask("too few replicas", produce("~safe", 0, batch(1)))
	s.ask("too few replicas, acks 1", acks(1, produce("~safe", 0, batch(1))))
	for codec := range int16(5) {
		s.ask(fmt.Sprint("codec ", codec), produce("~t", 1, batch(2, attributes(codec))))
	}
	for _, topic := range []string{"~stamped", "~gzip", "~zstd"} {
		s.ask(topic, produce(topic, 0, batch(2)))
		s.ask(topic+", compressed", produce(topic, 0, batch(2, attributes(3))))
		s.askOn(s.main, topic, fetch(from(topic, 0, 0)))
	}
	s.askOn(s.main, "codecs", fetch(from("~t", 1, 0)))

	// Without acks, only a closed connection tells of a failure.
	s.send(s.main, s.leveled(acks(0, produce("~t", 0, batch(1)))))
	s.askOn(s.main, "after acks 0", listOffsets("~t", 0, -1))
	s.send(s.main, s.leveled(acks(0, produce("~t", 9, batch(1)))))
	s.askOn(s.main, "after a failure with acks 0", listOffsets("~t", 0, -1))
	s.askOn(s.main, "afterwards", fetch(from("~t", 0, 0)))
}

func playBatches(s *script) {
	patched := func(at int, b ...byte) []byte {
		raw := batch(2)
		copy(raw[at:], b)
		return raw
	}
	old := kmsg.MessageV1{Magic: 1, MessageSize: 27, Timestamp: then, Value: []byte("value")}
	old.CRC = int32(crc32.ChecksumIEEE(old.AppendTo(nil)[16:]))
	gap := func(d *draft) { d.records[1].OffsetDelta = 5 }
	cases := []struct {
		name    string
		records []byte
	}{
		{"no bytes", []byte{}},
		{"a few bytes", batch(2)[:10]},
		{"cut short", batch(2)[:70]},
		{"two batches", slices.Concat(batch(1), batch(1))},
		{"trailing bytes", append(batch(1), 0, 0, 0)},
		{"wrong CRC", patched(17, 1, 2, 3, 4)},
		{"negative length", patched(8, 0xff)},
		{"tiny length", patched(8, 0, 0, 0, 5)},
		{"unknown magic", patched(16, 3)},
		{"magic 1", old.AppendTo(nil)},
		{"no records", batch(0)},
		{"base offset", batch(2, func(d *draft) { d.FirstOffset = 5 })},
		{"leader epoch", batch(2, func(d *draft) { d.PartitionLeaderEpoch = 7 })},
		{"wrong last delta", batch(2, func(d *draft) { d.LastOffsetDelta = 5 })},
		{"too few records", batch(2, func(d *draft) { d.records = d.records[:1] })},
		{"too many records", batch(2, func(d *draft) { d.NumRecords, d.LastOffsetDelta = 1, 0 })},
		{"gap", batch(2, gap)},
		{"gap, compressed", batch(2, gap, attributes(1))},
		{"malformed record", batch(1, func(d *draft) { d.Records = []byte{8, 0, 0, 0, 100} })},
		{"malformed stream", batch(1, attributes(1), func(d *draft) { d.Records = []byte("this is no gzip stream") })},
		{"unknown codec", batch(1, attributes(7))},
		{"control", batch(1, attributes(controlBatch))},
		{"append time", batch(2, attributes(8))},
		{"wrong highest time", batch(2, func(d *draft) { d.MaxTimestamp = then })},
		{"wrong highest time, compressed", batch(2, attributes(1), func(d *draft) { d.MaxTimestamp = then })},
		{"no time", batch(1, func(d *draft) { d.FirstTimestamp, d.MaxTimestamp = -1, -1 })},
		{"tomorrow", batch(2, later(36*3_600_000))},
		{"last week", batch(2, later(-6*24*3_600_000))},
		{"null key and value", batch(1, func(d *draft) { d.records[0].Key, d.records[0].Value = nil, nil })},
		{"headers", batch(1, func(d *draft) { d.records[0].Headers = []kmsg.Header{{Key: "a", Value: []byte("1")}, {Key: "a"}, {}} })},
		{"large", batch(1, func(d *draft) { d.records[0].Value = make([]byte, 2000) })},
		{"large once decompressed", batch(1, attributes(1), func(d *draft) { d.records[0].Value = make([]byte, 2000) })},
		{"negative sequence", batch(1, sequenced(1<<40, 0, -1))},
		{"negative epoch", batch(1, sequenced(1<<40, -1, 0))},
		{"transactional without an id", batch(1, sequenced(1<<40, 0, 0), attributes(transactionalBatch))},
	}
	// Each has a partition, so that one that only one broker takes does not shift the offsets of the others.
	s.topic("~t", int32(len(cases)), "max.message.bytes=1000", "message.timestamp.before.max.ms=86400000")
	for i, c := range cases {
		s.askOn(s.main, c.name, produce("~t", int32(i), c.records))
		s.askOn(s.main, c.name, fetch(from("~t", int32(i), 0)))
	}
	s.topic("~compacted", 1, "cleanup.policy=compact")
	s.ask("no key", produce("~compacted", 0, batch(3, func(d *draft) { d.records[1].Key = nil })))
	s.ask("tombstone", produce("~compacted", 0, batch(1, func(d *draft) { d.records[0].Value = nil })))
}

func describeProducers(topic string, partitions ...int32) kmsg.Request {
	return &kmsg.DescribeProducersRequest{Topics: []kmsg.DescribeProducersRequestTopic{{Topic: topic, Partitions: partitions}}}
}

func playIdempotence(s *script) {
	s.topic("~t", 3)
	init := &kmsg.InitProducerIDRequest{ProducerID: -1, ProducerEpoch: -1}
	id := s.ask("init", init).(*kmsg.InitProducerIDResponse).ProducerID
	s.askFrom(3, "init again", &kmsg.InitProducerIDRequest{ProducerID: id})
	s.askFrom(3, "id without an epoch", &kmsg.InitProducerIDRequest{ProducerID: id, ProducerEpoch: -1})
	s.askFrom(3, "epoch without an id", &kmsg.InitProducerIDRequest{ProducerID: -1})
	write := func(step string, partition int32, epoch int16, sequence, records int32) {
		s.askOn(s.main, step, produce("~t", partition, batch(records, sequenced(id, epoch, sequence))))
	}
	write("first", 0, 0, 0, 2)
	write("repeat", 0, 0, 0, 2)
	write("overlap", 0, 0, 1, 2)
	write("shorter repeat", 0, 0, 0, 1)
	write("gap", 0, 0, 5, 1)
	for sequence := range int32(5) {
		write(fmt.Sprint("next ", sequence), 0, 0, 2+sequence, 1)
	}
	write("repeat of the fifth last", 0, 0, 2, 1)
	write("repeat of the sixth last", 0, 0, 0, 2)
	write("new epoch, not from 0", 0, 1, 7, 1)
	write("new epoch", 0, 1, 0, 1)
	write("old epoch", 0, 0, 7, 1)
	write("repeat in the old epoch", 0, 0, 6, 1)
	write("unknown producer, not from 0", 1, 0, 5, 1)
	write("before the wrap", 2, 0, 1<<31-2, 3)
	write("after the wrap", 2, 0, 1, 1)
	s.ask("producers", describeProducers("~t", 0, 1, 2, 9, -1))
	s.ask("unknown topic", describeProducers("~none", 0))
	s.ask("illegal topic", describeProducers("~a b", 0))
	s.askOn(s.main, "afterwards", fetch(from("~t", 0, 0)))
}

func playFetch(s *script) {
	s.topic("~t", 3)
	s.topic("~u", 1)
	for _, records := range []int32{3, 2, 1} {
		s.do(produce("~t", 0, batch(records)))
		s.do(produce("~u", 0, batch(records)))
	}
	type request = kmsg.FetchRequest
	first := func(change func(*kmsg.FetchRequestTopicPartition)) kmsg.Request {
		return with(fetch(from("~t", 0, 0), from("~u", 0, 0)), func(r *request) { change(&r.Topics[0].Partitions[0]) })
	}
	type partition = kmsg.FetchRequestTopicPartition
	s.ask("all", fetch(from("~t", 0, 0), from("~u", 0, 3)))
	s.ask("committed", with(fetch(from("~t", 0, 0), from("~t", 1, 0)), committedOnly))
	s.ask("inside a batch", fetch(from("~t", 0, 4)))
	s.ask("at the end", fetch(from("~t", 0, 6)))
	s.ask("waits in vain", with(fetch(from("~t", 1, 0)), func(r *request) { r.MinBytes, r.MaxWaitMillis = 1, 20 }))
	s.ask("waits for more", with(fetch(from("~t", 0, 0)), func(r *request) { r.MinBytes, r.MaxWaitMillis = 1<<20, 20 }))
	s.ask("past the end", fetch(from("~t", 0, 7), from("~u", 0, 5)))
	s.ask("past the end, committed", with(fetch(from("~t", 0, 7)), committedOnly))
	s.ask("negative offset", fetch(from("~t", 0, -1)))
	s.ask("unknown partition", fetch(from("~t", 9, 0), from("~u", -1, 0)))
	s.ask("unknown topic", fetch(from("~none", 0, 0), from("~a b", 0, 0)))
	s.ask("nothing", fetch())
	s.ask("twice", fetch(from("~t", 0, 0), from("~t", 0, 5)))
	for _, limit := range []int32{0, 1, 130, 230} {
		s.askOn(s.main, fmt.Sprint("limit ", limit), with(fetch(from("~t", 0, 0), from("~u", 0, 0)), func(r *request) { r.MaxBytes = limit }))
		s.askOn(s.main, fmt.Sprint("partition's limit ", limit), first(func(p *partition) { p.PartitionMaxBytes = limit }))
	}
	s.askFrom(9, "this epoch", first(func(p *partition) { p.CurrentLeaderEpoch = s.firstEpoch }))
	s.askFrom(9, "later epoch", first(func(p *partition) { p.CurrentLeaderEpoch = s.firstEpoch + 1 }))
	s.askFrom(9, "earlier epoch", first(func(p *partition) { p.CurrentLeaderEpoch = -2 }))
	s.askFrom(12, "last fetched epoch", first(func(p *partition) { p.LastFetchedEpoch, p.FetchOffset = s.firstEpoch, 3 }))
	s.askFrom(12, "diverged", first(func(p *partition) { p.LastFetchedEpoch, p.FetchOffset = s.firstEpoch, 9 }))
	s.askFrom(11, "rack", with(fetch(from("~t", 0, 5)), func(r *request) { r.Rack = "elsewhere" }))
	s.ask("as a broker", with(fetch(from("~t", 0, 5)), func(r *request) {
		if r.ReplicaID = 9; s.version(kmsg.Fetch) >= 15 {
			r.ReplicaState.ID = 9
		}
	}))
	s.ask("unknown isolation", with(fetch(from("~t", 0, 5)), func(r *request) { r.IsolationLevel = 9 }))

	woken := s.begin(s.connect("waiter"), "woken", with(fetch(from("~t", 2, 0)), func(r *request) { r.MinBytes, r.MaxWaitMillis = 1, timeoutMillis }))
	s.do(produce("~t", 2, batch(1)))
	woken()
}

func playSessions(s *script) {
	s.within(kmsg.Fetch, 7, topLevel)
	s.topic("~t", 3)
	s.do(produce("~t", 0, batch(2)))
	var id int32
	next := func(step string, epoch int32, req *kmsg.FetchRequest) int32 {
		req.SessionID, req.SessionEpoch = id, epoch
		return s.askOn(s.main, step, req).(*kmsg.FetchResponse).SessionID
	}
	next("open with nothing", 0, fetch())
	id = next("open", 0, fetch(from("~t", 0, 0), from("~t", 1, 0)))
	next("the same offset", 1, fetch())
	next("move on", 2, fetch(from("~t", 0, 2)))
	next("repeated epoch", 2, fetch())
	next("skipped epoch", 9, fetch())
	s.do(produce("~t", 1, batch(1)))
	next("news", 3, fetch())
	next("add", 4, fetch(from("~t", 1, 1), from("~t", 2, 0)))
	s.do(produce("~t", 1, batch(1)))
	next("forget", 5, with(fetch(), func(r *kmsg.FetchRequest) {
		r.ForgottenTopics = []kmsg.FetchRequestForgottenTopic{{Topic: "~t", Partitions: []int32{1, 9}}}
	}))
	next("add unknown", 6, fetch(from("~t", 9, 0), from("~none", 0, 0)))
	next("errors repeat", 7, fetch())
	old := id
	id = next("open anew", 0, fetch(from("~t", 0, 2)))
	next("forget the last", 1, with(fetch(), func(r *kmsg.FetchRequest) {
		r.ForgottenTopics = []kmsg.FetchRequestForgottenTopic{{Topic: "~t", Partitions: []int32{0}}}
	}))
	next("after the last", 2, fetch())
	id = old
	next("replaced", 8, fetch())
	id = next("open again", 0, fetch(from("~t", 0, 2)))
	other := with(fetch(), func(r *kmsg.FetchRequest) { r.SessionID, r.SessionEpoch = id, 1 })
	if s.version(kmsg.Fetch) >= 13 {
		s.askAt(s.main, "names in a session of ids", 12, other)
	}
	next("close", -1, fetch(from("~t", 0, 2)))
	next("closed", 1, fetch())
	id = 0
	next("no session", 1, fetch())
}

func playLookups(s *script) {
	s.topic("~t", 2)
	s.do(produce("~t", 0, batch(3)))
	s.do(produce("~t", 0, batch(2, later(20), attributes(1))))
	s.do(produce("~t", 0, batch(2, later(10))))
	for timestamp := int64(-7); timestamp <= 0; timestamp++ {
		s.askOn(s.main, fmt.Sprint("time ", timestamp), listOffsets("~t", 0, timestamp))
		s.askOn(s.main, fmt.Sprint("time ", timestamp, ", empty"), listOffsets("~t", 1, timestamp))
	}
	for _, millis := range []int64{0, 1, 4, 5, 11, 21, 22, 23} {
		s.askOn(s.main, fmt.Sprint("then+", millis), listOffsets("~t", 0, then+millis))
	}
	type request = kmsg.ListOffsetsRequest
	s.ask("latest", listOffsets("~t", 0, -1))
	s.ask("unknown partition", listOffsets("~t", 9, -1))
	s.ask("unknown topic", listOffsets("~none", 0, -1))
	s.ask("illegal topic", listOffsets("~a b", 0, -1))
	s.ask("twice", with(listOffsets("~t", 0, -1), func(r *request) { r.Topics[0].Partitions = append(r.Topics[0].Partitions, r.Topics[0].Partitions...) }))
	s.ask("debugging", with(listOffsets("~t", 0, -1), func(r *request) { r.ReplicaID = -2 }))
	s.ask("as a broker", with(listOffsets("~t", 0, -1), func(r *request) { r.ReplicaID = 9 }))
	s.askFrom(2, "unknown isolation", with(listOffsets("~t", 0, -1), func(r *request) { r.IsolationLevel = 9 }))

	endOf := func(topic string, partition, epoch, current int32) kmsg.Request {
		return &kmsg.OffsetForLeaderEpochRequest{ReplicaID: -1, Topics: []kmsg.OffsetForLeaderEpochRequestTopic{
			{Topic: topic, Partitions: []kmsg.OffsetForLeaderEpochRequestTopicPartition{{Partition: partition, LeaderEpoch: epoch, CurrentLeaderEpoch: current}}},
		}}
	}
	for i, epoch := range []int32{s.firstEpoch, s.firstEpoch + 1, -2, -1} {
		name := []string{"this", "later", "earlier", "no"}[i]
		s.askFrom(4, name+" epoch", with(listOffsets("~t", 0, -1), func(r *request) { r.Topics[0].Partitions[0].CurrentLeaderEpoch = epoch }))
		s.ask("in "+name+" epoch", endOf("~t", 0, s.firstEpoch, epoch))
		s.ask("end of "+name+" epoch", endOf("~t", 0, epoch, -1))
		s.ask("end of "+name+" epoch, empty", endOf("~t", 1, epoch, -1))
	}
	s.ask("unknown partition", endOf("~t", 9, 0, -1))
	s.ask("unknown topic", endOf("~none", 0, 0, -1))
}

func playTrim(s *script) {
	s.topic("~t", 2)
	s.topic("~compacted", 1, "cleanup.policy=compact")
	s.do(produce("~t", 0, batch(3)))
	s.do(produce("~t", 0, batch(3, later(10))))
	trim := func(topic string, partition int32, offset int64) kmsg.Request {
		return &kmsg.DeleteRecordsRequest{TimeoutMillis: timeoutMillis, Topics: []kmsg.DeleteRecordsRequestTopic{
			{Topic: topic, Partitions: []kmsg.DeleteRecordsRequestTopicPartition{{Partition: partition, Offset: offset}}},
		}}
	}
	look := func(step string, start int64) {
		for _, timestamp := range []int64{-3, -2, -1, 0} {
			if timestamp != -3 || s.version(kmsg.ListOffsets) >= 7 {
				s.askOn(s.main, fmt.Sprint(step, ", time ", timestamp), listOffsets("~t", 0, timestamp))
			}
		}
		s.askOn(s.main, step+", before the start", fetch(from("~t", 0, start-1)))
		s.askOn(s.main, step+", at the start", fetch(from("~t", 0, start)))
	}
	s.ask("inside a batch", trim("~t", 0, 2))
	look("trimmed", 2)
	s.ask("backwards", trim("~t", 0, 1))
	s.ask("past the end", trim("~t", 0, 7))
	s.ask("negative", trim("~t", 0, -2))
	s.ask("empty", trim("~t", 1, 0))
	s.ask("unknown partition", trim("~t", 9, 0))
	s.ask("unknown topic", trim("~none", 0, 0))
	s.ask("compacted", trim("~compacted", 0, 0))
	s.ask("internal", trim("__consumer_offsets", 0, 0))
	s.ask("all", trim("~t", 0, -1))
	look("emptied", 6)
	s.ask("afterwards", produce("~t", 0, batch(1)))
	s.ask("refused afterwards", produce("~t", 0, batch(1, later(36*3_600_000))))
}
