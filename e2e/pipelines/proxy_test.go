package pipelines

import (
	"context"
	"encoding/binary"
	"io"
	"net"
	"sync"
	"sync/atomic"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/netconn"
)

// A proxy stands between a client and the brokers, with a loopback port for each.
type proxy struct {
	fronts map[string]string // by the broker's address
	// While armed, the next EndTxn goes to held and its client is hung up on.
	armed atomic.Bool
	held  chan heldRequest
}

type heldRequest struct {
	frame []byte
	// broker is the connection that it was meant for, still open.
	broker net.Conn
}

func (w *world) startProxy() *proxy {
	p := &proxy{fronts: map[string]string{}, held: make(chan heldRequest, 1)}
	var wg sync.WaitGroup
	w.t.Cleanup(wg.Wait)
	for _, addr := range w.Addrs() {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		w.must(err)
		w.t.Cleanup(func() { _ = listener.Close() })
		p.fronts[addr] = listener.Addr().String()
		wg.Go(func() {
			for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
				wg.Go(func() { p.serve(w.ctx, client, addr) })
			}
		})
	}
	return p
}

func (p *proxy) dial(ctx context.Context, network, addr string) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, network, p.fronts[addr])
}

// serve passes on one request and its reply at a time.
func (p *proxy) serve(ctx context.Context, client net.Conn, addr string) {
	defer netconn.Reset(client)
	broker, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err != nil {
		return
	}
	context.AfterFunc(ctx, func() { _, _ = client.Close(), broker.Close() })
	for err == nil {
		var frame []byte
		if frame, err = readFrame(client); err != nil {
			return
		}
		if key, _ := requestKind(frame); key == kmsg.EndTxn && p.armed.CompareAndSwap(true, false) {
			p.held <- heldRequest{frame, broker}
			return
		}
		if frame, err = exchange(broker, frame); err == nil {
			_, err = client.Write(frame)
		}
	}
}

func exchange(broker net.Conn, request []byte) ([]byte, error) {
	if _, err := broker.Write(request); err != nil {
		return nil, err
	}
	return readFrame(broker)
}

func readFrame(r io.Reader) ([]byte, error) {
	frame := make([]byte, 4)
	if _, err := io.ReadFull(r, frame); err != nil {
		return nil, err
	}
	frame = append(frame, make([]byte, binary.BigEndian.Uint32(frame))...)
	_, err := io.ReadFull(r, frame[4:])
	return frame, err
}
