package segment_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"time"

	"github.com/viewlog/viewlog/segment"
)

// Two logs are written with one sync, and read after the store is opened again.
func Example() {
	check := func(err error) {
		if err != nil {
			panic(err)
		}
	}
	dir, err := os.MkdirTemp("", "segment")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()
	open := func() *segment.Store {
		store, err := segment.Open(segment.DirFS(dir), segment.Options{JournalFileBytes: 1 << 20, ReserveBytes: -1, Salt: rand.Uint64()})
		check(err)
		return store
	}

	store := open()
	for i, readings := range [][]string{{"12 °C", "14 °C"}, {"3 °C"}} {
		id := segment.LogID{Topic: [16]byte{1}, Partition: int32(i)}
		log := store.Create(id, "weather", []byte("the owner's state"))
		for offset, reading := range readings {
			header := segment.Header{Kind: segment.KindRecords, Op: log.Last() + 1, BaseOffset: int64(offset), Count: 1}
			log.Append(segment.Pack(segment.PackOptions{Compress: true}, []byte(reading)).Seal(id, header))
		}
		log.Commit(log.Last())
	}

	// So far all is in memory. One round makes it durable.
	for round := store.Pending(); store.Synced() < round; {
		tasks, _ := store.Tasks(time.Now())
		for _, t := range tasks {
			t.Run()
			check(store.Finish(t))
		}
	}
	check(store.Close())

	store = open()
	for _, log := range store.Logs() {
		check(log.Reader(log.Last()).FromOffset(0, func(b segment.Block) bool {
			payload, err := b.Payload(nil)
			check(err)
			fmt.Printf("%s-%d, offset %d: %s\n", log.TopicName(), log.ID().Partition, b.BaseOffset, payload)
			return true
		}))
	}
	check(store.Close())
	// Output:
	// weather-0, offset 0: 12 °C
	// weather-0, offset 1: 14 °C
	// weather-1, offset 0: 3 °C
}
