// Package protocol is the part of Kafka's wire protocol that lies around and
// inside the request bodies: frames, record batches, their compression codecs,
// and errors. The bodies themselves are those of franz-go's package kmsg.
//
// Everything here may be called from any goroutine, starts none, and reads no
// clock.
//
// # Frames
//
// [ReadRequestHeader] reads just enough of a request to refuse it. The caller then
// reads the rest, [SplitRequest] finds the body in that, and [AppendResponse] frames
// the answer.
//
// # Batches
//
// A [Batch] is never unpacked on its way through a broker. [CheckBatch] proves once
// that its bytes are sound, [Batch.Place] gives it offsets, and the same bytes are
// later handed to consumers, who split them with [NextBatch]. [BuildBatch] makes a
// batch of records, and [Marker.Batch] the one that ends a transaction.
//
// [Batch.Records] decodes a whole batch, and [Batch.Walk] one record at a time. Like
// [Batch.Filter] and [Batch.Recompress] they inflate whatever it holds, so a stranger's
// batch goes through CheckBatch first, which bounds that.
//
// # Errors
//
// An [Error] has the code that a Kafka client is told, and [CodeOf] finds that in any
// error. Only a few codes have a constant here. To compare with another, use franz-go's
// package kerr:
//
//	int16(protocol.CodeOf(err)) == kerr.OutOfOrderSequenceNumber.Code
package protocol
