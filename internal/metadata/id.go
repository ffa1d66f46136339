package metadata

import (
	"bytes"
	"encoding/base64"
)

// TopicID identifies one life of a topic: a name that is created again gets a new id.
type TopicID = [16]byte

func compareIDs(a, b TopicID) int { return bytes.Compare(a[:], b[:]) }

// LogTopicID is Kafka's fixed id for TopicName.
var LogTopicID = TopicID{15: 1}

// FormatID spells a topic's or a cluster's id as Kafka does.
func FormatID(id [16]byte) string { return base64.RawURLEncoding.EncodeToString(id[:]) }

// NewTopicID returns a UUID of the bytes that read draws, as crypto/rand.Read does without ever
// failing. Like Kafka's, its text does not begin with a dash, which tools would take for a flag.
func NewTopicID(read func([]byte) (int, error)) TopicID {
	for {
		var id TopicID
		_, _ = read(id[:])
		id[6], id[8] = id[6]&0x0f|0x40, id[8]&0x3f|0x80
		if FormatID(id)[0] != '-' {
			return id
		}
	}
}
