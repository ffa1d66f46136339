package kafkaapi

import (
	"bytes"
	"testing"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/protocol"
)

func TestSplicedFetchRepliesEqualCopiedOnes(t *testing.T) {
	large := bytes.Repeat([]byte("0123456789"), 3000)
	records := [][][]byte{{large, large[1:], []byte("small"), large[2:]}, nil, {[]byte("x")}, {large}}
	var out outbox
	var want []byte
	for _, version := range []int16{4, 11, 12, 18} {
		req := &kmsg.FetchRequest{Version: version}
		reply := fetchReply{FetchResponse: &kmsg.FetchResponse{Version: version, Topics: []kmsg.FetchResponseTopic{{Topic: "t"}}}}
		topic := &reply.Topics[0]
		for i, chunks := range records {
			topic.Partitions = append(topic.Partitions, reply.partition(req, &fetchResult{part: &fetchPart{partitionRef: partitionRef{partition: int32(i)}}, records: chunks}))
		}
		out.add(int32(version), reply)
		for i, chunks := range records {
			topic.Partitions[i].RecordBatches = bytes.Join(chunks, nil)
		}
		want = protocol.AppendResponse(want, int32(version), reply.FetchResponse)
	}
	var got bytes.Buffer
	if err := out.writeTo(&got); err != nil || !bytes.Equal(got.Bytes(), want) {
		t.Errorf("wrote %d bytes that differ from the %d expected (error %v)", got.Len(), len(want), err)
	}
	if out.encodedSize() > len(large) {
		t.Errorf("%d bytes were copied", out.encodedSize())
	}
}
