package cli

import (
	"unicode/utf8"

	"github.com/twmb/franz-go/pkg/kgo"
)

type jsonRecord struct {
	Topic     string `json:"topic"`
	Partition int32  `json:"partition"`
	jsonFields
}

// jsonFields has bytes that are not UTF-8 in the base64 fields, since a JSON string would mangle them.
type jsonFields struct {
	Offset      int64        `json:"offset"`
	Timestamp   int64        `json:"timestamp"`
	Key         *string      `json:"key"`
	KeyBase64   []byte       `json:"key_base64,omitempty"`
	Value       *string      `json:"value"`
	ValueBase64 []byte       `json:"value_base64,omitempty"`
	Headers     []jsonHeader `json:"headers,omitempty"`
}

type jsonHeader struct {
	Key         string  `json:"key"`
	Value       *string `json:"value"`
	ValueBase64 []byte  `json:"value_base64,omitempty"`
}

func newJSONRecord(r *kgo.Record) jsonRecord {
	out := jsonRecord{r.Topic, r.Partition, newJSONFields(r.Offset, r.Timestamp.UnixMilli(), r.Key, r.Value)}
	for _, h := range r.Headers {
		out.addHeader(h.Key, h.Value)
	}
	return out
}

func newJSONFields(offset, timestamp int64, key, value []byte) jsonFields {
	f := jsonFields{Offset: offset, Timestamp: timestamp}
	f.Key, f.KeyBase64 = textOrBinary(key)
	f.Value, f.ValueBase64 = textOrBinary(value)
	return f
}

func (f *jsonFields) addHeader(key string, value []byte) {
	header := jsonHeader{Key: key}
	header.Value, header.ValueBase64 = textOrBinary(value)
	f.Headers = append(f.Headers, header)
}

func textOrBinary(b []byte) (*string, []byte) {
	if b == nil || !utf8.Valid(b) {
		return nil, b
	}
	return new(string(b)), nil
}
