package e2e

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"syscall"
	"testing"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/protocol"
)

func TestKafkaMalformedFramesCloseOnlyTheirConnection(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 1, func(t *testing.T, c *cluster.Cluster) {
		bystander := kafkaTopic(t, c, "t", 1)
		header := func(size int, key, version int16) []byte {
			b, _ := binary.Append(nil, binary.BigEndian, struct {
				Size         int32
				Key, Version int16
				ID           int32
			}{int32(size), key, version, 2})
			return b
		}
		frame := func(key, version int16, rest string) []byte {
			return append(header(8+len(rest), key, version), rest...)
		}
		const noClientID = "\xff\xff"
		for name, bad := range map[string][]byte{
			"HTTP":                    []byte("GET / HTTP/1.1\r\n\r\n"),
			"negative size":           header(-1, 18, 0),
			"empty frame":             {0, 0, 0, 0},
			"above the request limit": header(100<<20+1, 0, 9),
			"above the API's limit":   header(1<<20, 22, 0),
			"unknown key":             frame(9999, 0, noClientID),
			"version too high":        frame(3, 99, noClientID),
			"version too low":         frame(1, 3, noClientID),
			"client id past the end":  frame(3, 1, "\x7f\xff"),
			"no body":                 frame(0, 3, noClientID),
			"count past the end":      frame(3, 1, noClientID+"\x00\x00\x10\x00"),
			"too many elements":       frame(3, 1, noClientID+"\x00\x03\x0d\x41"+strings.Repeat("\x00\x00", 200_001)),
			"endless header tags":     frame(18, 3, noClientID+"\xff\xff\xff\xff\x0f"),
			"endless body tags":       frame(18, 3, noClientID+"\x00\x01\x01\xff\xff\xff\xff\x07"),
		} {
			k, before := kafkaDial(t, c, 1), kafkaProduceRequest("t", 0, kafkaBatch(name))
			k.send(before)
			k.write(bad)
			offset := kafkaReply[*kmsg.ProduceResponse](k, before).Topics[0].Partitions[0].BaseOffset
			k.requireClosed(name)
			kafkaEqual(t, "end offset after "+name, bystander.offset("t", -1).Offset, offset+1)
		}
	})
}

func TestKafkaPipelinedRequestsKeepTheirOrder(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaTopic(t, c, "t", 1)
		var requests []kmsg.Request
		var want []string
		for i := range 1000 {
			if i%400 == 399 {
				requests = append(requests, kafkaOffsetRequest("t", -1))
			}
			want = append(want, fmt.Sprint(i))
			requests = append(requests, kafkaProduceRequest("t", 0, kafkaBatch(want[i])))
		}
		k.send(requests...)
		var stored int64
		for _, req := range requests {
			switch resp := kafkaReply[kmsg.Response](k, req).(type) {
			case *kmsg.ProduceResponse:
				kafkaEqual(t, "base offset", resp.Topics[0].Partitions[0].BaseOffset, stored)
				stored++
			case *kmsg.ListOffsetsResponse:
				kafkaEqual(t, "end offset between produces", resp.Topics[0].Partitions[0].Offset, stored)
			}
		}
		kafkaEqual(t, "records", k.values("t"), want)
	})
}

func TestKafkaProducesDoNotWaitForEarlierCommits(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaDial(t, c, 1)
		for topic, replicas := range map[string][]int32{"stuck": {1, 2, 3}, "local": {1}} {
			req := kafkaCreateRequest(topic, -1, -1)
			req.Topics[0].ReplicaAssignment = []kmsg.CreateTopicsRequestTopicReplicaAssignment{{Replicas: replicas}}
			k.create(req, protocol.None)
		}
		c.Isolate(1)
		stuck, local := kafkaProduceRequest("stuck", 0, kafkaBatch("a")), kafkaProduceRequest("local", 0, kafkaBatch("b"))
		k.send(stuck, local)
		watch := kafkaFetchRequest("local", 0)
		watch.MaxWaitMillis = 100
		kafkaEqual(t, "records behind a waiting produce", kafkaValues(t, kafkaDial(t, c, 1).fetch(watch)[0].RecordBatches), []string{"b"})
		c.Heal()
		kafkaEqual(t, "first reply", kafkaReply[*kmsg.ProduceResponse](k, stuck).Topics[0].Topic, "stuck")
		kafkaEqual(t, "second reply", kafkaReply[*kmsg.ProduceResponse](k, local).Topics[0].Topic, "local")
	})
}

func TestKafkaPipelinedRequestsSeeEarlierOnes(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 1, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaDial(t, c, 1)
		create, produce, fetch := kafkaCreateRequest("t", 1, 1), kafkaProduceRequest("t", 0, kafkaBatch("a")), kafkaFetchRequest("t", 0)
		shrink := kafkaAlterRequest("t", "max.message.bytes", kmsg.IncrementalAlterConfigOpSet, new("10"))
		k.send(create, produce, fetch, shrink, produce)
		kafkaCode(t, "create", kafkaReply[*kmsg.CreateTopicsResponse](k, create).Topics[0].ErrorCode, protocol.None)
		kafkaCode(t, "produce", kafkaReply[*kmsg.ProduceResponse](k, produce).Topics[0].Partitions[0].ErrorCode, protocol.None)
		kafkaEqual(t, "fetch", kafkaValues(t, kafkaReply[*kmsg.FetchResponse](k, fetch).Topics[0].Partitions[0].RecordBatches), []string{"a"})
		kafkaCode(t, "alter", kafkaReply[*kmsg.IncrementalAlterConfigsResponse](k, shrink).Resources[0].ErrorCode, protocol.None)
		kafkaCode(t, "produce under the new limit", kafkaReply[*kmsg.ProduceResponse](k, produce).Topics[0].Partitions[0].ErrorCode, protocol.MessageTooLarge)
	})
}

func TestKafkaStoppingBrokerResetsAConnectionThatItHasNotServed(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, cluster.Options{Brokers: 1})
	socket, err := net.Dial("tcp", c.Addr(1))
	storageCheck(t, err)
	defer socket.Close() //nolint:errcheck // the broker has ended it
	_, err = socket.Write(new(kmsg.RequestFormatter).AppendRequest(nil, &kmsg.ApiVersionsRequest{}, 1))
	storageCheck(t, err)
	_, err = socket.Read(make([]byte, 1))
	storageCheck(t, err)

	c.Stop(1)
	if _, err := io.ReadAll(socket); !errors.Is(err, syscall.ECONNRESET) {
		t.Fatalf("the connection ended with %v, which franz-go would take for wrong settings", err)
	}
}
