package httpapi

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/valyala/fasthttp"

	"github.com/viewlog/viewlog/internal/ingest"
	"github.com/viewlog/viewlog/protocol"
)

// An envelope reads the body of Kafka's REST Proxy: {"records":[{"key":…,"value":…}]}.
// It refuses fields that it does not know, since a misspelt "value" would store a tombstone.
type envelope struct {
	*body
	order    *order
	inRecord bool
}

func (b *body) parseEnvelope(o *order) *refusal {
	if b.decode(b.data); skipSpace(b.data, 0) == len(b.data) {
		return nil
	}
	e := envelope{body: b, order: o}
	r := e.object(`the body must be an object with "records"`, func(name string) *refusal {
		switch name {
		case "records":
			return e.array(`"records" must be an array`, e.record)
		case "key_schema", "key_schema_id", "value_schema", "value_schema_id":
			_, r := e.raw() // REST Proxy ignores them too in these formats
			return r
		}
		return e.invalid(`the body has the field %.40q, where "records" belongs`, name)
	})
	if r != nil {
		return r
	}
	return b.end()
}

func (e *envelope) invalid(format string, args ...any) *refusal {
	if e.inRecord {
		format = fmt.Sprintf("record %d: %s", len(e.Records)+1, format)
	}
	return refuse(fasthttp.StatusUnprocessableEntity, format, args...)
}

// raw reads the next value, and returns nil for null.
func (e *envelope) raw() ([]byte, *refusal) {
	v, err := e.value()
	if err != nil {
		return nil, e.malformed(err, 0, e.inRecord)
	}
	if string(v) == "null" {
		return nil, nil
	}
	return v, nil
}

// expect refuses a value of another kind, as malformed if it is that too.
func (e *envelope) expect(kind jsontext.Kind, otherwise string) *refusal {
	if e.json.PeekKind() == kind {
		return nil
	}
	if _, r := e.raw(); r != nil {
		return r
	}
	return e.invalid("%s", otherwise)
}

func (e *envelope) array(otherwise string, element func() *refusal) *refusal {
	if r := e.expect('[', otherwise); r != nil {
		return r
	}
	return e.each(element)
}

// members has member read the value under each name.
func (e *envelope) members(member func(name string) *refusal) *refusal {
	return e.each(func() *refusal {
		name, err := e.json.ReadToken()
		if err != nil {
			return e.malformed(err, 0, e.inRecord)
		}
		return member(name.String())
	})
}

// object is members for a few known names, none of which may repeat.
func (e *envelope) object(otherwise string, member func(name string) *refusal) *refusal {
	if r := e.expect('{', otherwise); r != nil {
		return r
	}
	seen := make([]string, 0, 4)
	return e.members(func(name string) *refusal {
		if slices.Contains(seen, name) {
			return e.invalid("the field %q is there twice", name)
		}
		seen = append(seen, name)
		return member(name)
	})
}

func (e *envelope) record() *refusal {
	e.inRecord = true
	defer func() { e.inRecord = false }()
	record, partition := protocol.Record{}, e.order.partition
	r := e.object(`it must be an object, such as {"value":…}`, func(name string) (r *refusal) {
		switch name {
		case "key":
			record.Key, r = e.key()
		case "value":
			record.Value, r = e.payload(name)
		case "partition":
			partition, r = e.partition()
		case "headers":
			record.Headers, r = e.headers()
		default:
			r = e.invalid("it has the field %.40q: use key, value, partition and headers", name)
		}
		return r
	})
	if r != nil {
		return r
	}
	return e.add(record, partition)
}

// key drops the space within a JSON key, as REST Proxy does, so that equal keys meet in one partition.
func (e *envelope) key() ([]byte, *refusal) {
	key, r := e.payload("key")
	if e.order.format == formatProxyJSON && len(key) > 0 && (key[0] == '{' || key[0] == '[') {
		compact := jsontext.Value(bytes.Clone(key))
		_ = compact.Compact() // it has been read as JSON
		key = compact
	}
	return key, r
}

// payload reads a key or a value: JSON as it stands, or the bytes of a base64 string.
func (e *envelope) payload(what string) ([]byte, *refusal) {
	v, r := e.raw()
	if v == nil || e.order.format == formatProxyJSON {
		return v, r
	}
	text, err := jsontext.AppendUnquote(nil, v)
	if err != nil {
		return nil, e.invalid("its %s must be a string of base64, or null", what)
	}
	decoded, err := base64.RawStdEncoding.AppendDecode([]byte{}, bytes.TrimRight(text, "=\r\n"))
	if err != nil {
		return nil, e.invalid("its %s is not base64: %v", what, err)
	}
	return decoded, e.spend(len(decoded))
}

func (e *envelope) partition() (int32, *refusal) {
	v, r := e.raw()
	if v == nil {
		return e.order.partition, r
	}
	// Templates and some encoders write 3 as "3" or 3.0.
	n, err := strconv.ParseUint(strings.TrimSuffix(strings.Trim(string(v), `"`), ".0"), 10, 31)
	if err != nil {
		return 0, e.invalid("its partition is %.40s, which is not a whole number from 0", v)
	}
	if want := e.order.partition; want != ingest.AnyPartition && want != int32(n) {
		return 0, e.invalid("it names partition %d, and the path names %d", n, want)
	}
	return int32(n), nil
}

// headers reads {"NAME":VALUE} or, as names may repeat, [{"name":NAME,"value":VALUE}].
func (e *envelope) headers() (list []protocol.RecordHeader, r *refusal) {
	const shape = `its headers must be an object, or an array of {"name":…,"value":…}`
	add := func(h protocol.RecordHeader) *refusal {
		list = append(list, h)
		return e.spend(headerCost + 2*(len(h.Key)+len(h.Value)))
	}
	switch e.json.PeekKind() {
	case 'n':
		_, r = e.raw()
	case '{':
		r = e.members(func(name string) *refusal {
			value, r := e.headerValue()
			if r != nil {
				return r
			}
			return add(protocol.RecordHeader{Key: name, Value: value})
		})
	default:
		r = e.array(shape, func() *refusal {
			var name, value []byte
			r := e.object(shape, func(field string) (r *refusal) {
				switch {
				case field == "value":
					value, r = e.headerValue()
				case (field == "name" || field == "key") && name == nil:
					if r = e.expect('"', "a header's name must be a string"); r == nil {
						name, r = e.text()
					}
				default:
					r = e.invalid(shape)
				}
				return r
			})
			if r != nil {
				return r
			} else if name == nil {
				return e.invalid("one of its headers has no name")
			}
			return add(protocol.RecordHeader{Key: string(name), Value: value})
		})
	}
	return list, r
}

// headerValue is payload, except that a JSON string gives its text: headers are seldom JSON.
func (e *envelope) headerValue() ([]byte, *refusal) {
	if e.order.format == formatProxyJSON && e.json.PeekKind() == '"' {
		return e.text()
	}
	return e.payload("header's value")
}

// text reads the string that comes next.
func (e *envelope) text() ([]byte, *refusal) {
	v, r := e.raw()
	if r != nil {
		return nil, r
	}
	text, err := jsontext.AppendUnquote([]byte{}, v)
	if err != nil {
		return nil, e.invalid("a header of it has half of a surrogate pair")
	}
	return text, nil
}
