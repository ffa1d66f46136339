package kafkaapi

import (
	"cmp"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/txn"
)

func scanAddOffsetsToTxn(s *scanner) {
	scanProducer(s)
	s.string()
}

func (c *conn) addOffsetsToTxn(req *kmsg.AddOffsetsToTxnRequest) (kmsg.Response, error) {
	refuse := func(code int16) *kmsg.AddOffsetsToTxnResponse {
		return &kmsg.AddOffsetsToTxnResponse{Version: req.Version, ErrorCode: code}
	}
	if code := codeOf(cmp.Or(c.guard().check(onTransaction, req.TransactionalID), c.guard().check(onGroup, req.Group))); code != 0 {
		return refuse(code), nil
	}
	if c.image().Topic(metadata.OffsetsTopic) == nil {
		// A producer need not look for the group's coordinator until after this.
		if err := c.visit(func(v *visit) {
			v.expect()
			v.EnsureCoordinatorTopic(metadata.OffsetsTopic, autoCreateTimeout, func(error) { v.done() })
		}); err != nil {
			return nil, err
		}
	}
	topic := c.image().Topic(metadata.OffsetsTopic)
	if topic == nil {
		return refuse(int16(errcode.CoordinatorNotAvailable)), nil
	}
	offsets := txn.Partition{Topic: topic.Name, Partition: topic.PartitionFor(req.Group)}
	return askOne(c, toTransaction, req.TransactionalID,
		func(t transactions, done func(*kmsg.AddOffsetsToTxnResponse, error)) {
			t.AddOffsets(c.number, req, offsets, done)
		}, refuse)
}
