package kafkaapi

import (
	"cmp"
	"slices"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/auth"
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/protocol"
)

func scanAlterUserScramCredentials(s *scanner) {
	s.structs(func() {
		s.string()
		s.skip(1)
	})
	s.structs(func() {
		s.string()
		s.skip(1 + 4)
		s.bytes()
		s.bytes()
	})
}

// A userEdit is all that a request does to one user, which succeeds or fails as one.
type userEdit struct {
	metadata.AlterUser
	touched []metadata.Mechanism
	err     *protocol.Error
}

// touch reports whether the edit may go on to that mechanism.
func (e *userEdit) touch(m metadata.Mechanism) bool {
	switch {
	case e.err != nil:
	case !m.Known():
		e.err = protocol.Errorf(errcode.UnsupportedSASLMechanism, "unknown SCRAM mechanism %d", int8(m))
	case slices.Contains(e.touched, m):
		e.err = protocol.Errorf(errcode.DuplicateResource, "the user's %v credential is changed twice", m)
	default:
		e.touched = append(e.touched, m)
	}
	return e.err == nil
}

func userEdits(req *kmsg.AlterUserSCRAMCredentialsRequest) (edits []*userEdit) {
	byName := map[string]*userEdit{}
	editOf := func(name string) *userEdit {
		if byName[name] == nil {
			byName[name] = &userEdit{AlterUser: auth.AlterUser(name), err: metadata.CheckUserName(name)}
			edits = append(edits, byName[name])
		}
		return byName[name]
	}
	for _, d := range req.Deletions {
		if e, m := editOf(d.Name), metadata.Mechanism(d.Mechanism); e.touch(m) {
			e.Delete = append(e.Delete, m)
		}
	}
	for _, u := range req.Upsertions {
		if e, m := editOf(u.Name), metadata.Mechanism(u.Mechanism); e.touch(m) {
			credential := auth.FromSalted(m, u.SaltedPassword, u.Salt, u.Iterations)
			e.Set, e.err = append(e.Set, credential), credential.Check()
		}
		clear(u.SaltedPassword) // it is as good as the password, and its buffer is used again
	}
	return edits
}

func refuseAlterUserScramCredentials(req *kmsg.AlterUserSCRAMCredentialsRequest, err *protocol.Error) kmsg.Response {
	resp := req.ResponseKind().(*kmsg.AlterUserSCRAMCredentialsResponse)
	for _, e := range userEdits(req) {
		resp.Results = append(resp.Results, kmsg.AlterUserSCRAMCredentialsResponseResult{User: e.Name, ErrorCode: int16(err.Code), ErrorMessage: &err.Message})
	}
	return resp
}

func (c *conn) alterUserScramCredentials(req *kmsg.AlterUserSCRAMCredentialsRequest) (kmsg.Response, error) {
	// The command cannot report a missing credential, since it may be executed twice.
	image, failure, err := c.committedImage()
	if err != nil {
		return nil, err
	}
	edits := userEdits(req)
	orders := make([]order, len(edits))
	for i, e := range edits {
		e.err = cmp.Or(e.err, failure)
		for _, m := range e.Delete {
			if _, ok := image.User(e.Name).Credential(m); !ok && e.err == nil {
				e.err = protocol.Errorf(errcode.ResourceNotFound, "user %.80q has no %v credential", e.Name, m)
			}
		}
		if orders[i].Err = e.err; e.err == nil {
			orders[i].command = e.AlterUser
		}
	}
	if err := c.submit(orders, alterTimeout, false); err != nil {
		return nil, err
	}
	resp := req.ResponseKind().(*kmsg.AlterUserSCRAMCredentialsResponse)
	for i, e := range edits {
		result := kmsg.AlterUserSCRAMCredentialsResponseResult{User: e.Name}
		result.ErrorCode, result.ErrorMessage = orders[i].status()
		resp.Results = append(resp.Results, result)
	}
	return resp, nil
}
