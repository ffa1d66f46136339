package wire

import (
	"errors"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestFieldsComeBackAndAnyTruncationFails(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		u, i, text := rapid.Uint64().Draw(t, "uint"), rapid.Int64().Draw(t, "int"), rapid.String().Draw(t, "text")
		list := rapid.SliceOf(rapid.Int32()).Draw(t, "list")
		w := &Writer{}
		w.Uint(u)
		w.Int(i)
		w.Text(text)
		WriteList(w, list, (*Writer).Int32)
		w.Fixed(u)
		read := func(buf []byte) (same bool, err error) {
			r := NewReader(buf)
			gotU, gotI, gotText, gotList, gotFixed := r.Uint(), r.Int(), r.Text(), ReadList(r, (*Reader).Int32), r.Fixed()
			return gotU == u && gotI == i && gotText == text && slices.Equal(gotList, list) && gotFixed == u, r.Close()
		}
		if same, err := read(w.Buf); !same || err != nil {
			t.Fatalf("same: %v, error: %v", same, err)
		}
		for _, buf := range [][]byte{w.Buf[:rapid.IntRange(0, len(w.Buf)-1).Draw(t, "cut")], append(w.Buf, 0)} {
			if _, err := read(buf); !errors.Is(err, ErrMalformed) {
				t.Fatalf("%d of %d bytes gave %v", len(buf), len(w.Buf), err)
			}
		}
	})
}
