package kafkaapi

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"io"
	"log/slog"
	"net"
	"reflect"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/auth"
	"github.com/viewlog/viewlog/internal/memfs"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/segment"
)

// liveBroker is a real node and its Server in a synctest bubble. It has a listener that
// needs SASL, and one that does not.
type liveBroker struct {
	*Server
	t            *testing.T
	secure, open pipeListener

	mu    sync.Mutex
	node  *node.Node
	alarm *time.Timer
	ended bool
	lines bytes.Buffer
	logMu sync.Mutex
}

var enforcing = Options{Policy: auth.Policy{Enforce: true, Superusers: []string{"admin"}}, AutoCreateTopics: true}

// withBroker runs a test, and then checks that all memory and turns were given back.
func withBroker(t *testing.T, opts Options, test func(t *testing.T, b *liveBroker)) {
	synctest.Test(t, func(t *testing.T) {
		b := &liveBroker{t: t}
		var err error
		b.node, err = node.Open(memfs.New(), node.Config{
			ID: 1, Peers: map[int32]string{1: ""}, Store: segment.Options{JournalFileBytes: 1 << 20, ReserveBytes: -1}, MaxReplicas: 300,
			Endpoints: []metadata.Endpoint{{Listener: "test", Host: "localhost", Port: 1}},
		}, time.Now())
		if err != nil {
			t.Fatal(err)
		}
		b.alarm = time.AfterFunc(time.Hour, func() { b.Do(func(*node.Node) {}) })
		b.Do(func(*node.Node) {})
		opts.Logger = slog.New(slog.NewTextHandler(b, nil))
		b.Server = New(b, opts)
		b.secure, b.open = pipeListener{make(chan net.Conn), make(chan struct{})}, pipeListener{make(chan net.Conn), make(chan struct{})}
		go func() { _ = b.Serve(b.secure, Listener{Name: "test", Mechanisms: auth.Mechanisms()}) }()
		go func() { _ = b.Serve(b.open, Listener{Name: "test"}) }()
		defer func() {
			b.Close()
			b.mu.Lock()
			b.ended = true
			b.alarm.Stop()
			b.mu.Unlock()
			synctest.Wait()
			if held, turns := b.memory.Used(), len(b.listings)+len(b.inflating); held != 0 || turns != 0 {
				t.Errorf("%d bytes and %d turns are still held", held, turns)
			}
		}()
		test(t, b)
	})
}

func (b *liveBroker) Do(fn func(*node.Node)) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.ended {
		return false
	}
	b.node.Advance(time.Now())
	fn(b.node)
	for {
		fx := b.node.Flush()
		if fx.Err != nil {
			b.t.Error(fx.Err)
		}
		for _, task := range fx.Tasks {
			task.Run()
			b.node.Finish(task)
		}
		if len(fx.Tasks) == 0 {
			if !fx.Wake.IsZero() {
				b.alarm.Reset(max(time.Until(fx.Wake), time.Millisecond))
			}
			return true
		}
	}
}

func (b *liveBroker) Image() *metadata.Image {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.node.Image()
}

func (*liveBroker) Done() <-chan struct{} { return nil }

func (b *liveBroker) Write(line []byte) (int, error) {
	b.logMu.Lock()
	defer b.logMu.Unlock()
	return b.lines.Write(line)
}

func (b *liveBroker) logged() string {
	synctest.Wait()
	b.logMu.Lock()
	defer b.logMu.Unlock()
	return b.lines.String()
}

func (b *liveBroker) submit(c metadata.Command) {
	b.t.Helper()
	done := make(chan metadata.Result, 1)
	b.Do(func(n *node.Node) { n.Submit(c, time.Minute, func(r metadata.Result) { done <- r }) })
	if r := <-done; r.Err != nil {
		b.t.Fatalf("%+v: %v", c, r.Err)
	}
}

func (b *liveBroker) createTopic(name string) metadata.TopicID {
	id := metadata.NewTopicID(rand.Read)
	b.submit(metadata.CreateTopic{ID: id, Name: name, Partitions: 1, ReplicationFactor: 1})
	return id
}

func passwordOf(user string) string { return "open-sesame-" + user }

func (b *liveBroker) createUser(name string) {
	c, err := auth.FirstUser(name, passwordOf(name))
	if err != nil {
		b.t.Fatal(err)
	}
	b.submit(c)
}

func aclFor(user string, op kmsg.ACLOperation, kind kmsg.ACLResourceType, name string) metadata.ACL {
	if kind == onCluster {
		name = metadata.ClusterResource
	}
	return metadata.ACL{
		Principal: auth.Principal(user), Name: name, Host: "*", Resource: kind,
		Pattern: kmsg.ACLResourcePatternTypeLiteral, Operation: op, Permission: kmsg.ACLPermissionTypeAllow,
	}
}

func (b *liveBroker) allow(user string, op kmsg.ACLOperation, kind kmsg.ACLResourceType, name string) {
	b.submit(metadata.AlterACLs{ACLs: []metadata.ACL{aclFor(user, op, kind, name)}})
}

func (b *liveBroker) disallow(user string, op kmsg.ACLOperation, kind kmsg.ACLResourceType, name string) {
	b.submit(metadata.AlterACLs{ACLs: []metadata.ACL{aclFor(user, op, kind, name)}, Delete: true})
}

// wireClient sends requests as they are.
type wireClient struct {
	net.Conn
	t  *testing.T
	id string
}

func (b *liveBroker) dial(l pipeListener) *wireClient {
	client, server := net.Pipe()
	l.conns <- server
	return &wireClient{Conn: client, t: b.t}
}

// login creates the user if need be.
func (b *liveBroker) login(user string) *wireClient {
	b.t.Helper()
	if b.Image().User(user) == nil {
		b.createUser(user)
	}
	c := b.dial(b.secure)
	if resp := c.plain(user, passwordOf(user)); resp.ErrorCode != 0 {
		b.t.Fatalf("%s cannot log in: %s", user, *resp.ErrorMessage)
	}
	return c
}

func (c *wireClient) plain(user, password string) *kmsg.SASLAuthenticateResponse {
	c.t.Helper()
	c.expect(&kmsg.SASLHandshakeRequest{Version: 1, Mechanism: auth.Plain})
	return c.ask(&kmsg.SASLAuthenticateRequest{Version: 2, SASLAuthBytes: []byte("\x00" + user + "\x00" + password)}).(*kmsg.SASLAuthenticateResponse)
}

// frame returns the next one, or nil if the connection has ended.
func (c *wireClient) frame() []byte {
	var size uint32
	if binary.Read(c, binary.BigEndian, &size) != nil {
		return nil
	}
	frame := make([]byte, size)
	if _, err := io.ReadFull(c, frame); err != nil {
		return nil
	}
	return frame
}

// try returns nil if the connection ends instead of a reply.
func (c *wireClient) try(req kmsg.Request) kmsg.Response {
	c.t.Helper()
	if _, err := c.Write(kmsg.NewRequestFormatter(kmsg.FormatterClientID(c.id)).AppendRequest(nil, req, 1)); err != nil {
		return nil
	}
	frame, resp := c.frame(), req.ResponseKind()
	if frame == nil {
		return nil
	}
	if frame = frame[4:]; resp.IsFlexible() && resp.Key() != kmsg.ApiVersions.Int16() {
		frame = frame[1:]
	}
	if err := resp.ReadFrom(frame); err != nil {
		c.t.Errorf("%T: %v", resp, err)
	}
	return resp
}

func (c *wireClient) ask(req kmsg.Request) kmsg.Response {
	c.t.Helper()
	resp := c.try(req)
	if resp == nil {
		c.t.Fatalf("%T, version %d: the connection ended", req, req.GetVersion())
	}
	return resp
}

// expect checks that the reply has those error codes, in rising order, and no others.
func (c *wireClient) expect(req kmsg.Request, want ...protocol.ErrorCode) kmsg.Response {
	c.t.Helper()
	resp := c.ask(req)
	if got := codesIn(resp); !reflect.DeepEqual(got, want) {
		c.t.Errorf("%T, version %d: got %v, want %v", req, req.GetVersion(), got, want)
	}
	return resp
}

func (c *wireClient) isOpen() bool { return c.try(&kmsg.ApiVersionsRequest{}) != nil }

func codesIn(resp kmsg.Response) (codes []protocol.ErrorCode) {
	for slot := range errorsIn(resp).slots {
		codes = append(codes, codeInSlot(slot))
	}
	return codes
}

func produceTo(topic string, size int) *kmsg.ProduceRequest {
	batch := protocol.BuildBatch([]protocol.Record{{Value: make([]byte, size), Timestamp: time.Now().UnixMilli()}}, protocol.BatchOptions{})
	return &kmsg.ProduceRequest{Version: 9, Acks: -1, Topics: []kmsg.ProduceRequestTopic{
		{Topic: topic, Partitions: []kmsg.ProduceRequestTopicPartition{{Records: batch}}},
	}}
}

func fetchFrom(topic string, offset int64) *kmsg.FetchRequest {
	return &kmsg.FetchRequest{Version: 12, ReplicaID: -1, MinBytes: 1, MaxBytes: 50 << 20, SessionEpoch: finalEpoch, Topics: []kmsg.FetchRequestTopic{
		{Topic: topic, Partitions: []kmsg.FetchRequestTopicPartition{{FetchOffset: offset, CurrentLeaderEpoch: -1, PartitionMaxBytes: 1 << 20}}},
	}}
}

// aimedRequest returns a request that makes sense, in which everything has that name,
// and topics that id unless it is zero.
func aimedRequest(a *api, version int16, name string, id metadata.TopicID) kmsg.Request {
	req := a.newRequest()
	aim(reflect.ValueOf(req).Elem(), name, id)
	req.SetVersion(version)
	switch r := req.(type) {
	case *kmsg.ProduceRequest:
		r.Acks, r.TransactionID, r.Topics[0].Partitions = -1, nil, produceTo(name, 1).Topics[0].Partitions
	case *kmsg.ApiVersionsRequest:
		r.ClientSoftwareVersion = "1"
	case *kmsg.DeleteTopicsRequest:
		if id != (metadata.TopicID{}) {
			r.Topics[0].Topic = nil
		}
	case *kmsg.DescribeTopicPartitionsRequest:
		r.Cursor = nil
	case *kmsg.DescribeClusterRequest:
		r.EndpointType = brokerEndpoints
	case *kmsg.ListGroupsRequest:
		r.StatesFilter, r.TypesFilter = nil, nil
	case *kmsg.ListTransactionsRequest:
		r.StateFilters, r.ProducerIDFilters, r.DurationFilterMillis = nil, nil, -1
	}
	return req
}

func aim(v reflect.Value, name string, id metadata.TopicID) {
	switch field := v.Addr().Interface().(type) {
	case *kmsg.Tags:
	case *metadata.TopicID:
		*field = id
	case *kmsg.ConfigResourceType:
		*field = kmsg.ConfigResourceTypeTopic
	case *string:
		*field = name
	case *bool:
		*field = true
	default:
		switch v.Kind() {
		case reflect.Struct:
			for i := range v.NumField() {
				if v.Field(i).CanSet() && v.Type().Field(i).Name != "ValidateOnly" {
					aim(v.Field(i), name, id)
				}
			}
		case reflect.Slice:
			v.Set(reflect.MakeSlice(v.Type(), 1, 1))
			aim(v.Index(0), name, id)
		case reflect.Pointer:
			v.Set(reflect.New(v.Type().Elem()))
			aim(v.Elem(), name, id)
		default:
		}
	}
}
