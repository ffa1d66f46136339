package httpapi

import (
	"maps"
	"slices"
	"strconv"

	"github.com/valyala/fasthttp"

	"github.com/viewlog/viewlog/internal/ingest"
)

// briefBytes is where a brief reply lists no further partition. With its end and its head
// it then stays under 4 KiB.
const briefBytes = 3500

// A tally counts records by their outcome.
type tally struct {
	first                      int64 // the offset of the first that is stored
	stored, unknown, notStored int64
}

func (t *tally) add(offset int64) {
	switch offset {
	case ingest.NotStored:
		t.notStored++
	case ingest.Unknown:
		t.unknown++
	default:
		if t.stored++; t.stored == 1 {
			t.first = offset
		}
	}
}

func appendNumber(out []byte, before string, n int64) []byte {
	return strconv.AppendInt(append(out, before...), n, 10)
}

func (t *tally) appendTo(out []byte, failed bool) []byte {
	if out = appendNumber(out, `,"stored":`, t.stored); failed {
		out = appendNumber(appendNumber(out, `,"unknown":`, t.unknown), `,"not_stored":`, t.notStored)
	}
	return out
}

// reply says where each record is. With a refusal, that is as far as the request came.
// It returns how many are stored.
func (b *body) reply(ctx *fasthttp.RequestCtx, o *order, r *refusal) (stored int) {
	out, stored := b.out, len(b.Records)
	if r == nil {
		out = append(out, '{')
		if ctx.SetContentType("application/json"); o.format.enveloped() {
			ctx.SetContentType("application/vnd.kafka.v2+json")
			out = append(out, `"key_schema_id":null,"value_schema_id":null,`...)
		}
	} else {
		var all tally
		for i := range b.Records {
			all.add(b.Records[i].Offset)
		}
		out, stored = append(all.appendTo(r.begin(ctx, out), true), ','), int(all.stored)
	}
	if out = append(out, `"offsets":[`...); o.brief {
		out = b.appendPartitions(out, r != nil)
	} else {
		out = b.appendRecords(out)
	}
	// fasthttp keeps a buffer of any size for the connection, but lets go of a raw body.
	if b.out = append(out, "}\n"...); cap(b.Records) > keptRecords {
		ctx.Response.SetBodyRaw(b.out)
	} else {
		ctx.SetBody(b.out)
	}
	return stored
}

func (b *body) appendRecords(out []byte) []byte {
	for i := range b.Records {
		out = appendNumber(out, `{"partition":`, int64(b.Partitions[i]))
		switch offset := b.Records[i].Offset; offset {
		case ingest.NotStored:
			out = append(out, `,"offset":null,"outcome":"not_stored"`...)
		case ingest.Unknown:
			out = append(out, `,"offset":null,"outcome":"unknown"`...)
		default:
			out = appendNumber(out, `,"offset":`, offset)
		}
		out = append(out, "},"...)
	}
	out[len(out)-1] = ']'
	return out
}

func (b *body) appendPartitions(out []byte, failed bool) []byte {
	tallies := map[int32]*tally{}
	var t *tally
	for i, p := range b.Partitions {
		if i == 0 || p != b.Partitions[i-1] {
			if t = tallies[p]; t == nil {
				t = new(tally)
				tallies[p] = t
			}
		}
		t.add(b.Records[i].Offset)
	}
	listed := 0
	for _, p := range slices.Sorted(maps.Keys(tallies)) {
		if len(out) > briefBytes && listed > 0 {
			break
		}
		out = appendNumber(out, `{"partition":`, int64(p))
		if t = tallies[p]; t.stored > 0 {
			out = appendNumber(out, `,"offset":`, t.first)
		} else {
			out = append(out, `,"offset":null`...)
		}
		out, listed = append(t.appendTo(out, failed), "},"...), listed+1
	}
	if out[len(out)-1] = ']'; listed < len(tallies) {
		out = appendNumber(out, `,"omitted":`, int64(len(tallies)-listed))
	}
	return out
}
