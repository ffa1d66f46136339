package kafkaapi

import (
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/protocol"
)

// maxConfigText bounds a reply, since a request may name a long value many times.
const maxConfigText = 64 << 20

func scanDescribeConfigs(s *scanner) {
	s.structs(func() {
		s.skip(1)
		s.string()
		s.strings()
	})
	s.since(1, 1)
	s.since(3, 1)
}

// A configValue is one config of a topic or broker.
type configValue struct {
	metadata.ConfigDef
	value  string
	source kmsg.ConfigSource
}

func (c *conn) describeConfigs(req *kmsg.DescribeConfigsRequest) (kmsg.Response, error) {
	var self int32
	if err := c.visit(func(v *visit) { self = v.Status().ID }); err != nil {
		return nil, err
	}
	topics := c.resolver()
	topics.freshen()

	resp := req.ResponseKind().(*kmsg.DescribeConfigsResponse)
	textBytes := 0
	for _, r := range req.Resources {
		var values []configValue
		var err *protocol.Error
		switch r.ResourceType {
		case kmsg.ConfigResourceTypeTopic:
			values, err = topicConfigs(topics, r.ResourceName)
		case kmsg.ConfigResourceTypeBroker:
			values, err = c.brokerConfigs(topics.image, self, r.ResourceName)
		default:
			err = unknownResourceType(r.ResourceType)
		}
		if textBytes > maxConfigText {
			values, err = nil, protocol.Errorf(protocol.InvalidRequest, "the reply is above the limit of %d bytes: ask for fewer resources", maxConfigText)
		}
		out := kmsg.DescribeConfigsResponseResource{ResourceType: r.ResourceType, ResourceName: r.ResourceName}
		if err != nil {
			out.ErrorCode, out.ErrorMessage = statusOf(err)
		}
		for i := range values {
			if len(r.ConfigNames) == 0 || slices.Contains(r.ConfigNames, values[i].Name) {
				out.Configs = append(out.Configs, values[i].describe(req))
				textBytes += 2 * len(values[i].value)
			}
		}
		resp.Resources = append(resp.Resources, out)
	}
	// So far the text is shared with the image. Encoding copies it.
	return resp, c.reserve(textBytes)
}

func (v *configValue) describe(req *kmsg.DescribeConfigsRequest) kmsg.DescribeConfigsResponseResourceConfig {
	type synonym = kmsg.DescribeConfigsResponseResourceConfigConfigSynonym
	out := kmsg.DescribeConfigsResponseResourceConfig{
		Name:       v.Name,
		Value:      &v.value,
		ReadOnly:   v.source == kmsg.ConfigSourceStaticBrokerConfig,
		IsDefault:  v.source == kmsg.ConfigSourceDefaultConfig,
		Source:     v.source,
		ConfigType: kmsg.ConfigType(v.Type),
	}
	if req.IncludeSynonyms {
		out.ConfigSynonyms = []synonym{{Name: v.Name, Value: &v.value, Source: v.source}}
		if v.source == kmsg.ConfigSourceDynamicTopicConfig {
			out.ConfigSynonyms = append(out.ConfigSynonyms, synonym{Name: v.Name, Value: &v.Default, Source: kmsg.ConfigSourceDefaultConfig})
		}
	}
	if req.IncludeDocumentation && v.Doc != "" {
		out.Documentation = &v.Doc
	}
	return out
}

func topicConfigSource(overridden bool) kmsg.ConfigSource {
	if overridden {
		return kmsg.ConfigSourceDynamicTopicConfig
	}
	return kmsg.ConfigSourceDefaultConfig
}

func topicConfigs(topics *resolver, name string) ([]configValue, *protocol.Error) {
	if err := metadata.CheckName(name); err != nil {
		return nil, err
	}
	topic, err := topics.topic(topicRef{name: name})
	if err != nil {
		return nil, err
	}
	values := make([]configValue, 0, len(metadata.ConfigDefs()))
	for _, def := range metadata.ConfigDefs() {
		value, overridden := topic.Config(def.Name)
		values = append(values, configValue{def, value, topicConfigSource(overridden)})
	}
	return values, nil
}

// brokerConfigs returns this broker's settings under the names of Kafka's
// nearest ones, for the tools that read them.
func (s *Server) brokerConfigs(image *metadata.Image, self int32, name string) ([]configValue, *protocol.Error) {
	id := strconv.Itoa(int(self))
	if name == "" {
		return nil, nil // the cluster's dynamic defaults, of which there are none
	}
	if name != id {
		return nil, protocol.Errorf(protocol.InvalidRequest, "this is broker %s: ask broker %.80q for its own configs", id, name)
	}
	broker, _ := image.Broker(self)
	var listeners []string
	for _, e := range broker.Endpoints {
		listeners = append(listeners, e.Listener+"://"+net.JoinHostPort(e.Host, strconv.Itoa(int(e.Port))))
	}
	static := func(name string, kind metadata.ConfigType, value string) configValue {
		return configValue{metadata.ConfigDef{Name: name, Type: kind}, value, kmsg.ConfigSourceStaticBrokerConfig}
	}
	topicDefault := func(name, topicConfig string) configValue {
		def, _ := metadata.LookupConfig(topicConfig)
		return static(name, def.Type, def.Default)
	}
	return []configValue{
		static("advertised.listeners", metadata.TypeList, strings.Join(listeners, ",")),
		static("auto.create.topics.enable", metadata.TypeBoolean, fmt.Sprint(s.opts.AutoCreateTopics)),
		static("broker.id", metadata.TypeInt, id),
		static("broker.rack", metadata.TypeString, broker.Rack),
		static("connections.max.idle.ms", metadata.TypeLong, fmt.Sprint(s.opts.IdleTimeout.Milliseconds())),
		static("default.replication.factor", metadata.TypeInt, fmt.Sprint(min(metadata.DefaultReplicationFactor, len(image.Brokers())))),
		static("delete.topic.enable", metadata.TypeBoolean, "true"),
		topicDefault("log.cleanup.policy", "cleanup.policy"),
		static("log.dirs", metadata.TypeList, s.opts.DataDir),
		topicDefault("log.message.timestamp.type", "message.timestamp.type"),
		topicDefault("log.segment.bytes", "segment.bytes"),
		static("max.connections", metadata.TypeInt, fmt.Sprint(s.opts.MaxConnections)),
		static("max.incremental.fetch.session.cache.slots", metadata.TypeInt, fmt.Sprint(maxSessions)),
		topicDefault("message.max.bytes", "max.message.bytes"),
		topicDefault("min.insync.replicas", "min.insync.replicas"),
		static("node.id", metadata.TypeInt, id),
		static("num.partitions", metadata.TypeInt, fmt.Sprint(metadata.DefaultPartitions)),
		static("queued.max.request.bytes", metadata.TypeLong, fmt.Sprint(s.opts.MemoryBytes)),
		static("socket.request.max.bytes", metadata.TypeInt, fmt.Sprint(s.opts.MaxRequestBytes)),
	}, nil
}
