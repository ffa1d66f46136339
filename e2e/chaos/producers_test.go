//go:build linux

package chaos

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/viewlog/viewlog/e2e/internal/history"
)

func (w *world) startWriters() *crew {
	c := w.newCrew()
	c.start("idempotent-1", idempotentProducer(20*time.Millisecond, kgo.NoCompression(), events, table, table, wide))
	c.start("idempotent-2", idempotentProducer(40*time.Millisecond, kgo.Lz4Compression(), events, table, pairs))
	c.start("idempotent-large", idempotentProducer(200*time.Millisecond, kgo.NoCompression(), rolling))
	c.start("kafka-go", plainProducer)
	c.start("http-keyed", httpWriter(true))
	c.start("http", httpWriter(false))
	c.start("transactor", transactor(false))
	c.start("transactor-older", transactor(true))
	c.start("scratch", scratchTopics)
	return c
}

// idempotentProducer has many batches in flight, and no fault may make it give up on one.
func idempotentProducer(pace time.Duration, codec kgo.CompressionCodec, to ...topic) func(*worker) error {
	return func(wk *worker) error {
		return wk.withClient(func(client *kgo.Client) error {
			var pending sync.WaitGroup
			defer pending.Wait()
			for stream := wk.nextID(); wk.pause(pace); {
				for range 1 + wk.random.IntN(4) {
					s := wk.newSend(pick(wk.random, to...).anyLog(wk.random))
					s.Stream = stream
					pending.Add(1)
					client.Produce(wk.ctx, kafkaRecord(s), func(r *kgo.Record, err error) {
						defer pending.Done()
						if wk.recorded.noteSends(wk.settle(s, r.Offset, err)); err != nil {
							wk.fail(fmt.Errorf("gave up on %v for %v: %w", s.ID, s.Log, err))
						}
						wk.successes.Add(1)
					})
				}
			}
			return nil
		}, kgo.ProducerBatchCompression(codec), kgo.StopProducerOnDataLossDetected(), kgo.MaxBufferedRecords(2000))
	}
}

// plainProducer sends each batch once, and asks for one acknowledgement, which must mean as much as all.
func plainProducer(wk *worker) error {
	transport := &kafka.Transport{Dial: wk.dial, MetadataTTL: 500 * time.Millisecond, Context: wk.ctx, ClientID: wk.name}
	defer transport.CloseIdleConnections()
	client := kafka.Client{Addr: kafka.TCP(wk.Addrs()...), Transport: transport, Timeout: 2 * requestTimeout}
	for wk.pause(50 * time.Millisecond) {
		log, stream := pick(wk.random, events, pairs, wide).anyLog(wk.random), wk.nextID()
		var sends []history.Send
		var records []kafka.Record
		for range 1 + wk.random.IntN(3) {
			s := wk.newSend(log)
			s.Stream = stream
			sends = append(sends, s)
			records = append(records, kafka.Record{
				Value: kafka.NewBytes(valueOf(s.ID, log.Topic)), Headers: []kafka.Header{{Key: idHeader, Value: []byte(s.ID.String())}},
			})
		}
		ctx, cancel := context.WithTimeout(wk.ctx, client.Timeout)
		resp, err := client.Produce(ctx, &kafka.ProduceRequest{
			Topic: log.Topic, Partition: int(log.Partition), RequiredAcks: kafka.RequireOne, Records: kafka.NewRecordReader(records...),
		})
		cancel()
		resp = cmp.Or(resp, &kafka.ProduceResponse{})
		if err = cmp.Or(err, resp.Error); err == nil {
			wk.successes.Add(1)
		}
		for i, s := range sends {
			wk.recorded.noteSends(wk.settle(s, resp.BaseOffset+int64(i), err))
		}
	}
	return nil
}
