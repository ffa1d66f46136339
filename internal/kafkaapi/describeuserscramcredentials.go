package kafkaapi

import (
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/protocol"
)

func scanDescribeUserScramCredentials(s *scanner) { s.structs(s.string) }

func (c *conn) describeUserScramCredentials(req *kmsg.DescribeUserSCRAMCredentialsRequest) (kmsg.Response, error) {
	image := c.CatchUp(c.alive)
	if err := c.beginListing(); err != nil {
		return nil, err
	}
	var names []string
	for _, u := range req.Users {
		names = append(names, u.Name)
	}
	if len(names) == 0 {
		for _, u := range image.Users() {
			names = append(names, u.Name)
		}
	}
	resp, twice := req.ResponseKind().(*kmsg.DescribeUserSCRAMCredentialsResponse), repeated(names, func(name string) string { return name })
	for _, name := range distinct(names) {
		result := kmsg.DescribeUserSCRAMCredentialsResponseResult{User: name}
		switch u := image.User(name); {
		case twice[name]:
			result.ErrorCode, result.ErrorMessage = statusOf(protocol.Errorf(errcode.DuplicateResource, "the user is listed twice"))
		case u == nil:
			result.ErrorCode, result.ErrorMessage = statusOf(protocol.Errorf(errcode.ResourceNotFound, "user %.80q has no credential", name))
		default:
			result.CredentialInfos = describeCredentials(u)
		}
		resp.Results = append(resp.Results, result)
	}
	return resp, nil
}

func describeCredentials(u *metadata.User) (infos []kmsg.DescribeUserSCRAMCredentialsResponseResultCredentialInfo) {
	for _, c := range u.Credentials {
		infos = append(infos, kmsg.DescribeUserSCRAMCredentialsResponseResultCredentialInfo{Mechanism: int8(c.Mechanism), Iterations: c.Iterations})
	}
	return infos
}
