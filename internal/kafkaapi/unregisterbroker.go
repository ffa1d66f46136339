package kafkaapi

import (
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/metadata"
)

func scanUnregisterBroker(s *scanner) { s.skip(4) }

func (c *conn) unregisterBroker(req *kmsg.UnregisterBrokerRequest) (kmsg.Response, error) {
	orders := []order{{command: metadata.UnregisterBroker{Broker: req.BrokerID}}}
	if err := c.submit(orders, dutyTimeout, false); err != nil {
		return nil, err
	}
	resp := req.ResponseKind().(*kmsg.UnregisterBrokerResponse)
	resp.ErrorCode, resp.ErrorMessage = orders[0].status()
	return resp, nil
}
