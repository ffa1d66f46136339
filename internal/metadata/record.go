package metadata

import (
	"fmt"
	"maps"
	"slices"

	"github.com/viewlog/viewlog/internal/wire"
	"github.com/viewlog/viewlog/protocol"
)

// A record's key is its kind and what it is about. Its value starts with the
// format version. Kinds are stored on disk and never renumbered.
const (
	kindBroker        = 1 // broker id
	kindTopic         = 2 // topic id
	kindPartition     = 3 // topic id, index
	kindProducerIDs   = 4
	kindBrokerConfigs = 5 // broker id, or AllBrokers
	kindUser          = 6 // name
	kindACL           = 7 // the whole ACL
	kindQuota         = 8 // entity
	kindSecret        = 9
	kindRoster        = 20

	recordVersion = 0
	// originVersion is that of a partition's record that ends with an Origin.
	originVersion = 1
	// incarnationVersion is that of one that ends with an Origin, if only an empty one, and an Incarnation.
	incarnationVersion = 2
)

// createdHere stands for Placement.Created in the record that creates the
// partition, whose offset is unknown until it is appended. Every later record
// of that key carries the offset itself, so compaction cannot lose it.
const createdHere = -1

// topicHeader is the value of a topic's key. Deletion overwrites it with a
// marker rather than a tombstone: the marker must outlive compaction, since it
// is the order that lets a long-absent broker remove its files.
type topicHeader struct {
	deleted    bool
	name       string
	partitions int32
	token      uint64 // of the last CreatePartitions
	configs    map[string]string
}

func newValue() *wire.Writer { return &wire.Writer{Buf: []byte{recordVersion}} }

func hasOrigin(r protocol.Record) bool {
	return len(r.Key) > 0 && r.Key[0] == kindPartition && len(r.Value) > 0 && (r.Value[0] == originVersion || r.Value[0] == incarnationVersion)
}

func openValue(record protocol.Record) *wire.Reader {
	r := wire.NewReader(record.Value)
	if v := r.Byte(); v != recordVersion && !hasOrigin(record) {
		r.Fail(fmt.Errorf("format version %d is newer than this broker", v))
	}
	return r
}

func brokerRecord(b Broker) protocol.Record {
	key, value := wire.Writer{Buf: []byte{kindBroker}}, newValue()
	key.Int32(b.ID)
	writeBroker(value, b)
	return protocol.Record{Key: key.Buf, Value: value.Buf}
}

func topicRecord(id TopicID, h topicHeader) protocol.Record {
	key, value := wire.Writer{Buf: []byte{kindTopic}}, newValue()
	key.ID(id)
	value.Bool(h.deleted)
	if !h.deleted {
		value.Text(h.name)
		value.Int32(h.partitions)
		value.Fixed(h.token)
		writeConfigs(value, h.configs)
	}
	return protocol.Record{Key: key.Buf, Value: value.Buf}
}

func readTopicHeader(r *wire.Reader) topicHeader {
	if r.Bool() {
		return topicHeader{deleted: true}
	}
	return topicHeader{name: r.Text(), partitions: r.Int32(), token: r.Fixed(), configs: readConfigs(r)}
}

func partitionKey(id TopicID, index int32) []byte {
	key := wire.Writer{Buf: make([]byte, 0, 20)}
	key.Byte(kindPartition)
	key.ID(id)
	key.Int32(index)
	return key.Buf
}

func partitionRecord(id TopicID, index int32, p Placement) protocol.Record {
	value := newValue()
	writeReplicas(value, p.Replicas)
	writeIDs(value, p.Leaving)
	value.Bool(p.Moving)
	value.Uint(p.Version)
	value.Int(p.Created)
	writeReplicas(value, p.Founders)
	if p.Origin != nil || p.Incarnation > 0 {
		value.Buf[0] = originVersion
		writeIDs(value, p.Origin)
	}
	if p.Incarnation > 0 {
		value.Buf[0] = incarnationVersion
		value.Uint(p.Incarnation)
	}
	return protocol.Record{Key: partitionKey(id, index), Value: value.Buf}
}

func readPlacement(r *wire.Reader) Placement {
	return Placement{
		Replicas: readReplicas(r),
		Leaving:  readIDs(r),
		Moving:   r.Bool(),
		Version:  r.Uint(),
		Created:  r.Int(),
		Founders: readReplicas(r),
	}
}

func writeReplicas(w *wire.Writer, replicas []Replica) {
	wire.WriteList(w, replicas, func(w *wire.Writer, r Replica) {
		w.Int32(r.Broker)
		w.Fixed(r.Founder)
	})
}

func readReplicas(r *wire.Reader) []Replica {
	return wire.ReadList(r, func(r *wire.Reader) Replica { return Replica{Broker: r.Int32(), Founder: r.Fixed()} })
}

func producerIDsRecord(next int64) protocol.Record {
	value := newValue()
	value.Int(next)
	return protocol.Record{Key: []byte{kindProducerIDs}, Value: value.Buf}
}

func writeBroker(w *wire.Writer, b Broker) {
	w.Int32(b.ID)
	w.Fixed(b.Directory)
	w.Uint(b.Start)
	w.Text(b.Rack)
	w.Text(b.PeerAddr)
	wire.WriteList(w, b.Endpoints, func(w *wire.Writer, e Endpoint) {
		w.Text(e.Listener)
		w.Text(e.Host)
		w.Int32(e.Port)
	})
}

func readBroker(r *wire.Reader) Broker {
	return Broker{
		ID: r.Int32(), Directory: r.Fixed(), Start: r.Uint(), Rack: r.Text(), PeerAddr: r.Text(),
		Endpoints: wire.ReadList(r, func(r *wire.Reader) Endpoint {
			return Endpoint{Listener: r.Text(), Host: r.Text(), Port: r.Int32()}
		}),
	}
}

func writeIDs(w *wire.Writer, ids []int32) { wire.WriteList(w, ids, (*wire.Writer).Int32) }

func readIDs(r *wire.Reader) []int32 { return wire.ReadList(r, (*wire.Reader).Int32) }

func writeConfigs(w *wire.Writer, configs map[string]string) {
	wire.WriteList(w, slices.Sorted(maps.Keys(configs)), func(w *wire.Writer, name string) {
		w.Text(name)
		w.Text(configs[name])
	})
}

func readConfigs(r *wire.Reader) map[string]string {
	var configs map[string]string
	for n := r.Len(); n > 0 && r.Err() == nil; n-- {
		if configs == nil {
			configs = map[string]string{}
		}
		name := r.Text()
		configs[name] = r.Text()
	}
	return configs
}
