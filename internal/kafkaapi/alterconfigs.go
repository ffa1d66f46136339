package kafkaapi

import (
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/protocol"
)

// alterTimeout stands in for the timeout that these requests do not carry.
const alterTimeout = 8 * time.Second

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

type configResource struct {
	kind kmsg.ConfigResourceType
	name string
}

// checkConfigResource requires on a resource what the API needs on a topic.
func (c *conn) checkConfigResource(r configResource) *protocol.Error {
	switch g := c.guard(); r.kind {
	case kmsg.ConfigResourceTypeTopic:
		return g.check(onTopic, r.name)
	case kmsg.ConfigResourceTypeGroupConfig:
		return g.require(g.needs.topic, onGroup, r.name)
	default:
		return g.require(g.needs.topic, onCluster, "")
	}
}

// A configEdit is one resource's part of either kind of request.
type configEdit struct {
	resource configResource
	metadata.AlterConfigs
	err *protocol.Error
}

func (e *configEdit) add(name string, op metadata.ConfigOp, value *string) {
	change := metadata.ConfigChange{Name: name, Op: op}
	if value != nil {
		change.Value = *value
	} else if op != metadata.OpDelete {
		e.err = protocol.Errorf(errcode.InvalidRequest, "config %.80q has a null value", name)
	}
	e.Changes = append(e.Changes, change)
}

func (c *conn) editConfigs(edits []configEdit) ([]order, error) {
	twice := repeated(edits, func(e configEdit) configResource { return e.resource })
	topics := c.resolver()
	topics.catchUp() // a stale image may know the name by the id of an earlier life
	orders := make([]order, len(edits))
	for i, e := range edits {
		switch o, denied := &orders[i], c.checkConfigResource(e.resource); {
		case denied != nil:
			o.Err = denied
		case twice[e.resource]:
			o.refuse(errcode.InvalidRequest, "the resource is listed twice")
		case e.err != nil:
			o.Err = e.err
		case e.resource.kind == kmsg.ConfigResourceTypeBroker:
			*o = c.brokerOrder(topics.image, e)
		case e.resource.kind != kmsg.ConfigResourceTypeTopic:
			o.Err = unknownResourceType(e.resource.kind)
		case e.resource.name == "":
			o.refuse(errcode.InvalidRequest, "topics have no default resource: name a topic")
		case metadata.CheckName(e.resource.name) != nil:
			o.Err = metadata.CheckName(e.resource.name)
		default:
			var topic *metadata.Topic
			if topic, o.Err = topics.topic(topicRef{name: e.resource.name}); o.Err == nil {
				e.Topic = topic.ID
				o.command = e.AlterConfigs
			}
		}
	}
	return orders, c.submit(orders, alterTimeout, false)
}

func unknownResourceType(kind kmsg.ConfigResourceType) *protocol.Error {
	return protocol.Errorf(errcode.InvalidRequest, "resource type %d has no configs here: only topics and brokers do", kind)
}
