package e2e

import (
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"testing"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/cluster"
)

// BenchmarkFetchSession measures a long poll and the produce that ends it, for a
// session with one busy partition among quiet ones. The disk and the network are
// in memory, and the figures include the client's share.
func BenchmarkFetchSession(b *testing.B) {
	for _, quiet := range []int{1, 1000, 10_000} {
		b.Run(fmt.Sprint("quiet=", quiet), func(b *testing.B) {
			c := cluster.Start(b, cluster.Options{InMemory: true, Disk: memoryDisk})
			c.CreateTopic("busy", 1, 1)
			c.CreateTopic("quiet", quiet, 1)
			consumer, producer := benchDial(b, c, 1), benchDial(b, c, 1)

			fetch := kafkaFetchRequest("busy", 0)
			fetch.SessionEpoch, fetch.Topics = 0, append(fetch.Topics, kafkaFetchRequest("quiet", make([]int64, quiet)...).Topics...)
			fetch.SessionID = consumer.send(fetch)().(*kmsg.FetchResponse).SessionID
			fetch.Topics, fetch.MaxWaitMillis = fetch.Topics[:1], 60_000
			produce := kafkaProduceRequest("busy", 0, kafkaBatch("record"))

			b.ReportAllocs()
			for b.Loop() {
				fetch.SessionEpoch++
				fetched := consumer.send(fetch)
				producer.send(produce)()
				reply := fetched().(*kmsg.FetchResponse)
				if len(reply.Topics) != 1 || len(reply.Topics[0].Partitions[0].RecordBatches) == 0 {
					b.Fatalf("fetch %d gave %+v", fetch.SessionEpoch, reply)
				}
				fetch.Topics[0].Partitions[0].FetchOffset++
			}
		})
	}
}

// A benchConn sends requests of flexible versions, and checks less than a kafkaConn.
type benchConn struct {
	net.Conn
	b *testing.B
}

func benchDial(b *testing.B, c *cluster.Cluster, broker int32) benchConn {
	socket, err := c.Dial(b.Context(), "tcp", c.Addr(broker))
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { _ = socket.Close() })
	return benchConn{socket, b}
}

// send writes a request, and returns a function that waits for its reply.
func (c benchConn) send(req kmsg.Request) func() kmsg.Response {
	must := func(err error) {
		if err != nil {
			c.b.Fatal(err)
		}
	}
	_, err := c.Write(kmsg.NewRequestFormatter().AppendRequest(nil, req, 1))
	must(err)
	return func() kmsg.Response {
		var size uint32
		must(binary.Read(c, binary.BigEndian, &size))
		frame, resp := make([]byte, size), req.ResponseKind()
		_, err := io.ReadFull(c, frame)
		must(err)
		must(resp.ReadFrom(frame[4+1:])) // after the correlation id and no tags
		return resp
	}
}
