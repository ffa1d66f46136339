package kafkaapi

import (
	"slices"
	"strconv"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
)

func scanListConfigResources(s *scanner) {
	if s.version >= 1 {
		s.skip(s.count(s.length(4)))
	}
}

// listedResources are Kafka's types. Only topics and brokers have configs here.
var listedResources = []kmsg.ConfigResourceType{
	kmsg.ConfigResourceTypeTopic, kmsg.ConfigResourceTypeBroker,
	kmsg.ConfigResourceTypeBrokerLogger, kmsg.ConfigResourceTypeClientMetrics, kmsg.ConfigResourceTypeGroupConfig,
}

func (c *conn) listConfigResources(req *kmsg.ListConfigResourcesRequest) (kmsg.Response, error) {
	resp := req.ResponseKind().(*kmsg.ListConfigResourcesResponse)
	if slices.ContainsFunc(req.ResourceTypes, func(kind int8) bool { return !slices.Contains(listedResources, kmsg.ConfigResourceType(kind)) }) {
		resp.ErrorCode = int16(errcode.UnsupportedVersion)
		return resp, nil
	}
	topics := c.resolver()
	topics.freshen()
	if err := c.beginListing(); err != nil {
		return nil, err
	}
	add := func(kind kmsg.ConfigResourceType, name string) {
		// Version 0 asks for subscriptions to clients' metrics alone.
		if req.Version >= 1 && (len(req.ResourceTypes) == 0 || slices.Contains(req.ResourceTypes, int8(kind))) {
			resp.ConfigResources = append(resp.ConfigResources, kmsg.ListConfigResourcesResponseConfigResource{Name: name, Type: int8(kind)})
		}
	}
	for _, b := range topics.image.Brokers() {
		add(kmsg.ConfigResourceTypeBroker, strconv.Itoa(int(b.ID)))
	}
	for _, t := range topics.image.Topics() {
		add(kmsg.ConfigResourceTypeTopic, t.Name)
	}
	return resp, nil
}
