package kafkaapi

import (
	"slices"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/protocol"
)

// The types of a quota's entity. Kafka's quotas by address do not exist here.
const (
	entityUser   = "user"
	entityClient = "client-id"
	entityIP     = "ip"
)

var entityTypes = [...]string{entityUser, entityClient}

// partOf returns the half of an entity that has that type, or nil.
func partOf(e *metadata.QuotaEntity, entityType string) *metadata.QuotaPart {
	switch entityType {
	case entityUser:
		return &e.User
	case entityClient:
		return &e.Client
	}
	return nil
}

func scanDescribeClientQuotas(s *scanner) {
	s.structs(func() {
		s.string()
		s.skip(1)
		s.string()
	})
	s.skip(1)
}

type quotaComponent = kmsg.DescribeClientQuotasRequestComponent

func checkQuotaFilter(components []quotaComponent) *protocol.Error {
	twice := repeated(components, func(c quotaComponent) string { return c.EntityType })
	for _, c := range components {
		switch {
		case c.EntityType == "":
			return protocol.Errorf(errcode.InvalidRequest, "a filter needs an entity type")
		case c.EntityType == entityIP && len(components) > 1:
			return protocol.Errorf(errcode.InvalidRequest, "entity type %s goes with no other", entityIP)
		case c.EntityType != entityIP && !slices.Contains(entityTypes[:], c.EntityType):
			return protocol.Errorf(errcode.UnsupportedVersion, "unknown entity type %.80q: there are %v", c.EntityType, entityTypes)
		case twice[c.EntityType]:
			return protocol.Errorf(errcode.InvalidRequest, "entity type %s is listed twice", c.EntityType)
		case c.MatchType < kmsg.QuotasMatchTypeExact || c.MatchType > kmsg.QuotasMatchTypeAny || (c.MatchType == kmsg.QuotasMatchTypeExact) != (c.Match != nil):
			return protocol.Errorf(errcode.InvalidRequest, "a filter matches a name exactly, or else has none and matches the default or any")
		}
	}
	return nil
}

func quotaMatches(req *kmsg.DescribeClientQuotasRequest, e metadata.QuotaEntity) bool {
	for _, c := range req.Components {
		switch part := partOf(&e, c.EntityType); {
		case part == nil || part.Scope == metadata.Unscoped,
			c.MatchType == kmsg.QuotasMatchTypeDefault && part.Scope != metadata.Default,
			c.MatchType == kmsg.QuotasMatchTypeExact && *part != metadata.QuotaPart{Scope: metadata.Named, Name: *c.Match}:
			return false
		default:
			*part = metadata.QuotaPart{}
		}
	}
	return !req.Strict || e == metadata.QuotaEntity{}
}

func (c *conn) describeClientQuotas(req *kmsg.DescribeClientQuotasRequest) (kmsg.Response, error) {
	if err := checkQuotaFilter(req.Components); err != nil {
		return refuseWhole(req, err), nil
	}
	image := c.CatchUp(c.alive)
	if err := c.beginListing(); err != nil {
		return nil, err
	}
	resp := &kmsg.DescribeClientQuotasResponse{Version: req.Version, Entries: []kmsg.DescribeClientQuotasResponseEntry{}}
	for _, q := range image.Quotas() {
		if !quotaMatches(req, q.QuotaEntity) {
			continue
		}
		var entry kmsg.DescribeClientQuotasResponseEntry
		for _, entityType := range entityTypes {
			if part := partOf(&q.QuotaEntity, entityType); part.Scope == metadata.Named {
				entry.Entity = append(entry.Entity, kmsg.DescribeClientQuotasResponseEntryEntity{Type: entityType, Name: &part.Name})
			} else if part.Scope == metadata.Default {
				entry.Entity = append(entry.Entity, kmsg.DescribeClientQuotasResponseEntryEntity{Type: entityType})
			}
		}
		for _, v := range q.Values {
			entry.Values = append(entry.Values, kmsg.DescribeClientQuotasResponseEntryValue{Key: v.Key, Value: v.Value})
		}
		resp.Entries = append(resp.Entries, entry)
	}
	return resp, nil
}
