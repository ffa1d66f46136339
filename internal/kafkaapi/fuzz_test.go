package kafkaapi

import (
	cryptorand "crypto/rand"
	"io"
	"math"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/protocol"
)

var fuzzTopic = metadata.TopicID{1}

// withFuzzedBroker has a topic and both coordinators. Its anonymous client is a superuser, or
// else has rights on all that is named t. A panic on the loop ends the process.
func withFuzzedBroker(t *testing.T, superuser bool, test func(*liveBroker)) {
	opts := enforcing
	if opts.MaxDecompressedBytes = 1 << 20; superuser {
		opts.Policy.Superusers = []string{"ANONYMOUS"}
	}
	withBroker(t, opts, func(t *testing.T, b *liveBroker) {
		b.submit(metadata.CreateTopic{ID: fuzzTopic, Name: "t", Partitions: 2, ReplicationFactor: 1})
		for _, name := range []string{metadata.OffsetsTopic, metadata.TransactionsTopic} {
			b.submit(metadata.CreateTopic{ID: metadata.NewTopicID(cryptorand.Read), Name: name, Partitions: 1, ReplicationFactor: 1, Internal: true})
		}
		for _, kind := range []kmsg.ACLResourceType{onTopic, onGroup, onTransaction, onCluster} {
			b.allow("*", kmsg.ACLOperationAll, kind, "t")
		}
		test(b)
		if _, stack, found := strings.Cut(b.logged(), "met a bug"); found {
			t.Errorf("%.3000s", stack)
		}
	})
}

// FuzzConnection sends any bytes as a connection's stream.
func FuzzConnection(f *testing.F) {
	for _, a := range apiTable() {
		f.Add(uint8(0), frameOf(aimedRequest(&a, a.min, "t", fuzzTopic)))
		f.Add(uint8(1), frameOf(aimedRequest(&a, a.max, "t", fuzzTopic)))
	}
	handshake := frameOf(&kmsg.SASLHandshakeRequest{Mechanism: "SCRAM-SHA-256"})
	f.Add(uint8(2), append(handshake, "\x00\x00\x00\x0cn,,n=a,r=xyz\x00\x00\x00\x0cc=biws,r=,p="...))
	f.Fuzz(func(t *testing.T, who uint8, stream []byte) {
		withFuzzedBroker(t, who%3 == 0, func(b *liveBroker) {
			c := b.dial([]pipeListener{b.open, b.open, b.secure}[who%3])
			_ = c.SetDeadline(time.Now().Add(500 * time.Millisecond))
			go func() { _, _ = c.Write(stream) }()
			_, _ = io.Copy(io.Discard, c)
		})
	})
}

// FuzzHandlers sends well-formed requests of every API with awkward values, and those
// that earlier replies had, which changes of single bytes would seldom come to.
func FuzzHandlers(f *testing.F) {
	for seed := range uint64(6) {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, seed uint64) {
		withFuzzedBroker(t, seed%2 == 0, func(b *liveBroker) {
			m := &muddler{rng: rand.New(rand.NewPCG(seed, 0)), heard: map[string]reflect.Value{}}
			c := b.dial(b.open)
			// A few APIs at a time get further into each other's states.
			var apis []*api
			for i := range 400 {
				if i%50 == 0 {
					apis = nil
					for from := m.rng.IntN(len(b.apis)); len(apis) < 8; from++ {
						apis = append(apis, &b.apis[from%len(b.apis)])
					}
					apis = append(apis, b.lookupAPI(kmsg.Produce.Int16()), b.lookupAPI(kmsg.InitProducerID.Int16()))
				}
				a := pick(m, apis...)
				req := aimedRequest(a, a.min+int16(m.rng.IntN(int(a.max-a.min)+1)), "t", fuzzTopic)
				m.muddle(reflect.ValueOf(req).Elem(), "")
				_ = c.SetDeadline(time.Now().Add(time.Second))
				if resp := c.try(req); resp != nil {
					m.listen(reflect.ValueOf(resp).Elem())
				} else {
					_ = c.Close() // it never fails
					c = b.dial(b.open)
				}
			}
		})
	})
}

type muddler struct {
	rng   *rand.Rand
	heard map[string]reflect.Value // the last of each field of the replies
}

func pick[T any](m *muddler, among ...T) T { return among[m.rng.IntN(len(among))] }

func (m *muddler) listen(resp reflect.Value) {
	if code := resp.FieldByName("ErrorCode"); code.IsValid() && code.Int() != 0 && code.Int() != int64(errcode.MemberIDRequired) {
		return
	}
	for _, name := range []string{"MemberID", "MemberEpoch", "Generation", "ProducerID", "ProducerEpoch", "SessionID"} {
		if field := reflect.Indirect(resp.FieldByName(name)); field.IsValid() {
			m.heard[name] = field
		}
	}
}

// muddle changes one value in six.
func (m *muddler) muddle(v reflect.Value, name string) {
	change := m.rng.IntN(6) == 0
	if heard, ok := m.heard[name]; ok && heard.Type() == v.Type() && m.rng.IntN(3) > 0 {
		v.Set(heard)
		return
	}
	switch kind := v.Kind(); {
	case name == "Version" || name == "UnknownTags" || !v.CanSet():
	case kind == reflect.Struct:
		for i := range v.NumField() {
			m.muddle(v.Field(i), v.Type().Field(i).Name)
		}
	case kind == reflect.Pointer && m.rng.IntN(2) == 0:
		v.SetZero()
	case kind == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		aim(v.Elem(), "t", fuzzTopic)
		m.muddle(v.Elem(), name)
	case v.Type() == reflect.TypeFor[[]byte]():
		v.SetBytes(m.bytes(name))
	case kind == reflect.Slice:
		n := pick(m, 1, 1, 1, 0, 2, 3)
		if v.Set(reflect.MakeSlice(v.Type(), n, n)); change {
			v.SetZero()
		}
		for i := range v.Len() {
			aim(v.Index(i), "t", fuzzTopic)
			m.muddle(v.Index(i), name)
		}
	case v.CanInt() && strings.HasSuffix(name, "TimeoutMillis") && !change:
		v.SetInt(6000)
	case kind == reflect.Bool:
		v.SetBool(m.rng.IntN(2) == 0)
	case kind == reflect.String && name == "ProtocolType" && !change:
		v.SetString("consumer")
	case kind == reflect.String && name == "MemberID":
		v.SetString(pick(m, "", "", "a", "b"))
	case v.CanInt() && (name == "ProducerID" || name == "ProducerEpoch" || name == "Generation") && !change:
		v.SetInt(-1)
	case !change:
	case v.CanInt():
		top := int64(1)<<(v.Type().Bits()-1) - 1
		v.SetInt(pick(m, -1, -1, -2, -3, 1, 1, 2, 3, 4, top, -top-1))
	case v.CanFloat():
		v.SetFloat(pick(m, 1e6, -1, math.NaN(), math.Inf(1)))
	case kind == reflect.String:
		v.SetString(pick(m, "", "u", "*", ".*", "(", "\xff\x00", "user", "User:u", "range", "retention.ms", "1", metadata.OffsetsTopic, metadata.TransactionsTopic, metadata.TopicName, strings.Repeat("x", math.MaxInt16)))
	case kind == reflect.Array:
		v.Set(reflect.ValueOf(pick(m, metadata.TopicID{}, metadata.LogTopicID, metadata.TopicID{2})))
	}
}

func (m *muddler) bytes(name string) []byte {
	switch {
	case m.rng.IntN(8) == 0:
		return pick(m, nil, []byte{}, []byte("\x00\x00\x7f\xff\xff\xff"))
	case name == "Records":
		opts := protocol.BatchOptions{Codec: protocol.Codec(m.rng.IntN(5)), Idempotent: m.rng.IntN(2) == 0, Transactional: m.rng.IntN(2) == 0, BaseSequence: pick[int32](m, 0, 0, 1, math.MaxInt32)}
		m.muddle(reflect.ValueOf(&opts.ProducerID).Elem(), "ProducerID")
		m.muddle(reflect.ValueOf(&opts.ProducerEpoch).Elem(), "ProducerEpoch")
		return protocol.BuildBatch([]protocol.Record{{Key: []byte("k"), Timestamp: pick[int64](m, 0, -1, 5)}}, opts)
	case name == "MemberAssignment":
		return (&kmsg.ConsumerMemberAssignment{Topics: []kmsg.ConsumerMemberAssignmentTopic{{Topic: "t", Partitions: []int32{0, pick[int32](m, 0, 1, -1, 9)}}}}).AppendTo(nil)
	}
	var subscription kmsg.ConsumerMemberMetadata
	aim(reflect.ValueOf(&subscription).Elem(), "t", fuzzTopic)
	subscription.Version = pick[int16](m, 0, 1, 3, 9)
	return subscription.AppendTo(nil)
}
