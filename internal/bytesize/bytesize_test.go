package bytesize

import "testing"

func TestSizesHaveDecimalAndBinaryUnits(t *testing.T) {
	for text, want := range map[string]int64{"0": 0, "100": 100, "16KiB": 16384, "2.5 MB": 2_500_000, "4GiB": 4 << 30} {
		var got, again int64
		if err := Flag(&got).Set(text); err != nil || got != want {
			t.Errorf("%q gives %d and %v, want %d", text, got, err, want)
		}
		if shown := Flag(&got).String(); Flag(&again).Set(shown) != nil || again != want {
			t.Errorf("%q is shown as %q", text, shown)
		}
	}
	for _, text := range []string{"", "-1", "0.5", "1M", "1e9", "1,000", "99999999999GiB"} {
		if Flag(new(int64)).Set(text) == nil {
			t.Errorf("%q is accepted", text)
		}
	}
}
