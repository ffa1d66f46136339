//go:build linux

package chaos

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/kversion"

	"github.com/viewlog/viewlog/e2e/internal/history"
)

// A prober sends each request once, and never asks who leads. It stays with a broker for as
// long as that answers on a subject, and so is the first to hear a deposed one speak.
type prober struct {
	*worker
	brokers   []*kgo.Broker
	favourite map[string]int
}

func (wk *worker) probe(life func(*prober) error) error {
	// These are the last versions that name topics.
	versions := kversion.Stable()
	versions.SetMaxKeyVersion(kmsg.OffsetCommit.Int16(), 9)
	versions.SetMaxKeyVersion(kmsg.OffsetFetch.Int16(), 9)
	return wk.withClient(func(client *kgo.Client) error {
		return life(&prober{wk, client.SeedBrokers(), map[string]int{}})
	}, kgo.MaxVersions(versions))
}

// ask makes one try, which returns the reply's error code.
func (p *prober) ask(subject string, try func(context.Context, kmsg.Requestor) (int16, error)) error {
	ctx, cancel := context.WithTimeout(p.ctx, 2*requestTimeout)
	defer cancel()
	code, err := try(ctx, p.brokers[p.favourite[subject]])
	if err == nil {
		err = kerr.ErrorForCode(code)
	}
	if err != nil {
		p.favourite[subject] = p.random.IntN(len(p.brokers))
	}
	return err
}

// endProber asks for latest offsets.
func endProber(wk *worker) error {
	return wk.probe(func(p *prober) error {
		for p.pause(20 * time.Millisecond) {
			end := history.End{Log: pick(p.random, events, pairs, table).anyLog(p.random), Began: p.now()}
			partition := kmsg.NewListOffsetsRequestTopicPartition()
			partition.Partition, partition.Timestamp = end.Log.Partition, -1
			req := kmsg.NewPtrListOffsetsRequest()
			req.Topics = []kmsg.ListOffsetsRequestTopic{{Topic: end.Log.Topic, Partitions: []kmsg.ListOffsetsRequestTopicPartition{partition}}}
			err := p.ask(end.Log.String(), func(ctx context.Context, broker kmsg.Requestor) (int16, error) {
				resp, err := req.RequestWith(ctx, broker)
				if err != nil {
					return 0, err
				}
				end.Offset = resp.Topics[0].Partitions[0].Offset
				return resp.Topics[0].Partitions[0].ErrorCode, nil
			})
			if end.Ended = p.now(); err == nil {
				p.recorded.note(func(h *history.History) { h.Ends = append(h.Ends, end) })
				p.successes.Add(1)
			}
		}
		return nil
	})
}

// lastOffset makes every committed offset differ from all others.
var lastOffset atomic.Int64

// offsetProber commits and fetches the offsets of two groups without members, whose coordinators differ.
func offsetProber(wk *worker) error {
	return wk.probe(func(p *prober) error {
		for p.pause(30 * time.Millisecond) {
			op := history.OffsetOp{Group: fmt.Sprint("register-", p.random.IntN(coordinatorPartitions)), Commit: p.random.IntN(3) == 0, Began: p.now()}
			err := p.ask(op.Group, func(ctx context.Context, broker kmsg.Requestor) (code int16, err error) {
				if op.Commit {
					op.Offset = lastOffset.Add(1)
					return commitOffset(ctx, broker, op.Group, op.Offset)
				}
				op.Offset, code, err = fetchOffset(ctx, broker, op.Group)
				return code, err
			})
			// Even NOT_COORDINATOR may come after the append.
			if op.Ended = p.now(); err == nil {
				op.Outcome = history.Done
				p.successes.Add(1)
			}
			p.recorded.note(func(h *history.History) { h.Offsets = append(h.Offsets, op) })
		}
		return nil
	})
}

func commitOffset(ctx context.Context, broker kmsg.Requestor, group string, offset int64) (code int16, err error) {
	req := kmsg.NewPtrOffsetCommitRequest()
	req.Group = group
	req.Topics = []kmsg.OffsetCommitRequestTopic{{Topic: events.name, Partitions: []kmsg.OffsetCommitRequestTopicPartition{{Offset: offset, LeaderEpoch: -1}}}}
	resp, err := req.RequestWith(ctx, broker)
	if err != nil {
		return 0, err
	}
	return resp.Topics[0].Partitions[0].ErrorCode, nil
}

func fetchOffset(ctx context.Context, broker kmsg.Requestor, group string) (offset int64, code int16, err error) {
	wanted := kmsg.NewOffsetFetchRequestGroup()
	wanted.Group, wanted.Topics = group, []kmsg.OffsetFetchRequestGroupTopic{{Topic: events.name, Partitions: []int32{0}}}
	req := kmsg.NewPtrOffsetFetchRequest()
	req.Groups = append(req.Groups, wanted)
	resp, err := req.RequestWith(ctx, broker)
	if err != nil {
		return 0, 0, err
	}
	if code := resp.Groups[0].ErrorCode; code != 0 {
		return 0, code, nil
	}
	partition := resp.Groups[0].Topics[0].Partitions[0]
	return partition.Offset, partition.ErrorCode, nil
}
