package peer

import (
	"net"
	"strings"
	"testing"
)

// sink is a Handler that signals each packet.
type sink chan struct{}

func (s sink) Receive(int32, []byte, bool) error {
	s <- struct{}{}
	return nil
}

func (sink) Unreachable(int32, bool) {}

// BenchmarkBulk sends blocks over loopback, sixteen at a time.
func BenchmarkBulk(b *testing.B) {
	const window = 16
	for name, trust := range map[string]Trust{"plain": {}, "tls": byCertificate(ourCert)} {
		b.Run(name, func(b *testing.B) {
			listener, err := net.Listen("tcp", "127.0.0.1:0")
			if err != nil {
				b.Fatal(err)
			}
			received := make(sink, window)
			start := func(id int32) *Links {
				links := New(Options{ID: id, Handler: received, Trust: func() Trust { return trust }})
				b.Cleanup(links.Close)
				return links
			}
			start(2).Listen(listener)
			sender, block := start(1), packet{data: strings.Repeat("x", 256<<10)}
			sender.SetPeers(map[int32]string{2: listener.Addr().String()})
			b.SetBytes(int64(window * block.Size()))
			for b.Loop() {
				for range window {
					sender.Send(2, block)
				}
				for range window {
					<-received
				}
			}
		})
	}
}
