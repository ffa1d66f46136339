package cli

import (
	"slices"
	"testing"

	"github.com/twmb/franz-go/pkg/kerr"
)

func TestVerifyDoesNotFailForATopicThatIsDeletedMeanwhile(t *testing.T) {
	before := &layout{topics: []topicLayout{{name: "t", id: [16]byte{1}}}}
	for name, c := range map[string]struct {
		after   []topicLayout
		deleted bool
	}{
		"still there":   {before.topics, false},
		"hidden":        {[]topicLayout{{name: "t", code: kerr.TopicAuthorizationFailed.Code}}, false},
		"not listed":    {nil, true},
		"unknown":       {[]topicLayout{{name: "t", code: kerr.UnknownTopicOrPartition.Code}}, true},
		"created again": {[]topicLayout{{name: "t", id: [16]byte{2}}}, true},
	} {
		v := verification{Partitions: []partitionVerification{{Topic: metadataTopic, OK: true}, {Topic: "t"}}}
		v.forgetDeleted(before, &layout{topics: c.after})
		shown := slices.ContainsFunc(v.Partitions, func(p partitionVerification) bool { return p.Topic == "t" })
		if v.OK != c.deleted || shown == c.deleted || v.Partitions[0].Topic != metadataTopic {
			t.Errorf("%s: %+v", name, v)
		}
	}
}
