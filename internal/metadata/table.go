package metadata

import (
	"maps"
	"slices"
)

// A row knows its place in a table.
type row[R any] interface {
	*R
	compare(*R) int
}

// A table is a sorted list that images share, and the changes since. Those are folded
// in together, so a replay does not copy the list for each record.
type table[R any, P row[R]] struct {
	sorted  []P
	changes map[string]change[P] // by the record's key
}

type change[P any] struct {
	row     P
	removed bool
}

func (t *table[R, P]) set(key []byte, r P, removed bool) {
	if t.changes == nil {
		t.changes = map[string]change[P]{}
	}
	t.changes[string(key)] = change[P]{r, removed}
}

// get returns the row that has that key and the place of like, or nil.
func (t *table[R, P]) get(key []byte, like P) P {
	switch c, ok := t.changes[string(key)]; {
	case !ok:
		return findRow(t.sorted, like)
	case c.removed:
		return nil
	default:
		return c.row
	}
}

func (t *table[R, P]) rows() []P {
	var drop, add []P
	for _, c := range t.changes {
		if old := findRow(t.sorted, c.row); old != nil {
			drop = append(drop, old)
		}
		if !c.removed {
			add = append(add, c.row)
		}
	}
	t.sorted, t.changes = patch(t.sorted, drop, add, func(a, b P) int { return a.compare(b) }), nil
	return t.sorted
}

func (t *table[R, P]) clone() table[R, P] { return table[R, P]{t.sorted, maps.Clone(t.changes)} }

func findRow[R any, P row[R]](sorted []P, like P) P {
	if i, ok := slices.BinarySearchFunc(sorted, like, func(a, b P) int { return a.compare(b) }); ok {
		return sorted[i]
	}
	return nil
}

// full reports whether that many more rows would be above the limit.
func (t *table[R, P]) full(limit, more int) bool {
	return len(t.sorted)+len(t.changes)+more > limit && len(t.rows())+more > limit
}

// patch returns the sorted list old without drop and with add. It leaves old
// as it is, and sorts the other two.
func patch[T any](old, drop, add []T, compare func(a, b T) int) []T {
	if len(drop)+len(add) == 0 {
		return old
	}
	slices.SortFunc(drop, compare)
	slices.SortFunc(add, compare)
	out := make([]T, 0, len(old)-len(drop)+len(add))
	copyBefore := func(item T) {
		n, _ := slices.BinarySearchFunc(old, item, compare)
		out, old = append(out, old[:n]...), old[n:]
	}
	for len(drop)+len(add) > 0 {
		if len(add) == 0 || len(drop) > 0 && compare(drop[0], add[0]) <= 0 {
			copyBefore(drop[0])
			old, drop = old[1:], drop[1:]
		} else {
			copyBefore(add[0])
			out, add = append(out, add[0]), add[1:]
		}
	}
	return append(out, old...)
}
