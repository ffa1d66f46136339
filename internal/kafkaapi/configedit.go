package kafkaapi

import (
	"slices"
	"strconv"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/protocol"
)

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

// brokerOrder turns the edit of a broker resource into a command, or refuses it.
func (s *Server) brokerOrder(image *metadata.Image, e configEdit) (o order) {
	broker := int32(metadata.AllBrokers)
	if e.resource.name != "" {
		id, err := strconv.ParseUint(e.resource.name, 10, 31)
		if err != nil {
			o.refuse(errcode.InvalidRequest, "%.80q is no broker id: give a number, or no name for the cluster's default", e.resource.name)
			return o
		}
		broker = int32(id)
	}
	for _, setting := range s.settings(image, broker) {
		if slices.ContainsFunc(e.Changes, func(c metadata.ConfigChange) bool { return c.Name == setting.Name }) {
			o.refuse(errcode.InvalidRequest, "%s is read-only: a broker's settings come from its flags, environment and config file", setting.Name)
			return o
		}
	}
	o.command = metadata.AlterBrokerConfigs{Broker: broker, Replace: e.Replace, Changes: e.Changes, ValidateOnly: e.ValidateOnly}
	return o
}
