package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync/atomic"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
)

const (
	// These bound what a batch adds to its one record, and to each of that record's headers.
	batchOverhead  = 90
	headerOverhead = 10
	// minBatchBytes is the lowest limit that the client library takes.
	minBatchBytes = 512
	// hiddenBatchLimit stands for a limit that the user may not read. The default is then assumed.
	hiddenBatchLimit  = -1
	defaultBatchLimit = 1_048_588

	progressInterval = 100 * time.Millisecond
)

// A producer writes files to a topic and counts what is acknowledged.
type producer struct {
	opts        produceOptions
	topic       string
	batchLimit  int
	limitHidden bool
	cluster     *cluster
	client      *kgo.Client
	dials       dialWatch

	sent, acknowledged, acknowledgedBytes, bytesRead atomic.Int64
}

func newProducer(c *cluster, topic string, batchLimit int, opts produceOptions) (p *producer, err error) {
	p = &producer{opts: opts, topic: topic, batchLimit: min(batchLimit, maxRecordBytes), cluster: c}
	if p.limitHidden = batchLimit == hiddenBatchLimit; p.limitHidden {
		p.batchLimit = defaultBatchLimit
	}
	// The library is idempotent by default, and hashes keys with murmur2 as the Java client does.
	clientOpts := []kgo.Opt{
		kgo.DefaultProduceTopic(topic),
		kgo.ProducerBatchCompression(opts.codec),
		kgo.ProducerBatchMaxBytes(int32(max(p.batchLimit, minBatchBytes))),
		kgo.MaxBufferedRecords(100_000),
		kgo.MaxBufferedBytes(maxRecordBytes),
		kgo.ProduceRequestTimeout(max(c.patience(), time.Second)),
		kgo.StopProducerOnDataLossDetected(),
		kgo.AlwaysRetryEOF(), // a broker may die before its first answer
		kgo.WithHooks(&p.dials),
	}
	if opts.partition >= 0 {
		clientOpts = append(clientOpts, kgo.RecordPartitioner(kgo.ManualPartitioner()))
	}
	p.client, err = c.newClient(c.known(), clientOpts...)
	return p, err
}

// run returns once all is acknowledged, a record has failed, or acknowledgements
// have stopped. After bad input it first waits for the records before it.
func (p *producer) run(parent context.Context, files []string, stdin io.Reader, progress func(bytesRead, records int64)) error {
	ctx, fail := context.WithCancelCause(context.WithoutCancel(parent))
	defer fail(nil)
	// A read of a pipe cannot be interrupted, so this goroutine may outlive the call.
	finished := make(chan error, 1)
	go func() {
		var err error
		for i := 0; i < len(files) && err == nil; i++ {
			if err = p.sendFile(ctx, fail, files[i], stdin); err != nil {
				err = inputError(files[i], err)
			}
		}
		finished <- errors.Join(p.client.Flush(ctx), err)
	}()

	ticker := time.NewTicker(progressInterval)
	defer ticker.Stop()
	// Counting ticks, not time, leaves out a spell in which this process was suspended.
	for seen, stalled := int64(0), time.Duration(0); ; {
		select {
		case err := <-finished:
			if ctx.Err() != nil {
				return context.Cause(ctx)
			}
			return err
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-parent.Done():
			return errInterrupted
		case <-ticker.C:
		}
		acknowledged := p.acknowledged.Load()
		if stalled += progressInterval; acknowledged > seen || acknowledged == p.sent.Load() {
			seen, stalled = acknowledged, 0
		}
		if timeout := p.cluster.timeout; stalled > timeout {
			return fmt.Errorf("no record was acknowledged for %v (%s)", timeout, p.cluster.diagnose(parent, p.dials.hint()))
		}
		progress(p.bytesRead.Load(), acknowledged)
	}
}

func (p *producer) sendFile(ctx context.Context, fail context.CancelCauseFunc, name string, in io.Reader) error {
	if name != stdinName {
		file, err := os.Open(name)
		if err != nil {
			return err
		}
		defer func() { _ = file.Close() }()
		in = file
	}
	overhead := batchOverhead
	for _, h := range p.opts.headers {
		overhead += headerOverhead + len(h.Key) + len(h.Value)
	}
	return p.opts.input.read(countingReader{in, &p.bytesRead}, func(e entry) error {
		r := &kgo.Record{Key: e.key, Value: e.value, Headers: p.opts.headers, Partition: p.opts.partition}
		if p.opts.key != nil {
			r.Key = p.opts.key
		}
		// The library would refuse it too, but only after taking the records that follow.
		size := len(r.Key) + len(r.Value)
		if size+overhead > p.batchLimit {
			return p.tooLarge(e.line, size, overhead)
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		p.sent.Add(1)
		line := e.line
		p.client.Produce(ctx, r, func(_ *kgo.Record, err error) {
			if err != nil {
				fail(inputError(name, lineError{line, err}))
				return
			}
			p.acknowledgedBytes.Add(int64(size))
			p.acknowledged.Add(1)
		})
		return nil
	})
}

func (p *producer) tooLarge(line, size, overhead int) error {
	if size+overhead > maxRecordBytes {
		return badLine(line, "a record of %d bytes does not fit logctl's limit of %d for a batch", size, maxRecordBytes)
	}
	if p.limitHidden {
		return badLine(line, "a record of %d bytes does not fit the default limit of %d for a batch, and learning the topic's own needs the right to describe-configs", size, p.batchLimit)
	}
	return badLine(line, "a record of %d bytes does not fit the topic's limit of %d for a batch: raise it with 'logctl topic alter %s -c max.message.bytes=%d'",
		size, p.batchLimit, p.topic, size+overhead)
}

type countingReader struct {
	io.Reader
	total *atomic.Int64
}

func (r countingReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	r.total.Add(int64(n))
	return n, err
}
