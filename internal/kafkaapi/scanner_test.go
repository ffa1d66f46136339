package kafkaapi

import (
	"encoding/binary"
	"reflect"
	"runtime"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kmsg"
)

// fill gives every field a value, every array two elements and every struct a tag.
func fill(v reflect.Value) {
	switch v.Kind() {
	case reflect.Struct:
		if tags, ok := v.Addr().Interface().(*kmsg.Tags); ok {
			tags.Set(99, []byte("tag"))
			return
		}
		for i := range v.NumField() {
			if v.Field(i).CanSet() {
				fill(v.Field(i))
			}
		}
	case reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 2, 2))
		fill(v.Index(0))
		fill(v.Index(1))
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		fill(v.Elem())
	case reflect.String:
		v.SetString("text")
	case reflect.Int8, reflect.Int16, reflect.Int32, reflect.Int64:
		v.SetInt(0x55)
	default:
	}
}

func sampleRequest(a *api, version int16, filled bool) kmsg.Request {
	req := a.newRequest()
	if filled {
		fill(reflect.ValueOf(req).Elem())
	}
	req.SetVersion(version)
	return req
}

func TestScannersAgreeWithKmsgAtEveryVersion(t *testing.T) {
	for _, a := range apiTable() {
		if top := a.newRequest().MaxVersion(); a.max > top {
			t.Errorf("%s: kmsg ends at version %d", a.name(), top)
		}
		for version := a.min; version <= a.max; version++ {
			for _, filled := range []bool{false, true} {
				req := sampleRequest(&a, version, filled)
				body := req.AppendTo(nil)
				s := scanner{rest: body, version: version, flexible: req.IsFlexible(), limit: a.limits.elements}
				if s.request(&a); s.err != nil || len(s.rest) > 0 {
					t.Errorf("%s v%d: %d bytes left, error %v", a.name(), version, len(s.rest), s.err)
				}
				for n := range body {
					if _, err := a.measure(req, body[:n]); err == nil {
						t.Errorf("%s v%d passes with %d of %d bytes", a.name(), version, n, len(body))
					}
				}
			}
		}
	}
}

func TestElementCountsAreCappedBeforeDecoding(t *testing.T) {
	const topics = 1_000_000
	body := binary.BigEndian.AppendUint32([]byte("\xff\xff\x00\x01\x00\x00\x00\x00"), topics)
	body = append(body, make([]byte, 6*topics)...)
	if _, err := apiTable()[0].measure(&kmsg.ProduceRequest{Version: 3}, body); err == nil || !strings.Contains(err.Error(), "limit of 200000 elements") {
		t.Errorf("got %v", err)
	}
}

// FuzzRequests holds that kmsg stays within the memory that a scan predicts.
func FuzzRequests(f *testing.F) {
	apis := apiTable()
	for i, a := range apis {
		f.Add(uint8(i), uint8(0), sampleRequest(&a, a.min, true).AppendTo(nil))
		f.Add(uint8(i), uint8(a.max-a.min), sampleRequest(&a, a.max, true).AppendTo(nil))
	}
	f.Fuzz(func(t *testing.T, index, version uint8, body []byte) {
		a := &apis[int(index)%len(apis)]
		req := sampleRequest(a, a.min+int16(version)%(a.max-a.min+1), false)
		cost, err := a.measure(req, body)
		if err != nil {
			return
		}
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_ = req.ReadFrom(body)
		runtime.ReadMemStats(&after)
		if used := int(after.TotalAlloc - before.TotalAlloc); used > 2*cost+64<<10 {
			t.Errorf("%s: decoding took %d bytes, and %d were predicted", a.name(), used, cost)
		}
	})
}
