package kafkaapi

import (
	"slices"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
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
	// definedAs is the name under which its source has the value, or empty if that has none.
	definedAs string
	// hidden holds the values that this one overrides, the strongest first.
	hidden []synonym
}

type synonym = kmsg.DescribeConfigsResponseResourceConfigConfigSynonym

func (v *configValue) synonyms() []synonym {
	if v.definedAs == "" {
		return v.hidden
	}
	return append([]synonym{{Name: v.definedAs, Value: new(v.value), Source: v.source}}, v.hidden...)
}

func (v *configValue) override(value string, source kmsg.ConfigSource) {
	v.hidden = v.synonyms()
	v.value, v.source, v.definedAs = value, source, v.Name
}

func (c *conn) describeConfigs(req *kmsg.DescribeConfigsRequest) (kmsg.Response, error) {
	self, err := c.brokerID()
	if err != nil {
		return nil, err
	}
	topics := c.resolver()
	topics.freshen()

	resp := req.ResponseKind().(*kmsg.DescribeConfigsResponse)
	textBytes := 0
	for _, r := range req.Resources {
		var values []configValue
		err := c.checkConfigResource(configResource{r.ResourceType, r.ResourceName})
		switch {
		case err != nil:
		case r.ResourceType == kmsg.ConfigResourceTypeTopic:
			values, err = topicConfigs(topics, r.ResourceName)
		case r.ResourceType == kmsg.ConfigResourceTypeBroker:
			values, err = c.brokerConfigs(topics.image, self, r.ResourceName)
		default:
			err = unknownResourceType(r.ResourceType)
		}
		if textBytes > maxConfigText {
			values, err = nil, protocol.Errorf(errcode.InvalidRequest, "the reply is above the limit of %d bytes: ask for fewer resources", maxConfigText)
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
	out := kmsg.DescribeConfigsResponseResourceConfig{
		Name:       v.Name,
		Value:      &v.value,
		ReadOnly:   v.source == kmsg.ConfigSourceStaticBrokerConfig,
		IsDefault:  v.source == kmsg.ConfigSourceDefaultConfig,
		Source:     v.source,
		ConfigType: kmsg.ConfigType(v.Type),
	}
	if out.ReadOnly && v.value == "" {
		out.Value = nil // a flag that is not set
	} else if req.IncludeSynonyms {
		out.ConfigSynonyms = v.synonyms()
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
		v := configValue{ConfigDef: def, value: def.Default, source: kmsg.ConfigSourceDefaultConfig, definedAs: brokerNames[def.Name]}
		if value, overridden := topic.Config(def.Name); overridden {
			v.override(value, kmsg.ConfigSourceDynamicTopicConfig)
		}
		values = append(values, v)
	}
	return values, nil
}
