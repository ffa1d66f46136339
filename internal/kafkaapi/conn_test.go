package kafkaapi

import (
	"net"
	"testing"
)

// watchedSocket tells of its closing before that takes effect.
type watchedSocket struct {
	net.Conn
	closing func()
}

func (s watchedSocket) Close() error {
	s.closing()
	return s.Conn.Close()
}

func TestAnAbortClosesTheSocketBeforeItWakesHandlers(t *testing.T) {
	socket, _ := net.Pipe()
	var c *conn
	closedFirst := false
	c = newConn(&Server{}, watchedSocket{socket, func() { closedFirst = c.alive.Err() == nil }}, Listener{})
	if c.abort(); !closedFirst || c.alive.Err() == nil {
		t.Errorf("closed first: %v; handlers woken: %v", closedFirst, c.alive.Err() != nil)
	}
}
