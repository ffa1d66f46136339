package console

import (
	"cmp"
	"slices"
	"strings"
)

const pageRows = 50

// A page is part of a list. Its numbers count from 1.
type page[T any] struct {
	Rows  []T `json:"rows"`
	Page  int `json:"page"`
	Size  int `json:"size"`
	Total int `json:"total"`
}

// pageOf makes rows of the items on the page that an argument names, or on the nearest there is.
func pageOf[Item, Row any](r *request, arg string, items []Item, row func(Item) Row) page[Row] {
	last := max(1, (len(items)+pageRows-1)/pageRows)
	p := page[Row]{Rows: []Row{}, Page: min(max(1, r.args.GetUintOrZero(arg)), last), Size: pageRows, Total: len(items)}
	for _, item := range items[(p.Page-1)*pageRows : min(p.Page*pageRows, len(items))] {
		p.Rows = append(p.Rows, row(item))
	}
	return p
}

func itself[T any](v T) T { return v }

// filter returns a test of whether a name holds the argument q, in either case.
func (r *request) filter() func(name string) bool {
	q := strings.ToLower(r.arg("q"))
	return func(name string) bool { return q == "" || strings.Contains(strings.ToLower(name), q) }
}

// largestFirst keeps the order of equal rows, and of all if by is nil.
func largestFirst[T any](rows []T, by func(T) float64) {
	if by != nil {
		slices.SortStableFunc(rows, func(a, b T) int { return cmp.Compare(by(b), by(a)) })
	}
}
