package kafkaapi

import (
	"fmt"
	"net"
	"sync/atomic"
	"time"
)

// mayWarn allows ten lines a second, so that clients cannot flood the log.
func (s *Server) mayWarn() bool { return s.mayLog(&s.nextWarning) }

func (s *Server) mayLog(turn *atomic.Int64) bool {
	now, next := s.uptime(), turn.Load()
	return int64(now) >= next && turn.CompareAndSwap(next, int64(now+100*time.Millisecond))
}

func (s *Server) warn(msg string, addr net.Addr, err error) {
	if s.mayWarn() {
		s.log.Warn(msg, "address", fmt.Sprint(addr), "error", err)
	}
}

func (c *conn) warnClosing(reason error) {
	c.warn("closing a Kafka connection", c.socket.RemoteAddr(), reason)
}
