package cli

import (
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/protocol"
)

// A hangingBroker has open transactions in partition 0 of topic t. A sound broker cannot be made to leave any hanging.
type hangingBroker struct {
	addr netip.AddrPort

	mu      sync.Mutex
	open    []kmsg.DescribeProducersResponseTopicPartitionActiveProducer
	markers []kmsg.WriteTxnMarkersRequestMarker
}

func (b *hangingBroker) serve(conn net.Conn) {
	defer func() { _ = conn.Close() }()
	for {
		header, err := protocol.ReadRequestHeader(conn)
		frame := make([]byte, header.Remaining)
		if _, failed := io.ReadFull(conn, frame); err != nil || failed != nil {
			return
		}
		req := kmsg.RequestForKey(header.Key)
		req.SetVersion(header.Version)
		if _, body, err := protocol.SplitRequest(frame, req.IsFlexible()); err != nil || req.ReadFrom(body) != nil {
			return
		}
		if _, err := conn.Write(protocol.AppendResponse(nil, header.CorrelationID, b.answer(req))); err != nil {
			return
		}
	}
}

// answer has a coordinator that includes the partition for producer 1, another partition for 2, and does not know the rest.
func (b *hangingBroker) answer(req kmsg.Request) kmsg.Response {
	b.mu.Lock()
	defer b.mu.Unlock()
	host, port := b.addr.Addr().String(), int32(b.addr.Port())
	reply := req.ResponseKind()
	switch resp := reply.(type) {
	case *kmsg.ApiVersionsResponse:
		for _, key := range []kmsg.Key{kmsg.ApiVersions, kmsg.Metadata, kmsg.FindCoordinator, kmsg.DescribeProducers, kmsg.ListTransactions, kmsg.DescribeTransactions, kmsg.WriteTxnMarkers} {
			resp.ApiKeys = append(resp.ApiKeys, kmsg.ApiVersionsResponseApiKey{ApiKey: key.Int16(), MaxVersion: key.Request().MaxVersion()})
		}
	case *kmsg.MetadataResponse:
		resp.Brokers = []kmsg.MetadataResponseBroker{{Host: host, Port: port}}
		if asked := req.(*kmsg.MetadataRequest).Topics; asked == nil || len(asked) > 0 {
			resp.Topics = []kmsg.MetadataResponseTopic{{Topic: new("t"), Partitions: []kmsg.MetadataResponseTopicPartition{{}}}}
		}
	case *kmsg.FindCoordinatorResponse:
		resp.Host, resp.Port = host, port
	case *kmsg.DescribeProducersResponse:
		resp.Topics = []kmsg.DescribeProducersResponseTopic{{Topic: "t", Partitions: []kmsg.DescribeProducersResponseTopicPartition{{ActiveProducers: slices.Clone(b.open)}}}}
	case *kmsg.ListTransactionsResponse:
		resp.TransactionStates = []kmsg.ListTransactionsResponseTransactionState{{TransactionalID: "here", ProducerID: 1}, {TransactionalID: "elsewhere", ProducerID: 2}}
	case *kmsg.DescribeTransactionsResponse:
		index := map[string]int32{"here": 0, "elsewhere": 1}[req.(*kmsg.DescribeTransactionsRequest).TransactionalIDs[0]]
		resp.TransactionStates = []kmsg.DescribeTransactionsResponseTransactionState{{
			State: "PrepareCommit", Topics: []kmsg.DescribeTransactionsResponseTransactionStateTopic{{Topic: "t", Partitions: []int32{index}}},
		}}
	case *kmsg.WriteTxnMarkersResponse:
		b.markers = append(b.markers, req.(*kmsg.WriteTxnMarkersRequest).Markers...)
		resp.Markers = []kmsg.WriteTxnMarkersResponseMarker{{Topics: []kmsg.WriteTxnMarkersResponseMarkerTopic{{Topic: "t", Partitions: []kmsg.WriteTxnMarkersResponseMarkerTopicPartition{{}}}}}}
	}
	return reply
}

func TestOnlyHangingTransactionsAreFoundAndGetAMarker(t *testing.T) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = l.Close() }()
	old := time.Now().Add(-time.Hour).UnixMilli()
	b := &hangingBroker{addr: netip.MustParseAddrPort(l.Addr().String()), open: []kmsg.DescribeProducersResponseTopicPartitionActiveProducer{
		{ProducerID: 1, CurrentTxnStartOffset: 10, LastTimestamp: old},
		{ProducerID: 2, CurrentTxnStartOffset: 20, LastTimestamp: old},
		{ProducerID: 3, CurrentTxnStartOffset: 30, LastTimestamp: old, ProducerEpoch: 7, CoordinatorEpoch: -1},
		{ProducerID: 4, CurrentTxnStartOffset: 40, LastTimestamp: time.Now().UnixMilli()},
		{ProducerID: 5, CurrentTxnStartOffset: -1, LastTimestamp: old},
	}}
	go func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			go b.serve(conn)
		}
	}()
	run := func(line string, want int) string {
		var out strings.Builder
		if code := Run(t.Context(), strings.Fields(line+" -b "+b.addr.String()), Env{Stdout: &out, Stderr: &out, Getenv: func(string) string { return "" }}); code != want {
			t.Fatalf("%q exits with %d: %s", line, code, &out)
		}
		return out.String()
	}

	found := run("txn find-hanging --format json", 0)
	if strings.Count(found, "start_offset") != 2 || !strings.Contains(found, `"start_offset":20`) || !strings.Contains(found, `"start_offset":30`) {
		t.Errorf("want the transactions at 20 and 30, got %s", found)
	}
	if said := run("txn abort --topic t -p 0 --offset 10", exitFailure); !strings.Contains(said, "its state is PrepareCommit") {
		t.Errorf("of a transaction that is being committed it says %q", said)
	}
	run("txn abort --topic t -p 0 --offset 30", 0)
	b.mu.Lock()
	defer b.mu.Unlock()
	if m, err := only(b.markers); err != nil || m.ProducerID != 3 || m.ProducerEpoch != 7 || m.CoordinatorEpoch != 0 || m.Committed {
		t.Errorf("the markers are %+v", b.markers)
	}
}
