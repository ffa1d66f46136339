package ownapi

import (
	"github.com/twmb/franz-go/pkg/kbin"
	"github.com/twmb/franz-go/pkg/kmsg"
)

type brokersHeader struct{ header }

// Key returns BrokersKey.
func (*brokersHeader) Key() int16 { return BrokersKey }

// Duty is what an operator asks of a broker.
type Duty int8

// The duties.
const (
	// Active is a broker's usual duty.
	Active Duty = iota
	// Drained hands its primaries over wherever another replica can lead.
	Drained
	// Leaving is drained, is given no new replicas and stops voting on the
	// metadata. Once it has no replicas, UnregisterBroker removes it.
	Leaving
)

// BrokersRequest lists the brokers, after changing the duty of one if Change is set.
// Any broker serves it, and a plain listing needs no majority.
type BrokersRequest struct {
	brokersHeader
	Change bool
	Broker int32
	Duty   Duty
}

// AppendTo encodes the request.
func (r *BrokersRequest) AppendTo(dst []byte) []byte {
	return kbin.AppendInt8(kbin.AppendInt32(kbin.AppendBool(dst, r.Change), r.Broker), int8(r.Duty))
}

// ReadFrom decodes the request.
func (r *BrokersRequest) ReadFrom(src []byte) error {
	b := kbin.Reader{Src: src}
	r.Change, r.Broker, r.Duty = b.Bool(), b.Int32(), Duty(b.Int8())
	return b.Complete()
}

// ResponseKind returns an empty response.
func (r *BrokersRequest) ResponseKind() kmsg.Response {
	return &BrokersResponse{brokersHeader: r.brokersHeader}
}

// BrokersResponse is the cluster as one broker sees it.
type BrokersResponse struct {
	brokersHeader
	ErrorCode    int16
	ErrorMessage *string
	// Self is the broker that answers, and Clock its time in Unix milliseconds.
	Self  int32
	Clock int64
	// Brokers lists those that are registered, by id.
	Brokers []Broker
}

// Broker is one registered broker.
type Broker struct {
	ID             int32
	Rack, PeerAddr string
	Duty           Duty
	// Up says that some broker has a link to it, and Linked that the one that answers has.
	Up, Linked bool
	// Voter says that it should vote on the metadata. DescribeQuorum tells whether it does.
	Voter bool
}

// AppendTo encodes the response.
func (r *BrokersResponse) AppendTo(dst []byte) []byte {
	dst = kbin.AppendNullableString(kbin.AppendInt16(dst, r.ErrorCode), r.ErrorMessage)
	return appendArray(kbin.AppendInt64(kbin.AppendInt32(dst, r.Self), r.Clock), r.Brokers, func(dst []byte, b *Broker) []byte {
		dst = kbin.AppendInt8(kbin.AppendString(kbin.AppendString(kbin.AppendInt32(dst, b.ID), b.Rack), b.PeerAddr), int8(b.Duty))
		return kbin.AppendBool(kbin.AppendBool(kbin.AppendBool(dst, b.Up), b.Linked), b.Voter)
	})
}

// ReadFrom decodes the response.
func (r *BrokersResponse) ReadFrom(src []byte) error {
	b := &kbin.Reader{Src: src}
	r.ErrorCode, r.ErrorMessage, r.Self, r.Clock = b.Int16(), b.NullableString(), b.Int32(), b.Int64()
	r.Brokers = readArray(b, func() Broker {
		return Broker{ID: b.Int32(), Rack: b.String(), PeerAddr: b.String(), Duty: Duty(b.Int8()), Up: b.Bool(), Linked: b.Bool(), Voter: b.Bool()}
	})
	return b.Complete()
}

// RequestKind returns an empty request.
func (r *BrokersResponse) RequestKind() kmsg.Request {
	return &BrokersRequest{brokersHeader: r.brokersHeader}
}
