package faultnet

import (
	"errors"
	"io"
	"net"
	"os"
	"syscall"
	"time"
)

// A socket is a pipe that fails as TCP does. Clients do not know a pipe's error, and would not retry after it.
type socket struct{ net.Conn }

func (s socket) Read(p []byte) (int, error) {
	n, err := s.Conn.Read(p)
	return n, asTCP("read", err)
}

func (s socket) Write(p []byte) (int, error) {
	n, err := s.Conn.Write(p)
	return n, asTCP("write", err)
}

func (s socket) SetDeadline(t time.Time) error      { return asTCP("set", s.Conn.SetDeadline(t)) }
func (s socket) SetReadDeadline(t time.Time) error  { return asTCP("set", s.Conn.SetReadDeadline(t)) }
func (s socket) SetWriteDeadline(t time.Time) error { return asTCP("set", s.Conn.SetWriteDeadline(t)) }

func asTCP(op string, err error) error {
	if errors.Is(err, io.ErrClosedPipe) {
		return &net.OpError{Op: op, Net: "tcp", Err: os.NewSyscallError(op, syscall.EPIPE)}
	}
	return err
}
