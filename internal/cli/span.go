package cli

import (
	"cmp"
	"strconv"
	"strings"
	"time"
)

type positionKind int

const (
	atOffset  positionKind = iota // n is an offset; 0 is the start, wherever that is now
	beforeEnd                     // n records before the end
	atTime                        // n is in Unix milliseconds
)

// A position is a place in each partition.
type position struct {
	kind positionKind
	n    int64
}

// A span is what --offset selects. Without a to, it follows the log for ever.
type span struct {
	from position
	to   *position // exclusive
}

func parseSpan(text string, now time.Time) (span, error) {
	if from, ok := parsePosition(text, now); ok {
		return span{from: from}, nil
	}
	// Times hold colons too, so each colon is tried, the last first.
	for i := strings.LastIndexByte(text, ':'); i >= 0; i = strings.LastIndexByte(text[:i], ':') {
		from, fromOK := parsePosition(cmp.Or(text[:i], "start"), now)
		to, toOK := parsePosition(text[i+1:], now)
		switch {
		case !fromOK:
		case i == len(text)-1:
			return span{from: from}, nil
		case !toOK:
		case from.kind == to.kind && (from.kind == beforeEnd && from.n < to.n || from.kind != beforeEnd && from.n > to.n):
			return span{}, usagef("--offset %q ends before it begins", text)
		default:
			return span{from, &to}, nil
		}
	}
	return span{}, usagef("--offset cannot be %q: want start, end, N, -N, @TIME or FROM:TO, where TIME is like 2026-01-31T08:00:00Z, 2026-01-31, -15m or Unix milliseconds", text)
}

func parsePosition(text string, now time.Time) (position, bool) {
	switch text {
	case "start":
		return position{atOffset, 0}, true
	case "end":
		return position{beforeEnd, 0}, true
	}
	if when, ok := strings.CutPrefix(text, "@"); ok {
		ms, ok := parseTime(when, now)
		// Negative timestamps mean other things to a broker.
		return position{atTime, max(ms, 0)}, ok
	}
	digits, negative := strings.CutPrefix(text, "-")
	n, err := strconv.ParseUint(digits, 10, 63)
	if negative {
		return position{beforeEnd, int64(n)}, err == nil
	}
	return position{atOffset, int64(n)}, err == nil
}

func parseTime(text string, now time.Time) (ms int64, ok bool) {
	if n, err := strconv.ParseUint(text, 10, 63); err == nil {
		// Other lengths are more likely a year or 20260131 than a time in 1970.
		if len(text) == 10 {
			return int64(n) * 1000, true
		}
		return int64(n), len(text) == 13 || n == 0
	}
	if d, err := time.ParseDuration(text); err == nil && d < 0 {
		return now.Add(d).UnixMilli(), true
	}
	text = strings.Replace(text, " ", "T", 1)
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04Z07:00", "2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly} {
		if t, err := time.ParseInLocation(layout, text, now.Location()); err == nil {
			return t.UnixMilli(), true
		}
	}
	return 0, false
}
