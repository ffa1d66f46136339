package protocol

import (
	"fmt"
	"reflect"
	"slices"
	"testing"
)

func TestWalkBoundsHeadersAndStopsEarly(t *testing.T) {
	records := []Record{
		{Timestamp: 7, Key: []byte("k"), Headers: []RecordHeader{{"a", []byte("1")}, {"b", nil}, {"c", []byte("3")}}},
		{Timestamp: 5, Value: []byte("v")},
		{Timestamp: 9},
	}
	for _, codec := range []Codec{Uncompressed, Zstd} {
		b := BuildBatch(records, BatchOptions{Codec: codec})
		b.Place(40, 0)
		var got []string
		err := b.Walk(2, func(r *Record, headers int) bool {
			got = append(got, fmt.Sprintf("%d %d %q %q %q of %d", r.Offset, r.Timestamp, r.Key, r.Value, r.Headers, headers))
			return r.Offset < 41
		})
		if want := []string{`40 7 "k" "" [{"a" "1"} {"b" ""}] of 3`, `41 5 "" "v" [] of 0`}; err != nil || !slices.Equal(got, want) {
			t.Errorf("%v: got %q and %v, want %q", codec, got, err, want)
		}
	}
	cut := BuildBatch(records, BatchOptions{})
	if err := cut[:len(cut)-1].Walk(0, func(*Record, int) bool { return true }); CodeOf(err) != InvalidRecord {
		t.Errorf("a batch that is cut short gives %v", err)
	}
}

func TestFilterShowsSomeHeadersAndKeepsAll(t *testing.T) {
	headers := []RecordHeader{{"a", []byte("1")}, {"b", []byte("2")}}
	b := BuildBatch([]Record{{Headers: headers[1:]}, {Headers: headers}, {}}, BatchOptions{})
	kept, err := b.Filter(1, func(r *Record, count int) bool { return count == 2 && len(r.Headers) == 1 && r.Headers[0].Key == "a" })
	if err != nil {
		t.Fatal(err)
	}
	if got := soundRecords(t, kept); len(got) != 1 || !reflect.DeepEqual(got[0].Headers, headers) {
		t.Errorf("got %v, want the second record whole", got)
	}
}
