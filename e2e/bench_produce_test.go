package e2e

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/segment"
)

// BenchmarkProducePath follows one batch of random records at a time from the socket to the
// disks of three brokers in this process, so -cpuprofile and -memprofile see the whole way.
func BenchmarkProducePath(b *testing.B) {
	for _, kib := range []int{1, 16, 512} {
		b.Run(fmt.Sprint(kib, "KiB"), func(b *testing.B) {
			c := cluster.Start(b, cluster.Options{Brokers: 3, Disk: func(int32) segment.FS { return segment.DirFS(b.TempDir()) }})
			c.CreateTopic("load", 1, 3)
			random, values := rand.NewChaCha8([32]byte{}), make([]string, kib)
			for i := range values {
				value := make([]byte, 1<<10)
				_, _ = random.Read(value) // it never fails
				values[i] = string(value)
			}
			producer, produce := benchDial(b, c, c.Leader("load", 0)), kafkaProduceRequest("load", 0, kafkaBatch(values...))

			b.SetBytes(int64(kib) << 10)
			b.ReportAllocs()
			for b.Loop() {
				if code := producer.send(produce)().(*kmsg.ProduceResponse).Topics[0].Partitions[0].ErrorCode; code != 0 {
					b.Fatalf("produce gave error %d", code)
				}
			}
		})
	}
}
