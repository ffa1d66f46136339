package formats

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/kversion"
	"github.com/twmb/franz-go/pkg/sasl/scram"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/internal/kafkadial"
	"github.com/viewlog/viewlog/segment"
)

// Every synctest bubble begins at this moment, so no fixture ages.
var epoch = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)

// reopened is later than all that a fixture holds, and earlier than any of it expires.
var reopened = epoch.Add(5 * time.Minute)

// site is three brokers with users, and their clients.
type site struct {
	*cluster.Cluster
	t     *testing.T
	ctx   context.Context
	host  *cluster.Host
	root  *kgo.Client
	admin *kadm.Client
}

func start(t *testing.T, logger *slog.Logger, disk func(id int32) segment.FS) *site {
	ctx, cancel := context.WithTimeout(t.Context(), reopened.Sub(epoch))
	t.Cleanup(cancel)
	s := &site{t: t, ctx: ctx, Cluster: cluster.Start(t, cluster.Options{
		Brokers: 3, InMemory: true, Security: cluster.Security{SASL: true}, Logger: logger, Disk: disk,
		Storage:      cluster.Storage{DiskReserveBytes: -1, JournalFileBytes: 1 << 20},
		Coordinators: cluster.Coordinators{CoordinatorPartitions: 2, GroupSessionTimeout: 10 * time.Second, GroupHeartbeatInterval: time.Second},
	})}
	s.host = s.NewHost()
	versions := kversion.Stable()
	// Up to these, topics have names rather than ids.
	versions.SetMaxKeyVersion(kmsg.Produce.Int16(), 12)
	versions.SetMaxKeyVersion(kmsg.Fetch.Int16(), 12)
	s.root = s.client(kgo.MaxVersions(versions))
	s.admin = kadm.NewClient(s.root)
	return s
}

// client is the superuser's.
func (s *site) client(opts ...kgo.Opt) *kgo.Client {
	return s.clientOf(kgo.SASL(scram.Auth{User: cluster.AdminUser, Pass: cluster.AdminPassword}.AsSha256Mechanism()), opts...)
}

func (s *site) clientOf(login kgo.Opt, opts ...kgo.Opt) *kgo.Client {
	s.t.Helper()
	client, err := kgo.NewClient(append([]kgo.Opt{
		login, kgo.SeedBrokers(s.Addrs()...), kgo.Dialer(s.host.Dial), kgo.MetadataMinAge(50 * time.Millisecond),
		kgo.RecordPartitioner(kgo.ManualPartitioner()), kgo.ProducerBatchCompression(kgo.NoCompression()), kgo.WithDecompressor(decompressor{}),
	}, opts...)...)
	must(s.t, err)
	s.t.Cleanup(client.Close)
	return client
}

// decompressor makes its zstd decoder outside any bubble. franz-go's own would be
// made inside and closed by a finalizer, which synctest treats as fatal.
type decompressor struct{}

var zstdDecoder, _ = zstd.NewReader(nil) // only an option can be wrong

func (decompressor) Decompress(src []byte, codec kgo.CompressionCodecType) ([]byte, error) {
	if codec == kgo.CodecZstd {
		return zstdDecoder.DecodeAll(src, nil)
	}
	return kgo.DefaultDecompressor().Decompress(src, codec)
}

func (s *site) produce(client *kgo.Client, records ...*kgo.Record) {
	s.t.Helper()
	must(s.t, client.ProduceSync(s.ctx, records...).FirstErr())
}

// ask sends a request to one broker.
func ask[R kmsg.Response](s *site, broker int32, req kmsg.Request) R {
	s.t.Helper()
	resp, err := s.root.SeedBrokers()[broker-1].RetriableRequest(s.ctx, req)
	must(s.t, err)
	return resp.(R)
}

// askOwn sends one of viewlog's own requests, which no client library knows.
func askOwn[R kmsg.Response](s *site, broker int32, req kmsg.Request) R {
	s.t.Helper()
	conn, err := s.Dial(s.ctx, "tcp", s.Addr(broker))
	must(s.t, err)
	defer func() { _ = conn.Close() }()
	var resp kmsg.Response
	for _, req := range []kmsg.Request{
		&kmsg.SASLHandshakeRequest{Version: 1, Mechanism: "PLAIN"},
		&kmsg.SASLAuthenticateRequest{SASLAuthBytes: []byte("\x00" + cluster.AdminUser + "\x00" + cluster.AdminPassword)},
		req,
	} {
		resp = req.ResponseKind()
		must(s.t, kafkadial.Exchange(conn, req, resp, 1<<20))
	}
	return resp.(R)
}

// post writes two records over HTTP, and returns the reply.
func (s *site) post(broker int32, key string) string {
	s.t.Helper()
	body := fmt.Sprintf(`["%s/a", "%[1]s/b"]`, key)
	req, err := http.NewRequestWithContext(s.ctx, http.MethodPost, "http://"+s.HTTPAddr(broker)+"/topics/webhooks", strings.NewReader(body))
	must(s.t, err)
	req.Header = http.Header{"Content-Type": {"application/json"}, "Idempotency-Key": {key}}
	req.SetBasicAuth("ada", adaPassword)
	resp, err := (&http.Transport{DialContext: s.Dial, DisableKeepAlives: true}).RoundTrip(req)
	must(s.t, err)
	defer func() { _ = resp.Body.Close() }()
	reply, err := io.ReadAll(resp.Body)
	must(s.t, err)
	return strings.TrimSpace(string(reply))
}

// await polls on the bubble's clock.
func (s *site) await(what string, holds func() bool) {
	s.t.Helper()
	for ; !holds(); time.Sleep(100 * time.Millisecond) {
		if s.ctx.Err() != nil {
			s.t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// bounds returns a partition's start, stable and end offsets.
func (s *site) bounds(topic string, partition int32) (offsets [3]int64) {
	s.t.Helper()
	for i, list := range []func(context.Context, ...string) (kadm.ListedOffsets, error){s.admin.ListStartOffsets, s.admin.ListCommittedOffsets, s.admin.ListEndOffsets} {
		listed, err := list(s.ctx, topic)
		must(s.t, err)
		offset, found := listed.Lookup(topic, partition)
		if !found || offset.Err != nil {
			s.t.Fatalf("no offset for %s-%d: %v", topic, partition, listed.Error())
		}
		offsets[i] = offset.Offset
	}
	return offsets
}

// read returns the committed records of a partition, up to its stable offset.
func (s *site) read(topic string, partition int32) (records []*kgo.Record) {
	s.t.Helper()
	client := s.client(kgo.FetchIsolationLevel(kgo.ReadCommitted()), kgo.KeepControlRecords(),
		kgo.ConsumePartitions(map[string]map[int32]kgo.Offset{topic: {partition: kgo.NewOffset().AtStart()}}))
	defer client.Close()
	bounds := s.bounds(topic, partition)
	for next := bounds[0]; next < bounds[1]; {
		fetches := client.PollFetches(s.ctx)
		must(s.t, fetches.Err())
		for _, r := range fetches.Records() {
			if next = r.Offset + 1; !r.Attrs.IsControl() {
				records = append(records, r)
			}
		}
	}
	return records
}

// brief renders a partition as OFFSET:KEY=VALUE for each record.
func (s *site) brief(topic string) string {
	s.t.Helper()
	var words []string
	for _, r := range s.read(topic, 0) {
		value := string(r.Value)
		if r.Value == nil {
			value = "<null>"
		}
		words = append(words, fmt.Sprintf("%d:%s=%s", r.Offset, r.Key, value))
	}
	return strings.Join(words, " ")
}

func (s *site) replicas(topic string) string {
	s.t.Helper()
	resp, err := (&kmsg.MetadataRequest{Topics: []kmsg.MetadataRequestTopic{{Topic: &topic}}}).RequestWith(s.ctx, s.root)
	must(s.t, err)
	succeeds(s.t, resp.Topics[0].ErrorCode)
	return fmt.Sprint(resp.Topics[0].Partitions[0].Replicas)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func succeeds(t *testing.T, code int16) {
	t.Helper()
	must(t, kerr.ErrorForCode(code))
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s:\n got %v\nwant %v", what, got, want)
	}
}
