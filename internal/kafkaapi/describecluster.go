package kafkaapi

import (
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

const (
	brokerEndpoints     = 1
	controllerEndpoints = 2
)

func scanDescribeCluster(s *scanner) {
	s.skip(1)
	s.since(1, 1)
	s.since(2, 1)
}

func (c *conn) describeCluster(req *kmsg.DescribeClusterRequest) (kmsg.Response, error) {
	resp := req.ResponseKind().(*kmsg.DescribeClusterResponse)
	if req.EndpointType != brokerEndpoints {
		code := errcode.UnsupportedEndpointType
		if req.EndpointType == controllerEndpoints {
			code = errcode.MismatchedEndpointType
		}
		resp.ErrorCode, resp.ErrorMessage = statusOf(protocol.Errorf(code, "this cluster has broker endpoints only, not type %d", req.EndpointType))
		return resp, nil
	}
	var cluster clusterView
	if err := c.visit(func(v *visit) { cluster = c.viewCluster(v) }); err != nil {
		return nil, err
	}
	resp.ClusterID, resp.ControllerID = cluster.id(), cluster.controller()
	for _, b := range cluster.brokers {
		if b.up || req.IncludeFencedBrokers {
			resp.Brokers = append(resp.Brokers, kmsg.DescribeClusterResponseBroker{NodeID: b.id, Host: b.Host, Port: b.Port, Rack: b.rack, IsFenced: !b.up})
		}
	}
	if req.IncludeClusterAuthorizedOperations {
		resp.ClusterAuthorizedOperations = c.guard().operations(clusterOperations, onCluster, "")
	}
	return resp, nil
}
