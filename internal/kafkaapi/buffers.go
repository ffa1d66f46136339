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
