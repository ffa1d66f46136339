package ownapi

import (
	"github.com/twmb/franz-go/pkg/kbin"
	"github.com/twmb/franz-go/pkg/kmsg"
)

type verifyHeader struct{ header }

// Key returns VerifyKey.
func (*verifyHeader) Key() int16 { return VerifyKey }

// VerifyRequest has a broker read and check all of its replica of a partition,
// and repair what it can.
type VerifyRequest struct {
	verifyHeader
	Topic     string
	Partition int32
	// Through is the op at which to cut the listed segments, or 0 for the replica's commit.
	Through int64
}

// AppendTo encodes the request.
func (r *VerifyRequest) AppendTo(dst []byte) []byte {
	dst = kbin.AppendString(dst, r.Topic)
	dst = kbin.AppendInt32(dst, r.Partition)
	return kbin.AppendInt64(dst, r.Through)
}

// ReadFrom decodes the request.
func (r *VerifyRequest) ReadFrom(src []byte) error {
	b := kbin.Reader{Src: src}
	r.Topic, r.Partition, r.Through = b.String(), b.Int32(), b.Int64()
	return b.Complete()
}

// ResponseKind returns an empty response.
func (r *VerifyRequest) ResponseKind() kmsg.Response {
	return &VerifyResponse{verifyHeader: r.verifyHeader}
}

// VerifyResponse says what a replica holds, and what was wrong with it.
type VerifyResponse struct {
	verifyHeader
	ErrorCode            int16
	ErrorMessage         *string
	Through, StartOffset int64
	// Repaired and Damaged count the damaged places that are mended, and that are not.
	Repaired, Damaged int32
	Segments          []Segment
}

// Segment sums up a segment file. Two replicas' segments with the same ops and
// generation must be equal.
type Segment struct {
	FirstOp, LastOp, Generation int64
	BaseOffset, EndOffset       int64
	Size, Digest                int64
}

const segmentBytes = 7 * 8

func (s *Segment) fields() []*int64 {
	return []*int64{&s.FirstOp, &s.LastOp, &s.Generation, &s.BaseOffset, &s.EndOffset, &s.Size, &s.Digest}
}

// AppendTo encodes the response.
func (r *VerifyResponse) AppendTo(dst []byte) []byte {
	dst = kbin.AppendInt16(dst, r.ErrorCode)
	dst = kbin.AppendNullableString(dst, r.ErrorMessage)
	dst = kbin.AppendInt64(dst, r.Through)
	dst = kbin.AppendInt64(dst, r.StartOffset)
	dst = kbin.AppendInt32(dst, r.Repaired)
	dst = kbin.AppendInt32(dst, r.Damaged)
	dst = kbin.AppendArrayLen(dst, len(r.Segments))
	for i := range r.Segments {
		for _, field := range r.Segments[i].fields() {
			dst = kbin.AppendInt64(dst, *field)
		}
	}
	return dst
}

// ReadFrom decodes the response.
func (r *VerifyResponse) ReadFrom(src []byte) error {
	b := kbin.Reader{Src: src}
	r.ErrorCode, r.ErrorMessage = b.Int16(), b.NullableString()
	r.Through, r.StartOffset, r.Repaired, r.Damaged = b.Int64(), b.Int64(), b.Int32(), b.Int32()
	count := int(b.Int32())
	if count < 0 || count > len(b.Src)/segmentBytes {
		return kbin.ErrNotEnoughData
	}
	r.Segments = make([]Segment, count)
	for i := range r.Segments {
		for _, field := range r.Segments[i].fields() {
			*field = b.Int64()
		}
	}
	return b.Complete()
}

// RequestKind returns an empty request.
func (r *VerifyResponse) RequestKind() kmsg.Request {
	return &VerifyRequest{verifyHeader: r.verifyHeader}
}
