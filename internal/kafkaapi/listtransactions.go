package kafkaapi

import (
	"slices"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/txn"
)

func scanListTransactions(s *scanner) {
	s.strings()
	s.skip(8 * s.count(s.length(4)))
	s.since(1, 8)
	s.stringSince(2)
}

func (c *conn) listTransactions(req *kmsg.ListTransactionsRequest) (kmsg.Response, error) {
	resp := req.ResponseKind().(*kmsg.ListTransactionsResponse)
	filter, unknown, err := txn.NewFilter(req)
	if resp.UnknownStateFilters, resp.ErrorCode = unknown, codeOf(err); resp.ErrorCode != 0 {
		return resp, nil
	}
	resp.TransactionStates, resp.ErrorCode, err = listAll(c, (*node.Node).TransactionCoordinators,
		func(t transactions, done func([]kmsg.ListTransactionsResponseTransactionState, error)) {
			t.List(filter, done)
		})
	resp.TransactionStates = slices.DeleteFunc(resp.TransactionStates, func(t kmsg.ListTransactionsResponseTransactionState) bool {
		return !c.guard().permits(onTransaction, t.TransactionalID)
	})
	return resp, err
}
