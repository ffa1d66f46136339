package partition

import "sort"

// cacheOverhead is roughly what a cached block costs beside its payload.
const cacheOverhead = 128

// cache keeps the batches that primaries have committed most recently, so that
// a consumer that keeps up costs neither a read nor a decompression.
type cache struct {
	limit, size int
	owners      []*Replica // of each cached block, oldest first
}

// cachedBlock is the payload of one committed block.
type cachedBlock struct {
	base, end int64
	payload   []byte
}

func (c *cache) add(r *Replica, e *entry) {
	if len(e.payload) == 0 {
		return
	}
	r.recent = append(r.recent, cachedBlock{base: e.BaseOffset, end: e.EndOffset(), payload: e.payload})
	c.owners = append(c.owners, r)
	c.size += len(e.payload) + cacheOverhead
	for c.size > c.limit {
		owner := c.owners[0]
		c.owners[0], c.owners = nil, c.owners[1:]
		c.size -= len(owner.recent[0].payload) + cacheOverhead
		owner.recent[0] = cachedBlock{}
		if owner.recent = owner.recent[1:]; len(owner.recent) == 0 {
			owner.recent = nil
		}
	}
}

// cached returns the consecutive cached blocks from the one that holds offset,
// as many as are needed for maxBytes, and their size.
func (r *Replica) cached(offset int64, maxBytes int) (blocks []cachedBlock, size int) {
	if offset < max(r.committed.cleaned.offset, r.rewritten) {
		return nil, 0 // the cache holds what compaction has removed
	}
	first := sort.Search(len(r.recent), func(i int) bool { return r.recent[i].end > offset })
	last := first
	for next := offset; last < len(r.recent) && r.recent[last].base <= next && (last == first || size < maxBytes); last++ {
		size += len(r.recent[last].payload)
		next = r.recent[last].end
	}
	return r.recent[first:last], size
}

// BytesBetween reports about how many bytes of committed batches lie in the offsets
// [from, to), counting no further than limit. Batches that are not cached are old
// enough to count as plenty.
func (r *Replica) BytesBetween(from, to int64, limit int) int {
	if from >= min(to, r.committed.end) {
		return 0
	}
	blocks, size := r.cached(from, limit)
	if len(blocks) == 0 {
		return limit
	}
	for i := len(blocks) - 1; blocks[i].base >= to; i-- {
		size -= len(blocks[i].payload)
	}
	return min(size, limit)
}
