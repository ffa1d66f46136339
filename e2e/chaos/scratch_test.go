//go:build linux

package chaos

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/internal/history"
	"github.com/viewlog/viewlog/protocol"
)

const scratchTopic = "scratch"

// scratchTopics creates, fills, reads and deletes a topic of one name over and over. It goes
// by the topic's id, since a delayed request that has only the name may rightly hit a later one.
func scratchTopics(wk *worker) error {
	return wk.probe(func(p *prober) error {
		for p.pause(200 * time.Millisecond) {
			id, err := p.createScratch()
			if err == nil {
				p.fillAndRead(id)
			} else if id, err = p.findScratch(); err != nil {
				continue
			}
			p.insist(func() error { return p.deleteScratch(id) })
			p.successes.Add(1)
		}
		return nil
	})
}

func (p *prober) insist(try func() error) {
	for try() != nil && p.ctx.Err() == nil {
		p.pause(10 * time.Millisecond)
	}
}

func (p *prober) createScratch() (id [16]byte, err error) {
	req := kmsg.NewPtrCreateTopicsRequest()
	req.TimeoutMillis = int32(requestTimeout.Milliseconds())
	req.Topics = []kmsg.CreateTopicsRequestTopic{{Topic: scratchTopic, NumPartitions: 1, ReplicationFactor: 3}}
	err = p.ask("metadata", func(ctx context.Context, broker kmsg.Requestor) (int16, error) {
		resp, err := req.RequestWith(ctx, broker)
		if err != nil {
			return 0, err
		}
		id = resp.Topics[0].TopicID
		return resp.Topics[0].ErrorCode, nil
	})
	return id, err
}

func (p *prober) findScratch() (id [16]byte, err error) {
	req := kmsg.NewPtrMetadataRequest()
	req.Topics = []kmsg.MetadataRequestTopic{{Topic: new(scratchTopic)}}
	err = p.ask("metadata", func(ctx context.Context, broker kmsg.Requestor) (int16, error) {
		resp, err := req.RequestWith(ctx, broker)
		if err != nil {
			return 0, err
		}
		id = resp.Topics[0].TopicID
		return resp.Topics[0].ErrorCode, nil
	})
	return id, err
}

func (p *prober) deleteScratch(id [16]byte) error {
	req := kmsg.NewPtrDeleteTopicsRequest()
	req.TimeoutMillis, req.Topics = int32(requestTimeout.Milliseconds()), []kmsg.DeleteTopicsRequestTopic{{TopicID: id}}
	err := p.ask("metadata", func(ctx context.Context, broker kmsg.Requestor) (int16, error) {
		resp, err := req.RequestWith(ctx, broker)
		if err != nil {
			return 0, err
		}
		return resp.Topics[0].ErrorCode, nil
	})
	if errors.Is(err, kerr.UnknownTopicID) {
		return nil
	}
	return err
}

func (p *prober) fillAndRead(id [16]byte) {
	log := history.Log{Topic: fmt.Sprintf("%s/%x", scratchTopic, id)}
	var sends []history.Send
	for range 1 + p.random.IntN(5) {
		p.insist(func() error {
			s := p.newSend(log)
			offset, err := p.produce(id, s)
			sends = append(sends, p.settle(s, offset, err))
			return err
		})
	}
	var final history.Final
	for final.End <= sends[len(sends)-1].Offset && p.ctx.Err() == nil {
		p.insist(func() error { return p.fetch(id, &final) })
	}
	final.Committed = final.All
	p.recorded.noteSends(sends...)
	p.recorded.note(func(h *history.History) { h.Finals[log] = final })
}

func (p *prober) produce(id [16]byte, s history.Send) (offset int64, err error) {
	batch := protocol.BuildBatch([]protocol.Record{{
		Timestamp: time.Now().UnixMilli(), Value: valueOf(s.ID, scratchTopic), Headers: []protocol.RecordHeader{{Key: idHeader, Value: []byte(s.ID.String())}},
	}}, protocol.BatchOptions{})
	req := kmsg.NewPtrProduceRequest()
	req.Acks, req.TimeoutMillis = -1, int32(requestTimeout.Milliseconds())
	req.Topics = []kmsg.ProduceRequestTopic{{TopicID: id, Partitions: []kmsg.ProduceRequestTopicPartition{{Records: batch}}}}
	err = p.ask(scratchTopic, func(ctx context.Context, broker kmsg.Requestor) (int16, error) {
		resp, err := req.RequestWith(ctx, broker)
		if err != nil {
			return 0, err
		}
		offset = resp.Topics[0].Partitions[0].BaseOffset
		return resp.Topics[0].Partitions[0].ErrorCode, nil
	})
	return offset, err
}

// fetch reads on from the end of what has been read.
func (p *prober) fetch(id [16]byte, read *history.Final) error {
	wanted := kmsg.NewFetchRequestTopicPartition()
	wanted.FetchOffset, wanted.PartitionMaxBytes = read.End, 1<<20
	req := kmsg.NewPtrFetchRequest()
	req.MinBytes, req.MaxWaitMillis = 1, 100
	req.Topics = []kmsg.FetchRequestTopic{{TopicID: id, Partitions: []kmsg.FetchRequestTopicPartition{wanted}}}
	return p.ask(scratchTopic, func(ctx context.Context, broker kmsg.Requestor) (int16, error) {
		resp, err := req.RequestWith(ctx, broker)
		if err != nil {
			return 0, err
		} else if resp.ErrorCode != 0 {
			return resp.ErrorCode, nil
		}
		got, _ := kgo.ProcessFetchPartition(kgo.ProcessFetchPartitionOpts{Offset: read.End}, &resp.Topics[0].Partitions[0], kgo.DefaultDecompressor(), nil)
		for _, r := range got.Records {
			read.All, read.End = append(read.All, seen(r, p.now())), r.Offset+1
		}
		return 0, got.Err
	})
}

// awaitScratchFilesGone covers brokers that were away, wiped or full when a topic was deleted.
func (w *world) awaitScratchFilesGone() {
	w.withAdmin("no deleted topic has files", func(ctx context.Context, admin *kadm.Client) error {
		if _, err := admin.DeleteTopic(ctx, scratchTopic); !errors.Is(err, kerr.UnknownTopicOrPartition) {
			return errors.Join(errors.New("the topic was still there"), err)
		}
		for _, id := range w.IDs() {
			if left, err := filepath.Glob(filepath.Join(w.Dir(id), "topics", scratchTopic, "*")); len(left) > 0 || err != nil {
				return errors.Join(fmt.Errorf("there are %v", left), err)
			}
		}
		return nil
	})
}
