package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/protocol"
)

const (
	httpLines = "application/x-ndjson"
	httpProxy = "application/vnd.kafka.json.v2+json"
)

// An httpRequest is a produce request that can be sent again.
type httpRequest struct{ path, contentType, body, key string }

type httpPlace struct {
	Partition int32
	Offset    int64
	Outcome   string
}

type httpReply struct {
	Status          int
	Code            int `json:"error_code"`
	Message         string
	Stored, Unknown int
	NotStored       int `json:"not_stored"`
	Offsets         []httpPlace
}

// httpClient opens a connection for each request, so that none meets a dead one.
func httpClient(dial func(context.Context, string, string) (net.Conn, error)) *http.Client {
	return &http.Client{Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}}
}

// send may be called on any goroutine.
func (r httpRequest) send(ctx context.Context, client *http.Client, addr string) (reply httpReply, err error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://"+addr+"/topics/"+r.path, strings.NewReader(r.body))
	if err != nil {
		return reply, err
	}
	if req.Header.Set("Content-Type", r.contentType); r.key != "" {
		req.Header.Set("Idempotency-Key", r.key)
	}
	resp, err := client.Do(req)
	if err != nil {
		return reply, err
	}
	defer func() { _ = resp.Body.Close() }()
	reply.Status = resp.StatusCode
	return reply, json.NewDecoder(resp.Body).Decode(&reply)
}

// expect sends the request through a broker, and requires a status and a part of the message.
func (r httpRequest) expect(t *testing.T, c *cluster.Cluster, broker int32, status int, message string) httpReply {
	t.Helper()
	reply, err := r.send(t.Context(), httpClient(c.Dial), c.HTTPAddr(broker))
	if err != nil || reply.Status != status || !strings.Contains(reply.Message, message) {
		t.Fatalf("%s through broker %d: got %d %q (%v), want %d %q", r.path, broker, reply.Status, reply.Message, err, status, message)
	}
	return reply
}

// httpSpread returns a request with n records, whose keys spread over the partitions, and their values.
func httpSpread(topic, label string, n, padding int) (r httpRequest, values []string) {
	records := make([]string, n)
	for i := range records {
		values = append(values, fmt.Sprintf(`"%s/%d%s"`, label, i, strings.Repeat(".", padding)))
		records[i] = fmt.Sprintf(`{"key":%d,"value":%s}`, i, values[i])
	}
	return httpRequest{path: topic, contentType: httpProxy, body: `{"records":[` + strings.Join(records, ",") + `]}`}, values
}

// httpBatches reads all of a partition through Kafka's protocol.
func httpBatches(t *testing.T, c *cluster.Cluster, topic string, partition int32) (batches []protocol.Batch) {
	t.Helper()
	k, req := kafkaDial(t, c, c.Leader(topic, partition)), kafkaFetchRequest(topic, 0)
	for asked := &req.Topics[0].Partitions[0]; ; asked.FetchOffset = batches[len(batches)-1].LastOffset() + 1 {
		asked.Partition = partition
		p := k.fetch(req)[0]
		if kafkaCode(t, "fetch", p.ErrorCode, protocol.None); len(p.RecordBatches) == 0 {
			return batches
		}
		for rest := p.RecordBatches; len(rest) > 0; {
			b, after, err := protocol.NextBatch(rest)
			storageCheck(t, err)
			batches, rest = append(batches, b), after
		}
	}
}

// httpLog is the values of a topic by their places.
type httpLog map[httpPlace]string

func httpRead(t *testing.T, c *cluster.Cluster, topic string, partitions int32) httpLog {
	t.Helper()
	log := httpLog{}
	for p := range partitions {
		for _, b := range httpBatches(t, c, topic, p) {
			for i, value := range kafkaValues(t, b) {
				log[httpPlace{Partition: p, Offset: b.BaseOffset() + int64(i)}] = value
			}
		}
	}
	return log
}

// take removes a request's records, which must be where its reply says, in order.
func (log httpLog) take(t testing.TB, reply httpReply, values []string) {
	t.Helper()
	if len(reply.Offsets) != len(values) {
		t.Fatalf("%d offsets for %d records", len(reply.Offsets), len(values))
	}
	next := map[int32]int64{}
	for i, place := range reply.Offsets {
		if log[place] != values[i] || place.Offset < next[place.Partition] {
			t.Fatalf("%.40s is said to be at %+v, which holds %.40s, after offset %d", values[i], place, log[place], next[place.Partition]-1)
		}
		delete(log, place)
		next[place.Partition] = place.Offset + 1
	}
}

func (log httpLog) requireEmpty(t testing.TB) {
	t.Helper()
	for place, value := range log {
		t.Fatalf("%d records are stored that no reply names, such as %.40s at %+v", len(log), value, place)
	}
}
