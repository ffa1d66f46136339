package metadata

import (
	"encoding/binary"
	"fmt"
	"reflect"
	"slices"

	"github.com/viewlog/viewlog/internal/wire"
	"github.com/viewlog/viewlog/protocol"
)

// failer is what *testing.T and *rapid.T have in common.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

// harness is a metadata primary without replication.
type harness struct {
	*State
	t    failer
	env  Env
	log  []protocol.Record
	down []int32
	ids  uint64
}

// newHarness registers brokers 1 to n, each with directory 100 + id.
func newHarness(t failer, n int, racks ...string) *harness {
	h := &harness{State: NewState(), t: t}
	h.env.Up = func(id int32) bool { return !slices.Contains(h.down, id) }
	for i := range n {
		b := Broker{ID: int32(i + 1), Directory: uint64(101 + i), Start: 1}
		if i < len(racks) {
			b.Rack = racks[i]
		}
		h.must(RegisterBroker{b})
	}
	return h
}

// do sends a command and its result through their codecs, and applies the records.
func (h *harness) do(c Command) (Result, int) {
	h.t.Helper()
	var w wire.Writer
	WriteCommand(&w, c)
	r := wire.NewReader(w.Buf)
	decoded := ReadCommand(r)
	if err := r.Close(); err != nil {
		h.t.Fatalf("%+v does not decode: %v", c, err)
	}
	records, res := h.Execute(decoded, h.env)
	if direct, _ := h.Execute(c, h.env); !reflect.DeepEqual(direct, records) {
		h.t.Fatalf("%+v has other records after its codec", c)
	}
	if res.Err != nil && len(records) > 0 {
		h.t.Fatalf("%+v failed, yet has records", c)
	}
	for _, record := range records {
		record.Offset = int64(len(h.log))
		h.log = append(h.log, record)
		if err := h.Apply(record); err != nil {
			h.t.Fatalf("%+v: %v", c, err)
		}
	}
	w = wire.Writer{}
	WriteResult(&w, res)
	if got := ReadResult(wire.NewReader(w.Buf)); !reflect.DeepEqual(got, res) {
		h.t.Fatalf("result %+v decodes as %+v", res, got)
	}
	return res, len(records)
}

func (h *harness) must(c Command) Result {
	h.t.Helper()
	res, _ := h.do(c)
	if res.Err != nil {
		h.t.Fatalf("%+v: %v", c, res.Err)
	}
	return res
}

func (h *harness) mustDoNothing(c Command) Result {
	h.t.Helper()
	res, records := h.do(c)
	if res.Err != nil || records != 0 {
		h.t.Fatalf("%+v: error %v and %d records, want neither", c, res.Err, records)
	}
	return res
}

func (h *harness) mustFail(c Command, want protocol.ErrorCode) {
	h.t.Helper()
	if res, _ := h.do(c); res.Err == nil || res.Err.Code != want {
		h.t.Fatalf("%+v: got %v, want %v", c, res.Err, want)
	}
}

// topic returns a command with a fresh id. An empty name gets one made up.
func (h *harness) topic(name string, partitions, replicas int) CreateTopic {
	h.ids++
	c := CreateTopic{Name: name, Partitions: int32(partitions), ReplicationFactor: int16(replicas)}
	binary.LittleEndian.PutUint64(c.ID[:], h.ids*0x9e3779b97f4a7c15)
	if name == "" {
		c.Name = fmt.Sprint("t", h.ids)
	}
	return c
}

func (h *harness) assigned(name string, assignment ...[]int32) CreateTopic {
	c := h.topic(name, -1, -1)
	c.Assignment = assignment
	return c
}

func (h *harness) create(c CreateTopic) *Topic {
	h.t.Helper()
	h.must(c)
	return h.Image().TopicByID(c.ID)
}

func equal[T any](t failer, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s is %+v, want %+v", what, got, want)
	}
}
