package budget

// A Hold is memory that grows with a request whose client is refused rather than made
// to wait, so that it can be part of no deadlock. Like a lease, it never counts for more
// than seven eighths of its share: any one request passes on an idle broker.
type Hold struct {
	from   *Share
	bytes  int
	leases []Lease
}

// Hold returns an empty hold on the share.
func (s *Share) Hold() Hold { return Hold{from: s} }

// Grow takes more memory, and reports false if the share has none to spare.
func (h *Hold) Grow(bytes int) bool {
	total := int(h.from.leaseOf(h.bytes + bytes).bytes)
	if total == h.bytes {
		return true
	}
	l, ok := h.from.TryTake(total - h.bytes)
	if ok {
		h.bytes, h.leases = total, append(h.leases, l)
	}
	return ok
}

// Release gives all of it back.
func (h *Hold) Release() {
	for i := range h.leases {
		h.leases[i].Release()
	}
	h.bytes, h.leases = 0, h.leases[:0]
}
