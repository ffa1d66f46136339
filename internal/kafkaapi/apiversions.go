package kafkaapi

import (
	"regexp"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
)

var softwareLabel = regexp.MustCompile(`^[a-zA-Z0-9]([a-zA-Z0-9.-]*[a-zA-Z0-9])?$`)

// features tell clients that they may use KIP-848's groups and KIP-890's transactions.
var features = []struct {
	name  string
	level int16
}{{"group.version", 1}, {"transaction.version", 2}}

func scanAPIVersions(s *scanner) {
	if s.version >= 3 {
		s.string()
		s.string()
	}
}

func (c *conn) apiVersions(req *kmsg.ApiVersionsRequest) (kmsg.Response, error) {
	resp := kmsg.NewPtrApiVersionsResponse()
	switch self := c.lookupAPI(req.Key()); {
	case !self.supports(req.Version):
		// The response stays at version 0, which every client can read.
		resp.ErrorCode = int16(errcode.UnsupportedVersion)
		resp.ApiKeys = append(resp.ApiKeys, self.versions())
	case req.Version >= 3 && (!softwareLabel.MatchString(req.ClientSoftwareName) || !softwareLabel.MatchString(req.ClientSoftwareVersion)):
		resp.Version, resp.ErrorCode = req.Version, int16(errcode.InvalidRequest)
	default:
		resp.Version, resp.FinalizedFeaturesEpoch = req.Version, 0
		for _, f := range features {
			resp.FinalizedFeatures = append(resp.FinalizedFeatures, kmsg.ApiVersionsResponseFinalizedFeature{Name: f.name, MinVersionLevel: f.level, MaxVersionLevel: f.level})
			// Clients of an older version cannot take a range that begins at 0.
			if req.Version >= 4 {
				resp.SupportedFeatures = append(resp.SupportedFeatures, kmsg.ApiVersionsResponseSupportedFeature{Name: f.name, MaxVersion: f.level})
			}
		}
		for i := range c.apis {
			// Kafka's clients have no use for our own keys, and their tools would list them as unknown.
			if !c.apis[i].own() {
				resp.ApiKeys = append(resp.ApiKeys, c.apis[i].versions())
			}
		}
	}
	return resp, nil
}

func (a *api) versions() kmsg.ApiVersionsResponseApiKey {
	return kmsg.ApiVersionsResponseApiKey{ApiKey: a.key.Int16(), MinVersion: a.min, MaxVersion: a.max}
}
