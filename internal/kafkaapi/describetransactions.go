package kafkaapi

import (
	"slices"

	"github.com/twmb/franz-go/pkg/kmsg"
)

func (c *conn) describeTransactions(req *kmsg.DescribeTransactionsRequest) (kmsg.Response, error) {
	ids := distinct(req.TransactionalIDs)
	outcomes, err := describeEach(c, toTransaction, ids, func(t transactions, i int, done func(kmsg.DescribeTransactionsResponseTransactionState, error)) {
		t.Describe(ids[i], done)
	})
	if err != nil {
		return nil, err
	}
	resp := req.ResponseKind().(*kmsg.DescribeTransactionsResponse)
	for i, o := range outcomes {
		if o.err != nil {
			o.resp = kmsg.DescribeTransactionsResponseTransactionState{TransactionalID: ids[i], ErrorCode: codeOf(o.err)}
		}
		o.resp.Topics = slices.DeleteFunc(o.resp.Topics, func(t kmsg.DescribeTransactionsResponseTransactionStateTopic) bool {
			return !c.guard().permits(onTopic, t.Topic)
		})
		resp.TransactionStates = append(resp.TransactionStates, o.resp)
	}
	return resp, nil
}
