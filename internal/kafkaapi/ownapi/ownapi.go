// Package ownapi holds the requests that viewlog adds to Kafka's protocol, in
// the manner of kmsg's, for the broker and logctl to share.
package ownapi

import (
	"github.com/twmb/franz-go/pkg/kbin"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// The keys are far above Kafka's and those of the other brokers that extend them.
const (
	VerifyKey = 22_000 + iota
	BrokersKey
	RecoverKey
)

// Name returns the name of one of this package's keys.
func Name(key int16) string { return [...]string{"Verify", "Brokers", "Recover"}[key-VerifyKey] }

// NewRequest returns an empty request for one of this package's keys.
func NewRequest(key int16) kmsg.Request {
	return [...]kmsg.Request{new(VerifyRequest), new(BrokersRequest), new(RecoverRequest)}[key-VerifyKey]
}

// header is what all requests and responses have in common.
type header struct{ version int16 }

// MaxVersion returns the only version.
func (*header) MaxVersion() int16 { return 0 }

// SetVersion sets the version.
func (h *header) SetVersion(v int16) { h.version = v }

// GetVersion returns the version.
func (h *header) GetVersion() int16 { return h.version }

// IsFlexible returns false: there are no tagged fields.
func (*header) IsFlexible() bool { return false }

func appendArray[T any](dst []byte, items []T, appendItem func([]byte, *T) []byte) []byte {
	dst = kbin.AppendArrayLen(dst, len(items))
	for i := range items {
		dst = appendItem(dst, &items[i])
	}
	return dst
}

func readArray[T any](b *kbin.Reader, readItem func() T) (items []T) {
	for n := b.ArrayLen(); n > 0 && b.Ok(); n-- {
		items = append(items, readItem())
	}
	return items
}
