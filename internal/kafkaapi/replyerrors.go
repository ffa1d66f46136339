package kafkaapi

import (
	"math/bits"
	"reflect"
	"sync"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/protocol"
)

// codeSlots has room for each of Kafka's error codes under its own number.
// Slot 0 stands for UNKNOWN_SERVER_ERROR, which is -1, and for any that does not fit.
const codeSlots = 192

func codeInSlot(slot int) protocol.ErrorCode {
	if slot == 0 {
		return protocol.UnknownServerError
	}
	return protocol.ErrorCode(slot)
}

type codeSet [codeSlots / 64]uint64

func (s *codeSet) add(code int16) {
	if code == 0 {
		return
	}
	if code < 0 || code >= codeSlots {
		code = 0
	}
	s[code/64] |= 1 << (code % 64)
}

func (s codeSet) slots(yield func(int) bool) {
	for i, word := range s {
		for ; word != 0; word &= word - 1 {
			if !yield(i*64 + bits.TrailingZeros64(word)) {
				return
			}
		}
	}
}

// errorsIn returns the codes at every level of a reply. Produce and Fetch are spelled
// out for speed; reflection covers the others, and any that is added.
func errorsIn(reply kmsg.Response) (set codeSet) {
	switch r := reply.(type) {
	case nil:
	case *kmsg.ProduceResponse:
		for i := range r.Topics {
			for j := range r.Topics[i].Partitions {
				set.add(r.Topics[i].Partitions[j].ErrorCode)
			}
		}
	case fetchReply:
		set.add(r.ErrorCode)
		for i := range r.Topics {
			for j := range r.Topics[i].Partitions {
				set.add(r.Topics[i].Partitions[j].ErrorCode)
			}
		}
	default:
		v := reflect.ValueOf(reply)
		layout, ok := codeLayouts.Load(v.Type())
		if !ok {
			layout, _ = codeLayouts.LoadOrStore(v.Type(), layoutOf(v.Type()))
		}
		layout.(codeLayout).collect(v, &set)
	}
	return set
}

// codeLayouts holds a codeLayout by the type of reply.
var codeLayouts sync.Map

// A codeLayout lists a struct's fields that are error codes or lead to some.
type codeLayout []codeField

type codeField struct {
	index int
	inner codeLayout // nil for a code
}

func layoutOf(t reflect.Type) (layout codeLayout) {
	for t.Kind() == reflect.Slice || t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	for i := 0; t.Kind() == reflect.Struct && i < t.NumField(); i++ {
		if f := t.Field(i); f.Name == "ErrorCode" && f.Type.Kind() == reflect.Int16 {
			layout = append(layout, codeField{index: i})
		} else if !f.IsExported() {
			continue
		} else if inner := layoutOf(f.Type); inner != nil {
			layout = append(layout, codeField{i, inner})
		}
	}
	return layout
}

func (l codeLayout) collect(v reflect.Value, set *codeSet) {
	switch v.Kind() {
	case reflect.Int16:
		set.add(int16(v.Int()))
	case reflect.Pointer:
		l.collect(v.Elem(), set)
	case reflect.Slice:
		for i := range v.Len() {
			l.collect(v.Index(i), set)
		}
	case reflect.Struct:
		for _, f := range l {
			f.inner.collect(v.Field(f.index), set)
		}
	default:
	}
}
