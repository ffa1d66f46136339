// Package protocol is the part of Kafka's wire protocol that lies around and
// inside the request bodies: frames, record batches, their compression codecs,
// and error codes. The bodies themselves are kmsg's.
//
// A [Batch] is never unpacked on its way through a broker. [CheckBatch] proves
// once that its bytes are sound, [Batch.Place] gives it offsets, and the same
// bytes are later handed to consumers.
//
// Everything here may be called from any goroutine, starts none, and reads no
// clock.
package protocol
