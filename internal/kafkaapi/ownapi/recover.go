package ownapi

import (
	"github.com/twmb/franz-go/pkg/kbin"
	"github.com/twmb/franz-go/pkg/kmsg"
)

type recoverHeader struct{ header }

// Key returns RecoverKey.
func (*recoverHeader) Key() int16 { return RecoverKey }

// RecoverRequest has a broker list its replicas that have no primary, and first makes
// those in Force the only voters of their partitions. It needs no majority of anything.
type RecoverRequest struct {
	recoverHeader
	Force []Force
	// Delete names forgotten topics to delete from every broker, which does need the metadata.
	Delete [][16]byte
}

// Force names a replica as a response listed it. It is refused if the replica has
// changed since, or its partition could choose a primary.
type Force struct {
	Topic     string // may be __cluster_metadata
	Partition int32
	Log       LogEnd
}

// LogEnd is where a replica's log ends. The fields rank logs, in this order.
type LogEnd struct {
	Incarnation int64
	View        int32
	Op          int64
}

func (e LogEnd) appendTo(dst []byte) []byte {
	return kbin.AppendInt64(kbin.AppendInt32(kbin.AppendInt64(dst, e.Incarnation), e.View), e.Op)
}

func readLogEnd(b *kbin.Reader) LogEnd { return LogEnd{b.Int64(), b.Int32(), b.Int64()} }

// AppendTo encodes the request.
func (r *RecoverRequest) AppendTo(dst []byte) []byte {
	dst = appendArray(dst, r.Force, func(dst []byte, f *Force) []byte {
		return f.Log.appendTo(kbin.AppendInt32(kbin.AppendString(dst, f.Topic), f.Partition))
	})
	return appendArray(dst, r.Delete, func(dst []byte, id *[16]byte) []byte { return kbin.AppendUuid(dst, *id) })
}

// ReadFrom decodes the request.
func (r *RecoverRequest) ReadFrom(src []byte) error {
	b := &kbin.Reader{Src: src}
	r.Force = readArray(b, func() Force { return Force{b.String(), b.Int32(), readLogEnd(b)} })
	r.Delete = readArray(b, b.Uuid)
	return b.Complete()
}

// ResponseKind returns an empty response.
func (r *RecoverRequest) ResponseKind() kmsg.Response {
	return &RecoverResponse{recoverHeader: r.recoverHeader}
}

// RecoverResponse answers a RecoverRequest.
type RecoverResponse struct {
	recoverHeader
	// An error here refuses the whole request.
	ErrorCode    int16
	ErrorMessage *string
	// Forced has the outcome of each Force. A success is on disk, and leads, a moment later.
	Forced   []Outcome
	Stranded []Stranded
	// Deleted has the outcome of each Delete.
	Deleted   []Outcome
	Forgotten []Forgotten
}

// Forgotten is what a broker holds of a topic that forced metadata does not know.
type Forgotten struct {
	ID       [16]byte
	Topic    string
	Replicas int32
	Size     int64
}

// Outcome is an error code with its message.
type Outcome struct {
	ErrorCode    int16
	ErrorMessage *string
}

// Stranded is a replica whose partition has no primary that its broker knows of.
type Stranded struct {
	Topic     string
	Partition int32
	Log       LogEnd
	// Committed follows the records that it knows to be committed, and EndOffset all that it holds.
	StartOffset, Committed, EndOffset int64
	// LastAppend is the time of its last block in Unix milliseconds, or 0.
	LastAppend int64
	// Obstacle says why there is no primary. It is empty if one may yet be chosen.
	Obstacle string
}

// AppendTo encodes the response.
func (r *RecoverResponse) AppendTo(dst []byte) []byte {
	appendOutcome := func(dst []byte, o *Outcome) []byte {
		return kbin.AppendNullableString(kbin.AppendInt16(dst, o.ErrorCode), o.ErrorMessage)
	}
	dst = appendOutcome(dst, &Outcome{r.ErrorCode, r.ErrorMessage})
	dst = appendArray(dst, r.Forced, appendOutcome)
	dst = appendArray(dst, r.Stranded, func(dst []byte, s *Stranded) []byte {
		dst = s.Log.appendTo(kbin.AppendInt32(kbin.AppendString(dst, s.Topic), s.Partition))
		for _, v := range [...]int64{s.StartOffset, s.Committed, s.EndOffset, s.LastAppend} {
			dst = kbin.AppendInt64(dst, v)
		}
		return kbin.AppendString(dst, s.Obstacle)
	})
	dst = appendArray(dst, r.Deleted, appendOutcome)
	return appendArray(dst, r.Forgotten, func(dst []byte, f *Forgotten) []byte {
		return kbin.AppendInt64(kbin.AppendInt32(kbin.AppendString(kbin.AppendUuid(dst, f.ID), f.Topic), f.Replicas), f.Size)
	})
}

// ReadFrom decodes the response.
func (r *RecoverResponse) ReadFrom(src []byte) error {
	b := &kbin.Reader{Src: src}
	readOutcome := func() Outcome { return Outcome{b.Int16(), b.NullableString()} }
	r.ErrorCode, r.ErrorMessage = b.Int16(), b.NullableString()
	r.Forced = readArray(b, readOutcome)
	r.Stranded = readArray(b, func() Stranded {
		return Stranded{b.String(), b.Int32(), readLogEnd(b), b.Int64(), b.Int64(), b.Int64(), b.Int64(), b.String()}
	})
	r.Deleted = readArray(b, readOutcome)
	r.Forgotten = readArray(b, func() Forgotten { return Forgotten{b.Uuid(), b.String(), b.Int32(), b.Int64()} })
	return b.Complete()
}

// RequestKind returns an empty request.
func (r *RecoverResponse) RequestKind() kmsg.Request {
	return &RecoverRequest{recoverHeader: r.recoverHeader}
}
