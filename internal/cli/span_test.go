package cli

import (
	"reflect"
	"testing"
	"time"
)

func TestParseSpan(t *testing.T) {
	now := time.Date(2026, 1, 31, 12, 0, 0, 0, time.FixedZone("", 3600))
	hour := func(h time.Duration) position { return position{atTime, now.Add((h - 12) * time.Hour).UnixMilli()} }
	start, end := position{atOffset, 0}, position{beforeEnd, 0}
	for text, want := range map[string]span{
		"start":                      {start, nil},
		"end":                        {end, nil},
		"7:":                         {position{atOffset, 7}, nil},
		"-3":                         {position{beforeEnd, 3}, nil},
		":end":                       {start, &end},
		"2:5":                        {position{atOffset, 2}, &position{atOffset, 5}},
		"-5:-2":                      {position{beforeEnd, 5}, &position{beforeEnd, 2}},
		"@-2h":                       {hour(10), nil},
		"@2026-01-31":                {hour(0), nil},
		"@2026-01-31 08:00:00":       {hour(8), nil},
		"@2026-01-31T08:00:00Z:end":  {hour(9), &end},
		"@2026-01-31T08:00+01:00:20": {hour(8), &position{atOffset, 20}},
		"@2026-01-31T08:00:@-1h":     {hour(8), new(hour(11))},
		"@1769857200":                {hour(12), nil},
		"@1769857200000":             {hour(12), nil},
		"@1960-01-01":                {position{atTime, 0}, nil},
	} {
		if got, err := parseSpan(text, now); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q gives %v to %v, %v; want %v to %v", text, got.from, got.to, err, want.from, want.to)
		}
	}
	for _, text := range []string{"", "first", "1.5", "+3", "--3", "5:2", "-2:-5", "1:2:3", "@", "@20260131", "@1h", "@01/02/2026", "99999999999999999999"} {
		if got, err := parseSpan(text, now); err == nil {
			t.Errorf("%q is taken for %+v", text, got)
		}
	}
}
