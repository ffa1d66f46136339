package metadata

import (
	"strconv"
	"strings"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

// TopicName names the metadata partition's own topic, which is in no Image.
const TopicName = "__cluster_metadata"

// The topics that the coordinators of groups and of transactions run on.
const (
	OffsetsTopic      = "__consumer_offsets"
	TransactionsTopic = "__transaction_state"
)

const maxNameLength = 249

// IsInternal reports whether the name is reserved for the brokers' own use.
func IsInternal(name string) bool {
	return name == OffsetsTopic || name == TransactionsTopic || name == TopicName
}

// CheckName returns an InvalidTopic error unless Kafka allows the topic name.
func CheckName(name string) *protocol.Error {
	illegal := func(c rune) bool {
		legal := 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || c == '.' || c == '_' || c == '-'
		return !legal
	}
	switch {
	case name == "":
		return protocol.Errorf(errcode.InvalidTopic, "a topic name cannot be empty")
	case name == "." || name == "..":
		return protocol.Errorf(errcode.InvalidTopic, "a topic cannot be named %q", name)
	case len(name) > maxNameLength:
		return protocol.Errorf(errcode.InvalidTopic, "topic name %s has %d bytes; the limit is %d", quote(name), len(name), maxNameLength)
	case strings.ContainsFunc(name, illegal):
		return protocol.Errorf(errcode.InvalidTopic, "topic name %s may hold only ASCII letters, digits, '.', '_' and '-'", quote(name))
	}
	return nil
}

// foldName maps names that differ only in '.' and '_' to one key. Kafka allows
// one topic per key, because metric names do not tell the two apart.
func foldName(name string) string { return strings.ReplaceAll(name, ".", "_") }

// quote makes a client's text safe and short enough for an error message.
func quote(s string) string {
	const limit = 80
	if len(s) > limit {
		return strconv.Quote(s[:limit]) + "..."
	}
	return strconv.Quote(s)
}
