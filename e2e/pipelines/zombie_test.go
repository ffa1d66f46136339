package pipelines

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// The zombie uses the client's plain calls and names its old generation itself. A session
// would notice the lost partitions and abort, which leaves the brokers nothing to refuse.
func TestZombieChangesNothing(t *testing.T) {
	t.Parallel()
	for name, z := range map[string]struct {
		id string
		// wrote says that it is paused within its transaction, not just before.
		wrote bool
		// timeout is its transactions'. Its session always runs out.
		timeout  time.Duration
		refusals []error
	}{
		"past its transaction timeout": {"zombie", true, time.Second, []error{kerr.InvalidProducerEpoch, kerr.ProducerFenced}},
		"replaced under the same id":   {workerID(0), true, time.Minute, []error{kerr.InvalidProducerEpoch, kerr.ProducerFenced}},
		"out of its group":             {"zombie", false, time.Minute, []error{kerr.UnknownMemberID}},
	} {
		t.Run(name, func(t *testing.T) {
			inEach(t, func(w *world) {
				w.CreateTopic(inputTopic, partitions, 3)
				w.CreateTopic(ledger, partitions, 3)
				var want balances
				early := w.orders(partitions*10, &want)
				w.must(w.client.ProduceSync(w.ctx, early...).FirstErr())

				zombie, err := w.newWorker(z.id, z.timeout, func(*worker, kmsg.Key) {})
				w.must(err)
				defer zombie.kill()
				var in []*kgo.Record
				w.await("the zombie has input", func() bool { in = zombie.PollRecords(w.ctx, 10).Records(); return len(in) > 0 })
				member, generation := zombie.Client().GroupMetadata()
				out, _, err := transfer(zombie, in)
				w.must(err)
				w.must(zombie.Begin())
				if z.wrote {
					w.must(zombie.ProduceSync(w.ctx, out[0]).FirstErr())
					out = out[1:]
				}
				zombie.host.Pause()

				f := w.startFleet(15, func() transform { return transfer })
				f.fed = [partitions]int64{10, 10, 10}
				f.round(w.orders(200, &want), func() {})
				reader := w.read(ledger)
				w.requireBalances(reader, len(early)+200, want)
				w.await("the zombie is out of the group", func() bool {
					admin := kadm.NewClient(w.client)
					if w.kip848 {
						groups, err := admin.DescribeConsumerGroups(w.ctx, group)
						return err == nil && !slices.ContainsFunc(groups[group].Members, func(m kadm.ConsumerGroupMember) bool { return m.MemberID == member })
					}
					groups, err := admin.DescribeGroups(w.ctx, group)
					return err == nil && !slices.ContainsFunc(groups[group].Members, func(m kadm.DescribedGroupMember) bool { return m.MemberID == member })
				})

				zombie.host.Resume()
				err = zombie.ProduceSync(w.ctx, out...).FirstErr()
				if !z.wrote {
					w.must(err)
					err = w.commitOffset(zombie, z.id, member, generation, in[len(in)-1])
					w.must(zombie.Client().EndTransaction(w.ctx, kgo.TryAbort))
				} else if zombie.Client().EndTransaction(w.ctx, kgo.TryCommit) == nil {
					w.t.Error("the zombie commits")
				}
				if !slices.ContainsFunc(z.refusals, func(want error) bool { return errors.Is(err, want) }) {
					w.t.Errorf("the zombie is told %v, want one of %v", err, z.refusals)
				}

				w.requireBalances(reader, len(early)+200, want)
				w.await("the group's offsets are as they were", func() bool { return w.consumed(f.fed) })
				f.requireFaults(reader)
			}, older, kip890, kip848)
		})
	}
}

// commitOffset adds the offset after last to a worker's transaction, and returns the group's verdict.
func (w *world) commitOffset(wk *worker, id, member string, generation int32, last *kgo.Record) error {
	w.t.Helper()
	producer, epoch, err := wk.Client().ProducerID(w.ctx)
	w.must(err)
	if !w.kip890 {
		added, err := (&kmsg.AddOffsetsToTxnRequest{TransactionalID: id, ProducerID: producer, ProducerEpoch: epoch, Group: group}).RequestWith(w.ctx, wk.Client())
		w.must(err)
		w.must(kerr.ErrorForCode(added.ErrorCode))
	}
	resp, err := (&kmsg.TxnOffsetCommitRequest{
		TransactionalID: id, ProducerID: producer, ProducerEpoch: epoch, Group: group, MemberID: member, Generation: generation,
		Topics: []kmsg.TxnOffsetCommitRequestTopic{{Topic: inputTopic, Partitions: []kmsg.TxnOffsetCommitRequestTopicPartition{
			{Partition: last.Partition, Offset: last.Offset + 1, LeaderEpoch: -1},
		}}},
	}).RequestWith(w.ctx, wk.Client())
	w.must(err)
	return kerr.ErrorForCode(resp.Topics[0].Partitions[0].ErrorCode)
}
