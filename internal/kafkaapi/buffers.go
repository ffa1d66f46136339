package kafkaapi

import (
	"math/bits"
	"sync"
)

// Buffers are pooled in four sizes per power of two, from 1 KiB to 16 MiB, so
// that rounding up wastes a fifth at most.
const (
	minBufferBits = 10
	maxBufferBits = 24
)

var bufferPools [4*(maxBufferBits-minBufferBits) + 1]sync.Pool

// bufferClass returns the pool for n bytes, or -1, and the size of its buffers.
func bufferClass(n int) (class, size int) {
	switch {
	case n <= 1<<minBufferBits:
		return 0, 1 << minBufferBits
	case n > 1<<maxBufferBits:
		return -1, n
	}
	power := bits.Len(uint(n-1)) - 1
	quarters := (n-1)>>(power-2) + 1 // 5 to 8
	return 4*(power-minBufferBits) + quarters - 4, quarters << (power - 2)
}

// getBuffer returns n bytes with arbitrary contents.
func getBuffer(n int) *[]byte {
	class, size := bufferClass(n)
	if class >= 0 {
		if b, ok := bufferPools[class].Get().(*[]byte); ok {
			*b = (*b)[:n]
			return b
		}
	}
	return new(make([]byte, n, size))
}

func putBuffer(b *[]byte) {
	if class, size := bufferClass(cap(*b)); class >= 0 && size == cap(*b) {
		bufferPools[class].Put(b)
	}
}

// loanSlack is about what a read from disk takes beyond the bytes that it returns.
const loanSlack = 512 << 10

// A loan is pooled buffers that go back together. A long scan passes over much that it
// does not keep, so beyond the limit it gets memory that the collector can free meanwhile.
type loan struct {
	limit   int
	buffers []*[]byte
}

func (l *loan) get(n int) []byte {
	if l.limit <= 0 {
		return make([]byte, n)
	}
	b := getBuffer(n)
	l.limit, l.buffers = l.limit-n, append(l.buffers, b)
	return *b
}

func (l *loan) takeOver(other *loan) {
	l.buffers, other.buffers = append(l.buffers, other.buffers...), nil
}

func (l *loan) giveBack() {
	for _, b := range l.buffers {
		putBuffer(b)
	}
	l.buffers = nil
}
