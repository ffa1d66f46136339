package cluster

import (
	"net"
	"testing"
	"testing/synctest"
)

func TestListenWaitsForACopyOfTheLastListenerToGo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network := new(loopback)
		defer network.close()
		addr, err := network.reserve(1, 0)
		if err != nil {
			t.Fatal(err)
		}
		last, err := net.Listen("tcp", addr)
		if err != nil {
			t.Fatal(err)
		}
		go func() {
			synctest.Wait() // until the first try has failed
			_ = last.Close()
		}()
		next, err := network.listen(addr)
		if err != nil {
			t.Fatal(err)
		}
		_ = next.Close()
	})
}
