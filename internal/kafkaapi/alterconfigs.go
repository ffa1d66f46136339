package kafkaapi

import (
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/metadata"
)

func scanAlterConfigs(s *scanner) {
	s.structs(func() {
		s.skip(1)
		s.string()
		s.structs(func() {
			s.string()
			s.string()
		})
	})
	s.skip(1)
}

func (c *conn) alterConfigs(req *kmsg.AlterConfigsRequest) (kmsg.Response, error) {
	edits := make([]configEdit, len(req.Resources))
	for i, r := range req.Resources {
		e := &edits[i]
		e.resource = configResource{r.ResourceType, r.ResourceName}
		e.Replace, e.ValidateOnly = true, req.ValidateOnly
		for _, config := range r.Configs {
			e.add(config.Name, metadata.OpSet, config.Value)
		}
	}
	orders, err := c.editConfigs(edits)
	if err != nil {
		return nil, err
	}
	resp := req.ResponseKind().(*kmsg.AlterConfigsResponse)
	for i, r := range req.Resources {
		out := kmsg.AlterConfigsResponseResource{ResourceType: r.ResourceType, ResourceName: r.ResourceName}
		out.ErrorCode, out.ErrorMessage = orders[i].status()
		resp.Resources = append(resp.Resources, out)
	}
	return resp, nil
}
