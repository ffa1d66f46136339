package console

import "slices"

// merge makes a page of the scans' rows by their timestamps, from the side at which the scans
// began, and narrows each scan to what it has on the page. A partition's rows keep their order.
func merge(scans []*scan, forward bool) []*recordRow {
	head := func(s *scan) *recordRow {
		if forward {
			return s.rows[0]
		}
		return s.rows[len(s.rows)-1]
	}
	rows := []*recordRow{}
	for len(rows) < pageRows {
		var next *scan
		for _, s := range scans {
			if len(s.rows) > 0 && (next == nil || head(s).Timestamp < head(next).Timestamp == forward) {
				next = s
			}
		}
		if next == nil {
			break
		}
		if rows = append(rows, head(next)); forward {
			next.rows = next.rows[1:]
		} else {
			next.rows = next.rows[:len(next.rows)-1]
		}
		// What it has not read could come before the others' rows.
		if len(next.rows) == 0 && next.more {
			break
		}
	}
	for _, s := range scans {
		if len(s.rows) > 0 && forward {
			s.hi = head(s).Offset
		} else if len(s.rows) > 0 {
			s.lo = head(s).Offset + 1
		}
	}
	if !forward {
		slices.Reverse(rows)
	}
	return rows
}
