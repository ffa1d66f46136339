package ingest

import (
	"errors"
	"fmt"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/protocol"
)

// Topic returns a topic that has at least that many partitions. Before it says that there
// is none it catches up with the metadata, which may have changed through another broker.
func (w *Writer) Topic(name string, partitions int32) (*metadata.Topic, error) {
	t := w.broker.Image().Topic(name)
	if (t == nil || len(t.Partitions) < int(partitions)) && metadata.CheckName(name) == nil {
		type synced struct {
			image *metadata.Image
			err   *protocol.Error
		}
		s, ok := ask(w.broker, func(n *node.Node, reply func(synced)) {
			n.Submit(metadata.Sync{}, catchUpTimeout, func(r metadata.Result) { reply(synced{n.Image(), r.Err}) })
		})
		if !ok {
			return nil, errStopped
		}
		// A shipper drops its records at a 404, so that takes certainty.
		if t = s.image.Topic(name); s.err != nil && (t == nil || len(t.Partitions) < int(partitions)) {
			return nil, protocol.Errorf(errcode.RequestTimedOut, "this broker knows no such topic or partition, and cannot ask: %s", s.err.Message)
		}
	}
	switch {
	case t == nil:
		return nil, fmt.Errorf("topic %.80q %w", name, ErrNoTopic)
	case len(t.Partitions) < int(partitions):
		return nil, fmt.Errorf("topic %s %w %d, only 0 to %d", name, ErrNoPartition, partitions-1, len(t.Partitions)-1)
	case t.Internal():
		return nil, protocol.Errorf(errcode.InvalidTopic, "topic %s is internal: clients cannot write to it", name)
	}
	return t, nil
}

// check returns the topic as it must be for the request's partitions.
func (w *Writer) check(t *metadata.Topic, r *Request) (_ *metadata.Topic, err error) {
	room := batchRoom(&t.Settings)
	for i := range r.Records {
		record := &r.Records[i]
		record.Offset = NotStored
		if p := r.Partitions[i]; int(p) >= len(t.Partitions) {
			if t, err = w.Topic(t.Name, min(p, metadata.MaxPartitions)+1); errors.Is(err, ErrNoPartition) {
				err = fmt.Errorf("the topic %w %d", ErrNoPartition, p)
			}
		}
		switch {
		case err != nil:
		case t.Settings.Compact && record.Key == nil:
			err = protocol.Errorf(protocol.InvalidRecord, "it has no key, which a compacted topic requires")
		case sizeOf(record) > room:
			err = checkAlone(*record, &t.Settings)
		}
		if err != nil {
			return nil, &RecordError{i, err}
		}
	}
	return t, nil
}

// checkAlone refuses a record that is too large even in a batch of its own.
func checkAlone(r protocol.Record, s *metadata.Settings) error {
	b := protocol.BuildBatch([]protocol.Record{r}, protocol.BatchOptions{})
	if size := max(len(b), len(compress(b, s))); size > s.MaxMessageBytes {
		return protocol.Errorf(protocol.MessageTooLarge, "a batch of it alone has %d bytes, and the topic's max.message.bytes is %d", size, s.MaxMessageBytes)
	}
	return nil
}
