package protocol_test

import (
	"bytes"
	"fmt"
	"io"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/protocol"
)

// A batch goes from a producer through a broker to a consumer, and a damaged one is refused.
func Example() {
	sent := protocol.BuildBatch([]protocol.Record{
		{Key: []byte("ann"), Value: []byte("tea")},
		{Key: []byte("bob"), Value: []byte("milk")},
	}, protocol.BatchOptions{Codec: protocol.Gzip})

	damaged := bytes.Clone(sent)
	damaged[len(damaged)-1] ^= 1

	// The broker checks it once, and gives it offsets.
	batch, err := protocol.CheckBatch(sent, protocol.CheckOptions{RequireKeys: true})
	if err != nil {
		panic(err)
	}
	batch.Place(40, 1)

	records, err := batch.Records()
	if err != nil {
		panic(err)
	}
	for _, r := range records {
		fmt.Printf("%d: %s wants %s\n", r.Offset, r.Key, r.Value)
	}

	_, err = protocol.CheckBatch(damaged, protocol.CheckOptions{})
	fmt.Println(protocol.CodeOf(err))
	// Output:
	// 40: ann wants tea
	// 41: bob wants milk
	// CORRUPT_MESSAGE
}

// A server reads one request from a connection, and frames its response.
func ExampleReadRequestHeader() {
	check := func(err error) {
		if err != nil {
			panic(err)
		}
	}
	client := kmsg.NewRequestFormatter(kmsg.FormatterClientID("billing"))
	conn := bytes.NewReader(client.AppendRequest(nil, &kmsg.HeartbeatRequest{Version: 4, Group: "invoices"}, 7))

	header, err := protocol.ReadRequestHeader(conn)
	check(err)
	req := kmsg.RequestForKey(header.Key)
	if req == nil || header.Remaining > 1<<20 {
		return // before any memory is spent on it
	}
	req.SetVersion(header.Version)
	frame := make([]byte, header.Remaining)
	_, err = io.ReadFull(conn, frame)
	check(err)
	clientID, body, err := protocol.SplitRequest(frame, req.IsFlexible())
	check(err)
	check(req.ReadFrom(body))

	fmt.Printf("%s sends a heartbeat for %s\n", clientID, req.(*kmsg.HeartbeatRequest).Group)
	fmt.Printf("% x\n", protocol.AppendResponse(nil, header.CorrelationID, req.ResponseKind()))
	// Output:
	// billing sends a heartbeat for invoices
	// 00 00 00 0c 00 00 00 07 00 00 00 00 00 00 00 00
}
