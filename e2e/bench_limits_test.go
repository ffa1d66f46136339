package e2e

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/internal/procs"
	"github.com/viewlog/viewlog/protocol"
)

const limitsMiB = 1 << 20

// limitsPeak samples broker 1's resident memory until done is closed, and returns the most.
func limitsPeak(c *procs.Cluster, done <-chan struct{}) (peak int64) {
	for tick := time.Tick(10 * time.Millisecond); ; {
		_, resident := c.Usage(1)
		peak = max(peak, resident)
		select {
		case <-done:
			return peak
		case <-tick:
		}
	}
}

func limitsFrame(req kmsg.Request) []byte {
	return kmsg.NewRequestFormatter().AppendRequest(nil, req, 1)
}

// limitsBoasts returns, for the lowest and highest version of every API that takes an array,
// short frames that claim 2^31-1 elements in each place where a count could be.
func limitsBoasts(b *testing.B, c *procs.Cluster) (frames [][]byte) {
	apis, err := (&kmsg.ApiVersionsRequest{ClientSoftwareName: "bench", ClientSoftwareVersion: "1"}).RequestWith(b.Context(), directTo(b, c, 1))
	if err != nil {
		b.Fatal(err)
	}
	for _, api := range apis.ApiKeys {
		for _, version := range []int16{api.MinVersion, api.MaxVersion} {
			req := kmsg.RequestForKey(api.ApiKey)
			req.SetVersion(version)
			whole, count := limitsFrame(req), []byte{0x7f, 0xff, 0xff, 0xff}
			if req.IsFlexible() {
				count = []byte{0xff, 0xff, 0xff, 0xff, 0x07}
			}
			for at := len(whole) - len(req.AppendTo(nil)); at < len(whole); at++ {
				frame := append(whole[:at:at], count...)
				binary.BigEndian.PutUint32(frame, uint32(len(frame)-4))
				frames = append(frames, frame)
			}
		}
	}
	return frames
}

// BenchmarkFramesThatClaimHugeCounts sends a broker process 10,000 of them, each on its own
// connection, and fails above 3 s of the broker's CPU or 150 MiB.
func BenchmarkFramesThatClaimHugeCounts(b *testing.B) {
	c := procs.Start(b, 1)
	frames := limitsBoasts(b, c)
	for b.Loop() {
		before, _ := c.Usage(1)
		done := make(chan struct{})
		go func() {
			defer close(done)
			for i := range 10_000 {
				socket, err := net.Dial("tcp", c.Addr(1))
				if err != nil {
					b.Error(err)
					return
				}
				_, _ = socket.Write(frames[i%len(frames)])
				_, _ = socket.Read(make([]byte, 1)) // the end, or a reply if the count fell on another field
				_ = socket.Close()
			}
		}()
		peak := limitsPeak(c, done)
		after, _ := c.Usage(1)
		b.ReportMetric((after - before).Seconds(), "cpu-s")
		b.ReportMetric(float64(peak)/limitsMiB, "peak-MiB")
		if after-before > 3*time.Second || peak > 150*limitsMiB {
			b.Errorf("the frames cost %v of CPU and %d MiB", after-before, peak/limitsMiB)
		}
	}
	c.AwaitHealthy()
}

// BenchmarkFiveThousandConnections has each send one request over and over for ten
// seconds, and fails if the broker process outgrows what docs/limits.md promises.
func BenchmarkFiveThousandConnections(b *testing.B) {
	produce := func(size int) []byte {
		value := make([]byte, size)
		_, _ = rand.Read(value) // It never fails.
		return limitsFrame(kafkaProduceRequest("t", 0, protocol.BuildBatch([]protocol.Record{{Value: value, Timestamp: time.Now().UnixMilli()}}, protocol.BatchOptions{})))
	}
	boast := produce(16 << 10)
	binary.BigEndian.PutUint32(boast, 100*limitsMiB)
	small, large := limitsClient{frame: produce(100)}, limitsClient{frame: produce(1_000_000)}
	deaf := limitsClient{frame: limitsFrame(kafkaFetchRequest("t", 0)), deaf: true}
	for _, load := range []struct {
		name    string
		clients []limitsClient
	}{
		{"produce=100B", []limitsClient{small}},
		{"produce=1MB", []limitsClient{large}},
		{"fetch-never-read", []limitsClient{deaf}},
		{"claim=100MiB", []limitsClient{{frame: boast, once: true}}},
		{"mixed", []limitsClient{small, large, deaf, {frame: produce(16 << 10)}, {frame: large.frame, deaf: true}}},
	} {
		for _, budget := range []int64{64, 256, 1024} {
			b.Run(fmt.Sprintf("%s/budget=%dMiB", load.name, budget), func(b *testing.B) {
				c := procs.Start(b, 1, "--topic", "t:1", "--request-memory-bytes", fmt.Sprint(budget*limitsMiB))
				c.Logctl(strings.NewReader(strings.Repeat(strings.Repeat("x", 999)+"\n", 4000)), "produce", "t", "-z", "none")
				for b.Loop() {
					peak, sent := limitsFlood(b, c, load.clients)
					b.ReportMetric(float64(peak)/limitsMiB, "peak-MiB")
					b.ReportMetric(float64(sent)/limitsMiB, "sent-MiB")
					if allowed := budget + limitsConstantMiB; peak > allowed*limitsMiB {
						b.Errorf("the broker took %d MiB, and may take %d", peak/limitsMiB, allowed)
					}
				}
				c.AwaitHealthy()
			})
		}
	}
}

// A limitsClient sends its frame until it is stopped, or just once. A deaf one never reads.
type limitsClient struct {
	frame      []byte
	deaf, once bool
}

// limitsConstantMiB is what docs/limits.md allows beyond the budget, for 5,000 connections.
const limitsConstantMiB = 512

// limitsFlood returns the broker's peak memory and the bytes sent.
func limitsFlood(b *testing.B, c *procs.Cluster, kinds []limitsClient) (peak, sent int64) {
	sockets := make([]*net.TCPConn, 5000)
	for i := range sockets {
		socket, err := net.Dial("tcp", c.Addr(1))
		if err != nil {
			b.Fatal(err)
		}
		b.Cleanup(func() { _ = socket.Close() })
		// Or else the kernel would hold gigabytes for this machine's own clients.
		sockets[i] = socket.(*net.TCPConn)
		_, _, _ = sockets[i].SetWriteBuffer(16<<10), sockets[i].SetReadBuffer(16<<10), sockets[i].SetLinger(0)
	}
	ctx, cancel := context.WithTimeout(b.Context(), 10*time.Second)
	defer cancel()
	var clients sync.WaitGroup
	var total atomic.Int64
	for i, socket := range sockets {
		kind := kinds[i%len(kinds)]
		context.AfterFunc(ctx, func() { _ = socket.Close() })
		clients.Go(func() {
			for more := true; more; {
				n, err := socket.Write(kind.frame)
				total.Add(int64(n))
				more = err == nil && !kind.once
			}
		})
		if !kind.deaf {
			clients.Go(func() { _, _ = io.Copy(io.Discard, struct{ io.Reader }{socket}) })
		}
	}
	peak = limitsPeak(c, ctx.Done())
	clients.Wait()
	return peak, total.Load()
}
