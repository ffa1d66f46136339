package server

import (
	"context"
	"errors"
	"net"
)

// dialBroker opens a connection for Kafka's protocol to any broker of the cluster, this one
// included. It goes through the peer port, and may ask for anything.
func (b *Broker) dialBroker(ctx context.Context, id int32) (net.Conn, error) {
	links := b.links.Load()
	if links == nil {
		return nil, errors.New("this broker is still starting")
	}
	if id != b.cfg.ID {
		return links.Open(ctx, id)
	}
	near, far := net.Pipe()
	go b.serveBroker(far)
	return near, nil
}

// serveBroker is the other end of dialBroker.
func (b *Broker) serveBroker(conn net.Conn) {
	hangUp := func() { _ = conn.Close() } // the asker sees that it has ended
	defer hangUp()
	if isClosed(b.serving) {
		b.kafka.ServeBroker(conn, b.cfg.Listeners[0].Name)
	}
}
