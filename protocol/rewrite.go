package protocol

import "encoding/binary"

// Filter returns the batch with only the records that keep accepts: b itself if
// that is all of them, and nil if it is none. The result spans the same offsets
// and has the same producer, codec and timestamp type. Equal input gives equal
// bytes. It calls keep as Walk calls fn, and a record that stays has all its headers.
func (b Batch) Filter(maxHeaders int, keep func(r *Record, headers int) bool) (Batch, error) {
	in := inflaters.Get().(*inflater)
	defer in.release()
	data, count, err := b.plainRecords(in)
	if err != nil {
		return nil, err
	}
	// Records are copied as they are: their deltas refer to header fields that stay.
	var kept []byte
	keptCount, highest, rest := 0, int64(noTimestamp), data
	var r Record
	for i := range count {
		from := rest
		if rest = parseRecord(from, &r, false); rest == nil {
			return nil, malformedRecord(i)
		}
		b.resolve(&r)
		switch leading := keptCount == i; {
		case keep(&r, readHeaders(from, &r, maxHeaders)):
			keptCount, highest = keptCount+1, max(highest, r.Timestamp)
			if !leading {
				kept = append(kept, from[:len(from)-len(rest)]...)
			}
		case leading:
			kept = append(kept, data[:len(data)-len(from)]...)
		}
	}
	switch {
	case len(rest) > 0:
		return nil, bytesAfterRecords(len(rest), count)
	case keptCount == 0:
		return nil, nil
	case keptCount == count:
		return b, nil
	}
	out := b.withRecords(kept, b.Codec(), 0)
	binary.BigEndian.PutUint32(out[atRecordCount:], uint32(keptCount))
	out.setMaxTimestamp(highest)
	return out, nil
}

// Recompress returns the batch in another codec, or b itself if it has that
// codec already. The level is on the scale of Kafka's compression.*.level
// settings, with 0 for the codec's default.
func (b Batch) Recompress(c Codec, level int) (Batch, error) {
	if c < Uncompressed || c > Zstd {
		return nil, Errorf(UnsupportedCompressionType, "cannot compress with unknown %v", c)
	}
	if c == b.Codec() {
		return b, nil
	}
	in := inflaters.Get().(*inflater)
	defer in.release()
	data, _, err := b.plainRecords(in)
	if err != nil {
		return nil, err
	}
	out := b.withRecords(data, c, level)
	out.seal()
	return out, nil
}

// withRecords returns a copy of b's header followed by data in that codec, unsealed.
func (b Batch) withRecords(data []byte, c Codec, level int) Batch {
	room := len(data)
	if c != Uncompressed {
		room /= 2
	}
	out := append(make(Batch, 0, batchHeaderSize+room), b[:batchHeaderSize]...)
	out[atAttributes+1] = b.attributes()&^attrCodec | byte(c)
	return deflate(out, c, level, data)
}
