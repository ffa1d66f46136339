//go:build compat

package compat

import (
	"crypto/md5"
	"errors"
	"maps"
	"os"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/internal/procs"
)

// nameMark is in the name of all that scenarios create. One scenario's replies leave out what belongs to another.
const nameMark = "zq"

// A script is one play of a scenario against one broker.
//
// In a request, "~" stands for a prefix that is this play's own, and a topic's id is filled in from its name.
type script struct {
	t      *testing.T
	side   *side
	common map[kmsg.Key]versionRange
	level  int16
	prefix string

	limits    map[kmsg.Key]versionRange
	belowTop  bool // some API has a higher version for the next level to try
	main      *wire
	onlookers map[string]*wire
	wires     []*wire
	topicIDs  map[string][16]byte
	// firstEpoch is the leader epoch of a new partition. Replies show epochs counted from it.
	firstEpoch int32
	aliases    map[string]string

	transcript []exchange
}

type exchange struct {
	step string
	apiVersion
	reply *field
}

func newScript(t *testing.T, side *side, common map[kmsg.Key]versionRange, level int16, prefix string) *script {
	s := &script{t: t, side: side, common: common, level: level, prefix: prefix, topicIDs: map[string][16]byte{}, aliases: map[string]string{}, onlookers: map[string]*wire{}}
	// Both brokers advertise Produce from version 0 and serve it from 3.
	s.limits = map[kmsg.Key]versionRange{kmsg.Produce: {3, topLevel}}
	for name, id := range side.internalTopics {
		s.aliases[string(id[:])] = "id of " + name
	}
	s.main = s.connect("main")
	for _, user := range onlookers {
		s.onlookers[user] = s.login(user)
	}
	return s
}

func (s *script) play(scenario func(*script)) {
	defer func() {
		for _, w := range s.wires {
			w.hangUp()
		}
	}()
	scenario(s)
	if len(s.topicIDs) > 0 {
		s.exchange(s.main, s.top(deleteTopics(slices.Collect(maps.Keys(s.topicIDs))...)))
	}
}

func (s *script) connect(clientID string) *wire {
	w := &wire{addr: s.side.addr, clientID: clientID}
	s.wires = append(s.wires, w)
	return w
}

// within keeps an API's versions in a range from now on.
func (s *script) within(key kmsg.Key, lowest, highest int16) {
	s.limits[key] = versionRange{lowest, highest}
}

func (s *script) span(key kmsg.Key) versionRange {
	r, ok := s.common[key]
	if !ok {
		s.t.Fatalf("one of the brokers does not advertise %s", key.Name())
	}
	if limit, ok := s.limits[key]; ok {
		r = versionRange{max(r.min, limit.min), min(r.max, limit.max)}
	}
	return r
}

// version returns the one in which this play asks an API.
func (s *script) version(key kmsg.Key) int16 {
	r := s.span(key)
	return min(r.min+s.level, r.max)
}

func (s *script) top(req kmsg.Request) kmsg.Request {
	req.SetVersion(s.span(kmsg.Key(req.Key())).max)
	return req
}

func (s *script) leveled(req kmsg.Request) kmsg.Request {
	key := kmsg.Key(req.Key())
	req.SetVersion(s.version(key))
	s.belowTop = s.belowTop || req.GetVersion() < s.span(key).max
	return req
}

// ask sends a request as each onlooker and then as the superuser, and records the replies.
func (s *script) ask(step string, req kmsg.Request) kmsg.Response {
	s.t.Helper()
	for _, user := range onlookers {
		s.askOn(s.onlookers[user], step+", as "+user, req)
	}
	return s.askOn(s.main, step, req)
}

// askFrom is ask for a request that older versions cannot express.
func (s *script) askFrom(version int16, step string, req kmsg.Request) {
	s.t.Helper()
	if s.leveled(req).GetVersion() >= version {
		s.ask(step, req)
	}
}

func (s *script) askOn(w *wire, step string, req kmsg.Request) kmsg.Response {
	s.t.Helper()
	return s.askAt(w, step, s.leveled(req).GetVersion(), req)
}

func (s *script) askAt(w *wire, step string, version int16, req kmsg.Request) kmsg.Response {
	s.t.Helper()
	req.SetVersion(version)
	resp := s.exchange(w, req)
	if w == s.main {
		s.settle(req)
	}
	return s.record(step, req, resp)
}

// begin sends a request whose reply has to wait for other requests. The function that it returns records that reply.
func (s *script) begin(w *wire, step string, req kmsg.Request) func() kmsg.Response {
	s.send(w, s.leveled(req))
	return func() kmsg.Response { return s.record(step, req, s.receive(w, req)) }
}

// record notes a reply, which is nil if the broker closed the connection. It returns an empty one in that case.
func (s *script) record(step string, req kmsg.Request, resp kmsg.Response) kmsg.Response {
	e := exchange{step, apiVersion{kmsg.Key(req.Key()), req.GetVersion()}, &field{value: "closed"}}
	if resp == nil {
		resp = req.ResponseKind()
	} else {
		e.reply = normaliser{s, step, e.key}.field("", reflect.ValueOf(resp))
	}
	s.transcript = append(s.transcript, e)
	return resp
}

// do sends a request that only prepares for others, and requires its success.
func (s *script) do(req kmsg.Request) kmsg.Response {
	s.t.Helper()
	resp := s.exchange(s.main, s.top(req))
	if !succeeded(resp) {
		s.t.Fatalf("%s refuses %+v: %+v", s.side.name, req, resp)
	}
	s.settle(req)
	return resp
}

// until repeats a request, without recording it, until its reply is as wanted.
func (s *script) until(what string, req kmsg.Request, wanted func(kmsg.Response) bool) kmsg.Response {
	s.t.Helper()
	for deadline := time.Now().Add(procs.Patience); ; time.Sleep(5 * time.Millisecond) {
		resp := s.exchange(s.main, s.top(req))
		if resp != nil && wanted(resp) {
			return resp
		}
		if time.Now().After(deadline) {
			s.t.Fatalf("%s: gave up waiting until %s: %+v", s.side.name, what, resp)
		}
	}
}

// settle waits for what a broker does after it has answered a request.
func (s *script) settle(req kmsg.Request) {
	switch req := req.(type) {
	case *kmsg.CreateTopicsRequest, *kmsg.CreatePartitionsRequest, *kmsg.DeleteTopicsRequest, *kmsg.AlterConfigsRequest, *kmsg.IncrementalAlterConfigsRequest,
		*kmsg.CreateACLsRequest, *kmsg.DeleteACLsRequest, *kmsg.AlterUserSCRAMCredentialsRequest, *kmsg.AlterClientQuotasRequest, *kmsg.AlterPartitionAssignmentsRequest:
		// Kafka shows a change before it has acted on it, but acts on it before it shows the next.
		s.passBarrier()
		s.passBarrier()
	case *kmsg.EndTxnRequest:
		s.until("the markers are written", &kmsg.DescribeTransactionsRequest{TransactionalIDs: []string{req.TransactionalID}}, func(resp kmsg.Response) bool {
			return !strings.HasPrefix(resp.(*kmsg.DescribeTransactionsResponse).TransactionStates[0].State, "Prepare")
		})
	}
}

func (s *script) passBarrier() {
	const counter = "flush.ms"
	s.side.mu.Lock()
	s.side.count++
	count := s.side.count
	s.exchange(s.main, s.top(changeConfigs(topicResource, s.side.barrier, set(counter, strconv.FormatInt(count, 10)))))
	s.side.mu.Unlock()
	s.until("the metadata is applied", describeConfigs(topicResource, s.side.barrier, counter), func(resp kmsg.Response) bool {
		return slices.ContainsFunc(resp.(*kmsg.DescribeConfigsResponse).Resources[0].Configs, func(c kmsg.DescribeConfigsResponseResourceConfig) bool {
			seen, _ := strconv.ParseInt(*c.Value, 10, 64)
			return c.Source == kmsg.ConfigSourceDynamicTopicConfig && seen >= count
		})
	})
}

// topic creates one, with configs as NAME=VALUE.
func (s *script) topic(name string, partitions int32, configs ...string) {
	s.t.Helper()
	s.do(createTopics(newTopic(name, partitions, configs...)))
	s.learn(name)
}

// learn waits for a topic's leaders, and notes its id.
func (s *script) learn(name string) {
	topic := s.until("the topic has leaders", metadata(name), succeeded).(*kmsg.MetadataResponse).Topics[0]
	s.topicIDs[*topic.Topic], s.firstEpoch = topic.TopicID, topic.Partitions[0].LeaderEpoch
	s.aliases[string(topic.TopicID[:])] = "id of " + name
}

// id returns a topic's id, or for a topic that was never created one that no broker knows.
func (s *script) id(topic string) [16]byte {
	topic = s.expand(topic)
	id, ok := s.topicIDs[topic]
	if !ok {
		id = md5.Sum([]byte(topic))
		s.aliases[string(id[:])] = "id of " + strings.ReplaceAll(topic, s.prefix, "~")
	}
	return id
}

func (s *script) expand(name string) string { return strings.ReplaceAll(name, "~", s.prefix) }

// complete puts names and topic ids into a request.
func (s *script) complete(v reflect.Value) {
	switch v.Kind() {
	case reflect.String:
		v.SetString(s.expand(v.String()))
	case reflect.Pointer:
		s.complete(v.Elem())
	case reflect.Slice:
		for i := 0; v.Type().Elem().Kind() != reflect.Uint8 && i < v.Len(); i++ {
			s.complete(v.Index(i))
		}
	case reflect.Struct:
		for f, value := range v.Fields() {
			if f.IsExported() {
				s.complete(value)
			}
		}
		if name, id := v.FieldByName("Topic"), v.FieldByName("TopicID"); name.Kind() == reflect.String && id.IsValid() && id.IsZero() {
			id.Set(reflect.ValueOf(s.id(name.String())))
		}
	default:
	}
}

// exchange returns a request's reply, or nil if the broker closes the connection.
func (s *script) exchange(w *wire, req kmsg.Request) kmsg.Response {
	if write, ok := req.(*kmsg.ProduceRequest); ok && write.TransactionID != nil || req.Key() == kmsg.TxnOffsetCommit.Int16() {
		s.side.verifying.Lock()
		defer s.side.verifying.Unlock()
	}
	for deadline := time.Now().Add(procs.Patience); ; time.Sleep(5 * time.Millisecond) {
		s.send(w, req)
		resp := s.receive(w, req)
		// Kafka has the client try again while it fetches producer ids, or aborts the last producer's transaction.
		r, ok := resp.(*kmsg.InitProducerIDResponse)
		if !ok || r.ErrorCode != kerr.ConcurrentTransactions.Code && r.ErrorCode != kerr.CoordinatorLoadInProgress.Code || time.Now().After(deadline) {
			return resp
		}
	}
}

func (s *script) send(w *wire, req kmsg.Request) {
	s.complete(reflect.ValueOf(req))
	must(s.t, w.send(req))
}

func (s *script) readFrame(w *wire) (frame []byte, open bool) {
	frame, err := w.readFrame()
	if errors.Is(err, os.ErrDeadlineExceeded) {
		s.t.Fatalf("%s neither answers nor closes the connection, after %d steps", s.side.name, len(s.transcript))
	}
	if err != nil {
		w.hangUp()
	}
	return frame, err == nil
}

func (s *script) receive(w *wire, req kmsg.Request) kmsg.Response {
	frame, open := s.readFrame(w)
	if !open {
		return nil
	}
	resp, body := req.ResponseKind(), frame[4:]
	switch {
	case req.Key() != kmsg.ApiVersions.Int16() && resp.IsFlexible():
		body = body[1:] // the header has no tagged fields
	case req.Key() == kmsg.ApiVersions.Int16() && int16(body[1]) == kerr.UnsupportedVersion.Code:
		resp.SetVersion(0)
	}
	if err := resp.ReadFrom(body); err != nil {
		s.t.Fatalf("%s's reply to %+v: %v", s.side.name, req, err)
	}
	return resp
}

// succeeded says whether there is a reply, and all its error codes are 0.
func succeeded(resp kmsg.Response) bool {
	var clean func(reflect.Value) bool
	clean = func(v reflect.Value) bool {
		ok := true
		switch v.Kind() {
		case reflect.Slice:
			for i := 0; v.Type().Elem().Kind() == reflect.Struct && i < v.Len(); i++ {
				ok = ok && clean(v.Index(i))
			}
		case reflect.Struct:
			for f, value := range v.Fields() {
				ok = ok && (f.Name != "ErrorCode" || value.IsZero()) && clean(value)
			}
		default:
		}
		return ok
	}
	return resp != nil && clean(reflect.ValueOf(resp).Elem())
}

// with returns a value after a change to it.
func with[T any](value *T, change func(*T)) *T {
	change(value)
	return value
}
