package kafkaapi

import "testing"

func TestBufferClassesFitAndWasteLittle(t *testing.T) {
	sizes := map[int]int{}
	for n := 1 << minBufferBits; n <= 1<<maxBufferBits; n += 1 + n/50 {
		class, size := bufferClass(n)
		if again, _ := bufferClass(size); size < n || size > n+n/4 || again != class || class >= len(bufferPools) {
			t.Fatalf("%d bytes get class %d of %d bytes", n, class, size)
		}
		if other, ok := sizes[class]; ok && other != size {
			t.Fatalf("class %d has sizes %d and %d", class, other, size)
		}
		sizes[class] = size
	}
}
