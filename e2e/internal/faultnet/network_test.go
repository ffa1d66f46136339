package faultnet

import (
	"errors"
	"io"
	"net"
	"syscall"
	"testing"
	"time"
)

// connect returns both ends of a connection from host 1 to host 2, once the network knows who dialled.
func connect(t *testing.T, n *Network) (dialler, listener net.Conn) {
	t.Helper()
	port, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = port.Close() }()
	front := n.Front(2, port.Addr().String(), func(sent []byte) (Host, bool) { return 1, string(sent) == "hello" })
	if dialler, err = net.Dial("tcp", front); err != nil {
		t.Fatal(err)
	}
	if listener, err = port.Accept(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = dialler.Close(), listener.Close() })
	send(t, dialler, "hello")
	receive(t, listener, "hello")
	return dialler, listener
}

func send(t *testing.T, conn net.Conn, text string) {
	t.Helper()
	if _, err := io.WriteString(conn, text); err != nil {
		t.Fatal(err)
	}
}

func receive(t *testing.T, conn net.Conn, want string) {
	t.Helper()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(conn, got); err != nil || string(got) != want {
		t.Fatalf("got %q and %v, want %q", got, err, want)
	}
}

func TestACutHoldsOneDirectionUntilItEnds(t *testing.T) {
	n := New(t)
	dialler, listener := connect(t, n)
	end := n.Cut(1, 2)
	send(t, dialler, "held")
	send(t, listener, "passes")
	receive(t, dialler, "passes")
	end()
	receive(t, listener, "held")
}

func TestAResetDropsWhatIsCutOffOrDelayed(t *testing.T) {
	for name, fault := range map[string]func(*Network){
		"cut":     func(n *Network) { n.Cut(2, 1) },
		"delayed": func(n *Network) { n.Delay(2, 1, time.Hour) },
	} {
		t.Run(name, func(t *testing.T) {
			n := New(t)
			dialler, listener := connect(t, n)
			fault(n)
			for range 20 {
				send(t, listener, "held")
				send(t, dialler, "passes")
				receive(t, listener, "passes")
			}
			n.Reset(1, 2)
			if got, _ := io.ReadAll(dialler); len(got) > 0 {
				t.Errorf("%q arrived", got)
			}
		})
	}
}

func TestAClientSeesAResetAsOnASocket(t *testing.T) {
	port, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = port.Close() }()
	n := New(t)
	client, err := n.Dial(t.Context(), 1, 2, port.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	n.Reset(1, 2)
	_, _ = io.ReadAll(client) // until the reset has arrived
	if _, err := client.Write([]byte("late")); !errors.Is(err, syscall.EPIPE) {
		t.Errorf("a write fails with %v", err)
	}
}
