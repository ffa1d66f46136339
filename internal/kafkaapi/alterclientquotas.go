package kafkaapi

import (
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/protocol"
)

func scanAlterClientQuotas(s *scanner) {
	s.structs(func() {
		s.structs(func() {
			s.string()
			s.string()
		})
		s.structs(func() {
			s.string()
			s.skip(8 + 1)
		})
	})
	s.skip(1)
}

func quotaCommand(entry kmsg.AlterClientQuotasRequestEntry, validateOnly bool) (metadata.AlterQuota, *protocol.Error) {
	alter := metadata.AlterQuota{ValidateOnly: validateOnly}
	for _, e := range entry.Entity {
		switch part := partOf(&alter.Entity, e.Type); {
		case part == nil:
			return alter, protocol.Errorf(errcode.InvalidRequest, "there are no quotas by %.80q, only by %v", e.Type, entityTypes)
		case part.Scope != metadata.Unscoped:
			return alter, protocol.Errorf(errcode.InvalidRequest, "entity type %s is listed twice", e.Type)
		case e.Name == nil:
			part.Scope = metadata.Default
		default:
			part.Scope, part.Name = metadata.Named, *e.Name
		}
	}
	for _, op := range entry.Ops {
		if op.Remove {
			alter.Remove = append(alter.Remove, op.Key)
		} else {
			alter.Set = append(alter.Set, metadata.QuotaValue{Key: op.Key, Value: op.Value})
		}
	}
	return alter, nil
}

func quotaResults(req *kmsg.AlterClientQuotasRequest, status func(i int) (int16, *string)) kmsg.Response {
	resp := req.ResponseKind().(*kmsg.AlterClientQuotasResponse)
	for i, entry := range req.Entries {
		var result kmsg.AlterClientQuotasResponseEntry
		result.ErrorCode, result.ErrorMessage = status(i)
		for _, e := range entry.Entity {
			result.Entity = append(result.Entity, kmsg.AlterClientQuotasResponseEntryEntity{Type: e.Type, Name: e.Name})
		}
		resp.Entries = append(resp.Entries, result)
	}
	return resp
}

func refuseAlterClientQuotas(req *kmsg.AlterClientQuotasRequest, err *protocol.Error) kmsg.Response {
	return quotaResults(req, func(int) (int16, *string) { return statusOf(err) })
}

func (c *conn) alterClientQuotas(req *kmsg.AlterClientQuotasRequest) (kmsg.Response, error) {
	orders, seen := make([]order, len(req.Entries)), map[metadata.QuotaEntity]bool{}
	for i, entry := range req.Entries {
		switch alter, err := quotaCommand(entry, req.ValidateOnly); {
		case err != nil:
			orders[i].Err = err
		case seen[alter.Entity]:
			orders[i].refuse(errcode.InvalidRequest, "the entity is listed twice")
		default:
			orders[i].command, seen[alter.Entity] = alter, true
		}
	}
	if err := c.submit(orders, alterTimeout, false); err != nil {
		return nil, err
	}
	return quotaResults(req, func(i int) (int16, *string) { return orders[i].status() }), nil
}
