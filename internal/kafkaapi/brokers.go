package kafkaapi

import (
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/kafkaapi/ownapi"
	"github.com/viewlog/viewlog/internal/metadata"
)

func scanBrokers(s *scanner) { s.skip(1 + 4 + 1) }

func (c *conn) brokers(req *ownapi.BrokersRequest) (kmsg.Response, error) {
	resp := req.ResponseKind().(*ownapi.BrokersResponse)
	if req.Change {
		if err := c.guard().require(opAlter, onCluster, ""); err != nil {
			return refuseWhole(req, err), nil
		}
		orders := []order{{command: metadata.SetDuty{Broker: req.Broker, Duty: metadata.Duty(req.Duty)}}}
		if err := c.submit(orders, dutyTimeout, false); err != nil {
			return nil, err
		}
		resp.ErrorCode, resp.ErrorMessage = orders[0].status()
	} else {
		c.resolver().freshen()
	}
	return resp, c.visit(func(v *visit) {
		status := v.Status()
		resp.Self, resp.Clock = status.ID, time.Now().UnixMilli()
		for _, b := range v.Image().Brokers() {
			resp.Brokers = append(resp.Brokers, ownapi.Broker{
				ID: b.ID, Rack: b.Rack, PeerAddr: b.PeerAddr, Duty: ownapi.Duty(v.Image().Roster().Duty(b.ID)),
				Up: slices.Contains(status.Up, b.ID), Linked: v.Linked(b.ID), Voter: slices.Contains(v.MetadataVoters(), b.ID),
			})
		}
	})
}
