package console

import (
	"strconv"
	"strings"

	"github.com/valyala/fasthttp"
)

// A seek says where a page of records is. Without any argument it has the newest.
type seek struct {
	// way is the argument that was given: "after" or "before" a cursor, the newest "since" one,
	// or from a "time" on.
	way    string
	cursor []int64
	time   int64
}

func (s seek) forward() bool { return s.way == "after" || s.way == "time" }

// offset returns a cursor's entry, which is unknown for a partition that was not read then.
func (s seek) offset(i int) int64 { return at(s.cursor, i) }

func (r *request) seek() (s seek, err error) {
	for _, way := range []string{"after", "before", "since", "time"} {
		if r.args.Has(way) {
			s.way = way
		}
	}
	switch s.way {
	case "":
	case "time":
		s.time, err = r.number("time")
	default:
		for entry := range strings.SplitSeq(r.arg(s.way), ".") {
			offset, err := strconv.ParseInt(entry, 10, 64)
			if err != nil || offset < unknown || len(s.cursor) == mergedPartitions {
				return s, refuse(fasthttp.StatusBadRequest, "%s must be an offset, or one for each partition with dots between them", s.way)
			}
			s.cursor = append(s.cursor, offset)
		}
	}
	return s, err
}
