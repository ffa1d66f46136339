package cluster

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

func TestMemConnBuffersThenBlocksUntilItsDeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := newMemConns("a:1", "b:1")
		start := time.Now()
		_ = a.SetDeadline(start.Add(time.Second))
		if n, err := a.Write(make([]byte, 2*memBufferBytes)); n != memBufferBytes || !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("wrote %d bytes: %v", n, err)
		}
		_ = a.SetReadDeadline(start.Add(2 * time.Second))
		var timeout net.Error
		if _, err := a.Read(make([]byte, 1)); !errors.As(err, &timeout) || !timeout.Timeout() || time.Since(start) != 2*time.Second {
			t.Errorf("read gives %v after %v", err, time.Since(start))
		}
		_ = b.Close()
		_ = a.SetDeadline(time.Time{})
		if _, err := a.Write([]byte{1}); !errors.Is(err, syscall.EPIPE) {
			t.Errorf("a write to a closed end gives %v", err)
		}
	})
}

func TestMemConnDeliversEverythingBeforeEOF(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := newMemConns("a:1", "b:1")
		sent := bytes.Repeat([]byte("0123456"), memBufferBytes)
		go func() {
			_, _ = a.Write(sent)
			_ = a.Close()
		}()
		if got, err := io.ReadAll(b); err != nil || !bytes.Equal(got, sent) {
			t.Errorf("read %d of %d bytes: %v", len(got), len(sent), err)
		}
	})
}

func TestMemListenerHoldsItsAddressUntilClosed(t *testing.T) {
	n := newMemNetwork()
	l, err := n.listen("a:1")
	if err != nil {
		t.Fatal(err)
	}
	if _, err := n.listen("a:1"); !errors.Is(err, syscall.EADDRINUSE) {
		t.Errorf("a second listener gives %v", err)
	}
	waiting, err := n.dial(t.Context(), "tcp", "a:1")
	if err != nil {
		t.Fatal(err)
	}
	_ = l.Close()
	if _, err := waiting.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("a connection that was never accepted reads %v", err)
	}
	if _, err := n.dial(t.Context(), "tcp", "a:1"); !errors.Is(err, syscall.ECONNREFUSED) {
		t.Errorf("a dial after Close gives %v", err)
	}
}
