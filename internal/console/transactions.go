package console

import (
	"cmp"
	"context"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/survey"
)

// transactionsAtOnce bounds what one request puts on a broker's loop.
const transactionsAtOnce = 200

var openStates = []string{"Ongoing", "PrepareCommit", "PrepareAbort", "PrepareEpochFence"}

type transaction struct {
	kmsg.DescribeTransactionsResponseTransactionState
	coordinator int32
}

type openTransactions struct {
	at       time.Time
	list     []transaction // the oldest first
	complete bool
}

type transactionList struct {
	// Complete says that every coordinator has answered.
	Complete     bool                 `json:"complete"`
	Transactions page[transactionRow] `json:"transactions"`
}

type transactionRow struct {
	ID          text   `json:"id"`
	State       string `json:"state"`
	Producer    int64  `json:"producer,string"`
	Epoch       int16  `json:"epoch"`
	Coordinator int32  `json:"coordinator"`
	// These are in milliseconds.
	Age     int64 `json:"age"`
	Timeout int32 `json:"timeout"`
	// Topics names the first few of those that Partitions are in.
	Topics     []string `json:"topics"`
	MoreTopics int      `json:"moreTopics"`
	Partitions int      `json:"partitions"`
}

func (r *request) openTransactions() (*transactionList, error) {
	open, err := r.transactions.get(r.ctx, r.findTransactions)
	if err != nil {
		return nil, err
	}
	var seen []*transaction
	matches := r.filter()
	for i := range open.list {
		if t := &open.list[i]; matches(t.TransactionalID) && r.may(kmsg.ACLOperationDescribe, kmsg.ACLResourceTypeTransactionalId, t.TransactionalID) {
			seen = append(seen, t)
		}
	}
	return &transactionList{open.complete, pageOf(r, "page", seen, func(t *transaction) transactionRow {
		row := transactionRow{
			ID: label(t.TransactionalID), State: t.State, Producer: t.ProducerID, Epoch: t.ProducerEpoch, Coordinator: t.coordinator,
			Age: max(0, open.at.UnixMilli()-t.StartTimestamp), Timeout: t.TimeoutMillis, Topics: []string{},
		}
		for _, topic := range t.Topics {
			if r.now.Topic(topic.Topic) == nil {
				continue
			}
			if row.Partitions += len(topic.Partitions); len(row.Topics) < shortList {
				row.Topics = append(row.Topics, topic.Topic)
			} else {
				row.MoreTopics++
			}
		}
		return row
	})}, nil
}

func (c *Console) findTransactions(*openTransactions) (*openTransactions, time.Duration, error) {
	ctx, cancel := context.WithTimeout(c.cluster.Alive, survey.Timeout)
	defer cancel()
	now, err := c.outline(ctx)
	if err != nil {
		return nil, 0, err
	}
	open := &openTransactions{at: time.Now(), complete: true}
	if t := now.Topic(metadata.TransactionsTopic); t != nil && slices.Contains(t.Live, false) {
		open.complete = false
	}
	lists, errs := make([][]transaction, len(now.Status.Up)), make([]error, len(now.Status.Up))
	var wg sync.WaitGroup
	for i, broker := range now.Status.Up {
		wg.Go(func() {
			errs[i] = c.cluster.Talk(ctx, broker, func(conn net.Conn) (err error) {
				lists[i], err = askTransactions(conn, broker)
				return err
			})
		})
	}
	wg.Wait()
	open.list, open.complete = slices.Concat(lists...), open.complete && cmp.Or(errs...) == nil
	slices.SortFunc(open.list, func(a, b transaction) int {
		return cmp.Or(cmp.Compare(a.StartTimestamp, b.StartTimestamp), cmp.Compare(a.TransactionalID, b.TransactionalID))
	})
	// Two brokers can report a transaction whose coordinator is moving.
	open.list = slices.CompactFunc(open.list, func(a, b transaction) bool { return a.TransactionalID == b.TransactionalID })
	return open, rest(len(open.list), 2500), nil
}

func askTransactions(conn net.Conn, broker int32) (open []transaction, err error) {
	list, err := survey.Ask[*kmsg.ListTransactionsResponse](conn, &kmsg.ListTransactionsRequest{StateFilters: openStates})
	if err != nil {
		return nil, err
	}
	for listed := range slices.Chunk(list.TransactionStates, transactionsAtOnce) {
		req := new(kmsg.DescribeTransactionsRequest)
		for _, t := range listed {
			req.TransactionalIDs = append(req.TransactionalIDs, t.TransactionalID)
		}
		resp, err := survey.Ask[*kmsg.DescribeTransactionsResponse](conn, req)
		if err != nil {
			return open, err
		}
		for _, t := range resp.TransactionStates {
			if t.ErrorCode == 0 && slices.Contains(openStates, t.State) {
				open = append(open, transaction{t, broker})
			}
		}
	}
	return open, kerr.ErrorForCode(list.ErrorCode)
}
