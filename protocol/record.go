package protocol

import (
	"encoding/binary"
	"math"
)

// Record is one record of a batch. A nil Key or Value is Kafka's null, which
// differs from an empty one.
type Record struct {
	Offset, Timestamp int64
	Key, Value        []byte
	Headers           []RecordHeader
}

// RecordHeader is one header of a record.
type RecordHeader struct {
	Key   string
	Value []byte
}

// minRecordSize is a length, attributes, two deltas, two nulls and no headers.
const minRecordSize = 7

// Records decodes the batch, with absolute offsets and timestamps. The keys and
// values of an uncompressed batch point into it. Empty records and headers take tens of
// times their decompressed size here, so use Walk on a stranger's batch.
func (b Batch) Records() ([]Record, error) {
	in := inflaters.Get().(*inflater)
	defer in.release()
	data, count, err := b.plainRecords(in)
	if err != nil {
		return nil, err
	}
	if b.Codec() != Uncompressed {
		data = append([]byte{}, data...)
	}
	records := make([]Record, count)
	for i := range records {
		r := &records[i]
		if data = parseRecord(data, r, true); data == nil {
			return nil, malformedRecord(i)
		}
		b.resolve(r)
	}
	if len(data) > 0 {
		return nil, bytesAfterRecords(len(data), count)
	}
	return records, nil
}

// plainRecords returns the encoded records, which are valid until in is
// released, and how many the header says they are.
func (b Batch) plainRecords(in *inflater) (data []byte, count int, err error) {
	data = b[batchHeaderSize:]
	if b.Codec() != Uncompressed {
		if data, err = in.inflate(b.Codec(), data, math.MaxInt32); err != nil {
			return nil, 0, err
		}
	}
	count = int(b.int32At(atRecordCount))
	if count < 0 || count > len(data)/minRecordSize {
		return nil, 0, Errorf(InvalidRecord, "batch claims %d records in %d bytes", count, len(data))
	}
	return data, count, nil
}

// resolve makes a parsed record's offset and timestamp absolute.
func (b Batch) resolve(r *Record) {
	r.Offset += b.BaseOffset()
	r.Timestamp += b.int64At(atBaseTimestamp)
	if b.logAppendTime() {
		r.Timestamp = b.MaxTimestamp()
	}
}

func malformedRecord(index int) *Error {
	return Errorf(InvalidRecord, "record %d of the batch is missing or malformed", index)
}

func bytesAfterRecords(n, count int) *Error {
	return Errorf(InvalidRecord, "batch has %d bytes after its %d records", n, count)
}

// parseRecord reads the first record of data into r, with its offset and
// timestamp still relative, and returns what follows, or nil if the record is
// malformed. Without keepHeaders it allocates nothing.
func parseRecord(data []byte, r *Record, keepHeaders bool) []byte {
	body, rest := takeBytes(data)
	if len(body) == 0 {
		return nil
	}
	r.Timestamp, body = takeVarlong(body[1:])
	r.Offset, body = takeVarint(body)
	r.Key, body = takeBytes(body)
	r.Value, body = takeBytes(body)
	headers, body := takeVarint(body)
	if headers < 0 {
		return nil
	}
	for range headers {
		var key, value []byte
		key, body = takeBytes(body)
		value, body = takeBytes(body)
		if key == nil || body == nil {
			return nil
		}
		if keepHeaders {
			r.Headers = append(r.Headers, RecordHeader{Key: string(key), Value: value})
		}
	}
	if body == nil || len(body) > 0 {
		return nil
	}
	return rest
}

// The take functions return a value and the bytes after it. A nil rest means
// failure, and fails every later call, so that a caller checks only once.

func takeVarlong(data []byte) (v int64, rest []byte) {
	v, n := binary.Varint(data)
	if n <= 0 {
		return 0, nil
	}
	return v, data[n:]
}

func takeVarint(data []byte) (v int64, rest []byte) {
	if len(data) > 0 && data[0] < 0x80 {
		return int64(data[0]>>1) ^ -int64(data[0]&1), data[1:]
	}
	v, n := binary.Varint(data)
	if n <= 0 || n > binary.MaxVarintLen32 || v != int64(int32(v)) {
		return 0, nil
	}
	return v, data[n:]
}

func takeBytes(data []byte) (v, rest []byte) {
	n, data := takeVarint(data)
	switch {
	case n < -1 || n > int64(len(data)):
		return nil, nil
	case n == -1:
		return nil, data
	}
	return data[:n:n], data[n:]
}
