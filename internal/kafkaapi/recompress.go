package kafkaapi

import (
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/protocol"
)

// A recompressor brings the batches of one Produce request into their topics' codecs.
type recompressor struct {
	*Server
	// made counts the bytes of the new batches, and grown by how much they exceed the old.
	made, grown int
}

func (r *recompressor) apply(b protocol.Batch, settings *metadata.Settings) (protocol.Batch, error) {
	if !settings.Recompress || b.Codec() == settings.Codec {
		return b, nil
	}
	// A small request could otherwise expand to any size. The code is retriable,
	// and each try stores some of the batches.
	if r.grown > r.opts.MaxDecompressedBytes {
		return nil, protocol.Errorf(errcode.RequestTimedOut, "compression.type has grown this request by more than max-decompressed-bytes, which is %d: send this batch again", r.opts.MaxDecompressedBytes)
	}
	r.inflating <- struct{}{}
	defer func() { <-r.inflating }()
	out, err := b.Recompress(settings.Codec, settings.CompressionLevel)
	if err != nil {
		return nil, err
	}
	if len(out) > settings.MaxMessageBytes {
		return nil, protocol.Errorf(protocol.MessageTooLarge, "batch of %d bytes has %d with compression.type=%v, which is more than max.message.bytes, %d", len(b), len(out), settings.Codec, settings.MaxMessageBytes)
	}
	r.made, r.grown = r.made+cap(out), r.grown+len(out)-len(b)
	return out, nil
}
