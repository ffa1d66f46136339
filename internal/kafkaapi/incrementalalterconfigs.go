package kafkaapi

import (
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/metadata"
)

func scanIncrementalAlterConfigs(s *scanner) {
	s.structs(func() {
		s.skip(1)
		s.string()
		s.structs(func() {
			s.string()
			s.skip(1)
			s.string()
		})
	})
	s.skip(1)
}

func (c *conn) incrementalAlterConfigs(req *kmsg.IncrementalAlterConfigsRequest) (kmsg.Response, error) {
	edits := make([]configEdit, len(req.Resources))
	for i, r := range req.Resources {
		e := &edits[i]
		e.resource, e.ValidateOnly = configResource{r.ResourceType, r.ResourceName}, req.ValidateOnly
		for _, config := range r.Configs {
			e.add(config.Name, metadata.ConfigOp(config.Op), config.Value)
		}
	}
	orders, err := c.editConfigs(edits)
	if err != nil {
		return nil, err
	}
	resp := req.ResponseKind().(*kmsg.IncrementalAlterConfigsResponse)
	for i, r := range req.Resources {
		out := kmsg.IncrementalAlterConfigsResponseResource{ResourceType: r.ResourceType, ResourceName: r.ResourceName}
		out.ErrorCode, out.ErrorMessage = orders[i].status()
		resp.Resources = append(resp.Resources, out)
	}
	return resp, nil
}
