package peer

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/viewlog/viewlog/internal/certs"
	"github.com/viewlog/viewlog/internal/testca"
)

var (
	ourCA, otherCA = testca.New("ours"), testca.New("other")
	ourCert        = ourCA.Server(certs.PeerName).TLS
)

func bySecret(secrets ...string) (t Trust) {
	for _, secret := range secrets {
		t.Secrets = append(t.Secrets, []byte(secret))
	}
	return t
}

func byCertificate(cert *tls.Certificate) Trust {
	return Trust{Certificate: cert, CAs: ourCA.Pool(), Names: []string{certs.PeerName, "spiffe://example/broker"}}
}

func onTLS(t Trust) Trust {
	t.Certificate = otherCA.Server("any").TLS
	return t
}

// A trustee is a broker whose Trust can change.
type trustee struct {
	*broker
	trust   atomic.Pointer[Trust]
	tunnels atomic.Int32
}

func (n *pipes) startTrusting(t *testing.T, id int32, trust Trust, peers map[int32]string) *trustee {
	b, addr := new(trustee), fmt.Sprint(id)
	b.trust.Store(&trust)
	b.broker = startOn(t, n.listen(addr), Options{
		ID: id, Advertise: addr, Dial: n.dial, Trust: func() Trust { return *b.trust.Load() }, Client: func(net.Conn) { b.tunnels.Add(1) },
	}, peers)
	time.Sleep(time.Second)
	return b
}

func (b *trustee) changeTo(trust Trust) {
	if b.trust.Swap(&trust).Exceeds(trust) {
		b.Reauthenticate()
	}
	time.Sleep(time.Second)
}

func TestPeersThatMeetEachOthersTrustLink(t *testing.T) {
	byURI := certs.Server("broker")
	byURI.URIs = []*url.URL{{Scheme: "spiffe", Host: "example", Path: "/broker"}}
	intermediate := testca.CA{Pair: ourCA.Issue(certs.Authority("intermediate"))}
	chained := intermediate.Server(certs.PeerName).TLS
	chained.Certificate = append(chained.Certificate, intermediate.TLS.Certificate...)
	for name, pair := range map[string][2]Trust{
		"a secret":             {bySecret("s"), bySecret("s")},
		"one secret in common": {bySecret("old", "s"), bySecret("s", "new")},
		"a secret on TLS":      {onTLS(bySecret("s")), onTLS(bySecret("s"))},
		"certificates":         {byCertificate(chained), byCertificate(ourCA.Issue(byURI).TLS)},
	} {
		synctest.Test(t, func(t *testing.T) {
			t.Log(name)
			n := &pipes{}
			a := n.startTrusting(t, 1, pair[0], nil)
			b := n.startTrusting(t, 2, pair[1], map[int32]string{1: "1"})
			large := strings.Repeat("0123456", 100_000)
			b.Send(1, packet{data: large})
			a.expectNow(t, "2: "+large)
			a.Send(2, packet{true, "beat"})
			b.expectNow(t, "1: beat")
			if id, err := Identify(t.Context(), n.dial, pair[1], "1"); id != 1 || err != nil {
				t.Errorf("Identify gives %d, %v", id, err)
			}
		})
	}
}

func TestForeignPeersAreRefusedInBothDirections(t *testing.T) {
	clientWithTheName := certs.Client("client")
	clientWithTheName.DNSNames = []string{certs.PeerName}
	expired := certs.Server("old", certs.PeerName)
	expired.NotAfter = time.Unix(1, 0)
	both := byCertificate(ourCert)
	both.Secrets = bySecret("s").Secrets
	// The foreigners check nothing that they can leave unchecked.
	for _, c := range []struct {
		ours, theirs Trust
		says         string
	}{
		{bySecret("s"), bySecret("t", "u"), "no secret in common"},
		{bySecret("s"), Trust{}, "has no --peer-secret-file"},
		{onTLS(bySecret("s")), onTLS(Trust{}), "has no --peer-secret-file"},
		{onTLS(bySecret("s")), bySecret("s"), "needs TLS"},
		{bySecret("s"), onTLS(bySecret("s")), "speaks TLS"},
		{both, Trust{Certificate: ourCert, Secrets: bySecret("t").Secrets}, "no secret in common"},
		{both, onTLS(bySecret("s")), "unknown authority"},
		{byCertificate(ourCert), Trust{Certificate: otherCA.Server(certs.PeerName).TLS}, "unknown authority"},
		{byCertificate(ourCert), Trust{Certificate: ourCA.Client(certs.PeerName).TLS}, "incompatible key usage"},
		{byCertificate(ourCert), Trust{Certificate: ourCA.Issue(clientWithTheName).TLS}, "incompatible key usage"},
		{byCertificate(ourCert), Trust{Certificate: ourCA.Issue(certs.Server(certs.PeerName, "*", "web")).TLS}, "lack viewlog-peer"},
		{byCertificate(ourCert), Trust{Certificate: ourCA.Issue(expired).TLS}, "expired"},
	} {
		synctest.Test(t, func(t *testing.T) {
			n, peers := &pipes{}, map[int32]string{1: "1", 2: "2"}
			us, them := n.startTrusting(t, 1, c.ours, peers), n.startTrusting(t, 2, c.theirs, peers)
			_, identifyErr := Identify(t.Context(), n.dial, c.theirs, "1")
			_, tunnelErr := them.Open(t.Context(), 1)
			_, ourErr := us.Open(t.Context(), 2)
			for range 20 {
				us.Send(2, packet{data: "private"})
				them.Send(1, packet{true, "forged"})
				time.Sleep(100 * time.Millisecond)
			}
			if !isRefusal(identifyErr) || !isRefusal(tunnelErr) || !isRefusal(ourErr) || len(us.events)+len(them.events)+int(us.tunnels.Load()) > 0 {
				t.Errorf("%s: errors are %v, %v and %v, with %d and %d events", c.says, identifyErr, tunnelErr, ourErr, len(us.events), len(them.events))
			}
			if us.logged(c.says) == 0 {
				t.Errorf("want %q in:\n%s", c.says, &us.log)
			}
		})
	}
}

// A tap records what is written to a connection, and what is read.
type tap struct {
	net.Conn
	sent, received bytes.Buffer
}

func (c *tap) Write(p []byte) (int, error) { return io.MultiWriter(&c.sent, c.Conn).Write(p) }
func (c *tap) Read(p []byte) (int, error)  { return io.TeeReader(c.Conn, &c.received).Read(p) }

// A recording plays one side of a connection, whatever it is told.
type recording struct {
	net.Conn
	io.Reader
}

func (r recording) Read(p []byte) (int, error) { return r.Reader.Read(p) }
func (recording) Write(p []byte) (int, error)  { return len(p), nil }
func (recording) SetDeadline(time.Time) error  { return nil }

var testHello = hello{from: 1, to: 2, kind: kindBulk, addr: "a"}

// record returns what each side sends in a handshake that succeeds.
func record(t testing.TB, trust Trust) (dialler, listener []byte) {
	near, far := net.Pipe()
	var wg sync.WaitGroup
	wg.Go(func() { _, _, _ = answer(far, trust, 2) })
	defer wg.Wait()
	tapped := &tap{Conn: near}
	if _, _, err := greet(tapped, trust, testHello); err != nil {
		t.Fatal(err)
	}
	return tapped.sent.Bytes(), tapped.received.Bytes()
}

func TestSecretIsNotSentAndAHandshakeCannotBeReplayed(t *testing.T) {
	trust := bySecret("a secret that stays at home")
	dialler, listener := record(t, trust)
	if bytes.Contains(dialler, trust.Secrets[0]) || bytes.Contains(listener, trust.Secrets[0]) {
		t.Error("the secret is on the wire")
	}
	if _, _, err := answer(recording{Reader: bytes.NewReader(dialler)}, trust, 2); !errors.Is(err, errNoCommonSecret) {
		t.Errorf("a replayed dialler gets %v", err)
	}
	if _, _, err := greet(recording{Reader: bytes.NewReader(listener)}, trust, testHello); !errors.Is(err, errNoCommonSecret) {
		t.Errorf("a replayed listener gets %v", err)
	}
}

// relay passes the four greetings between a dialler and a listener, as change leaves them.
func relay(t *testing.T, trust Trust, change func(step int, payload []byte) []byte) (diallerErr, listenerErr error) {
	dialler, left := net.Pipe()
	right, listener := net.Pipe()
	var wg sync.WaitGroup
	wg.Go(func() { _, _, diallerErr = greet(dialler, trust, testHello) })
	wg.Go(func() { _, _, listenerErr = answer(listener, trust, 2) })
	if trust.Certificate != nil {
		left, right = tls.Server(left, trust.tlsConfig()), tls.Client(right, trust.tlsConfig())
	}
	for step := range 4 {
		_, err := io.ReadFull(left, make([]byte, len(magic)))
		payload, frameErr := readFrame(left, maxHandshakeBytes)
		_, writeErr := right.Write(appendFrame([]byte(magic), change(step, payload)))
		if err := errors.Join(err, frameErr, writeErr); err != nil {
			t.Fatal(step, err)
		}
		left, right = right, left
	}
	wg.Wait()
	return diallerErr, listenerErr
}

func TestProofsHoldOnlyForTheirChannelIDsAndRole(t *testing.T) {
	unchanged := func(_ int, payload []byte) []byte { return payload }
	if diallerErr, listenerErr := relay(t, bySecret("s"), unchanged); diallerErr != nil || listenerErr != nil {
		t.Fatalf("a faithful relay without TLS gives %v and %v", diallerErr, listenerErr)
	}
	if diallerErr, listenerErr := relay(t, onTLS(bySecret("s")), unchanged); !errors.Is(diallerErr, errNoCommonSecret) || !errors.Is(listenerErr, errNoCommonSecret) {
		t.Errorf("a relay between two TLS channels gives %v and %v", diallerErr, listenerErr)
	}
	_, err := relay(t, bySecret("s"), func(step int, payload []byte) []byte {
		if step == 2 {
			payload[1] += 4 // the dialler's id
		}
		return payload
	})
	if !errors.Is(err, errNoCommonSecret) {
		t.Errorf("another id gives %v", err)
	}
	var said transcript
	if secrets := bySecret("s").Secrets; said.proven(secrets, roleListener, said.proveEach(secrets, roleDialler)) != nil {
		t.Error("a dialler's proof passes for a listener's")
	}
}

func TestSecretRotatesWithoutAnOutageAndTheOldOneEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, peers := &pipes{}, map[int32]string{1: "1", 2: "2"}
		a, b := n.startTrusting(t, 1, onTLS(bySecret("old")), peers), n.startTrusting(t, 2, onTLS(bySecret("old")), peers)
		left := n.startTrusting(t, 3, onTLS(bySecret("old")), map[int32]string{1: "1"})
		left.Send(1, packet{data: "before"})
		a.expectNow(t, "3: before")
		for _, secrets := range [][]string{{"old", "new"}, {"new"}} {
			for _, changing := range []*trustee{b, a} {
				changing.changeTo(onTLS(bySecret(secrets...)))
				a.Send(2, packet{data: "there"})
				b.expectNow(t, "1: there") // and no news of a death before it
			}
		}
		for len(left.events) > 0 {
			left.expect(t, "1 unreachable")
		}
		left.Send(1, packet{data: "after"})
		a.Send(3, packet{data: "after"})
		time.Sleep(time.Second)
		for len(a.events) > 0 {
			a.expect(t, "3 unreachable")
		}
		if len(left.events) > 0 {
			t.Errorf("the broker with the old secret gets %q", <-left.events)
		}
	})
}

func TestDeadPeerIsReportedAtOnceOnTLS(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, peers := &pipes{}, map[int32]string{1: "1", 2: "2"}
		a, b := n.startTrusting(t, 1, byCertificate(ourCert), peers), n.startTrusting(t, 2, byCertificate(ourCert), peers)
		began := time.Now()
		b.Close()
		if a.expect(t, "2 unreachable"); time.Since(began) > 0 {
			t.Errorf("that took %v", time.Since(began))
		}
	})
}

// slowConn reads 16 KiB every two seconds.
type slowConn struct {
	net.Conn
	slow *atomic.Bool
}

func (c slowConn) Read(p []byte) (int, error) {
	if c.slow.Load() {
		time.Sleep(2 * time.Second)
	}
	return c.Conn.Read(p[:min(len(p), 16<<10)])
}

// countingConn counts its writes.
type countingConn struct {
	net.Conn
	writes int
}

func (c *countingConn) Write(p []byte) (int, error) {
	c.writes++
	return c.Conn.Write(p)
}

func TestTLSWritesAreLargeAndOutlastASlowReader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		counted, slow, trust := &countingConn{Conn: near}, new(atomic.Bool), byCertificate(ourCert)
		data, got := bytes.Repeat([]byte("0123456"), 150_000), make(chan []byte)
		go func() {
			conn, _, _ := answer(slowConn{far, slow}, trust, 2)
			for range 2 {
				buf := make([]byte, len(data))
				_, _ = io.ReadFull(conn, buf) // the comparison tells
				got <- buf
			}
		}()
		conn, _, err := greet(counted, trust, testHello)
		if err != nil {
			t.Fatal(err)
		}
		counted.writes = 0
		for _, isSlow := range []bool{false, true} {
			slow.Store(isSlow)
			if err := writeAll(conn, net.Buffers{data[:10], data[10:500_000], data[500_000:]}, 5*time.Second); err != nil || !bytes.Equal(<-got, data) {
				t.Fatalf("the data does not arrive: %v", err)
			}
			if want := len(data)/sealBytes + 1; !isSlow && counted.writes != want {
				t.Errorf("%d writes, want %d", counted.writes, want)
			}
		}
		if err := writeAll(conn, net.Buffers{data}, 5*time.Second); !errors.Is(err, errStalled) {
			t.Errorf("a reader that has stopped gives %v", err)
		}
	})
}

// hostConn comes from a named host.
type hostConn struct {
	net.Conn
	ip net.IP
}

func (c hostConn) RemoteAddr() net.Addr { return &net.TCPAddr{IP: c.ip} }

func TestSilentConnectionsAreBoundedAndKeepNoPeerOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := &pipes{}
		n.startTrusting(t, 2, bySecret("s"), nil)
		connect := func(host byte) net.Conn {
			near, far := net.Pipe()
			n.listeners["2"].conns <- hostConn{far, net.IP{10, 0, 0, host}}
			return near
		}
		peer := connect(1)
		var open atomic.Int32
		for range 10 * maxStrangers {
			conn := connect(2)
			open.Add(1)
			go func() {
				_, _ = conn.Read(make([]byte, 1)) // until it is hung up on
				open.Add(-1)
			}()
		}
		if synctest.Wait(); open.Load() != maxStrangers-1 {
			t.Errorf("%d silent connections are open", open.Load())
		}
		dial := func(context.Context, string, string) (net.Conn, error) { return peer, nil }
		if _, err := Identify(t.Context(), dial, bySecret("s"), "2"); err != nil {
			t.Errorf("the oldest connection, from another host, gets %v", err)
		}
		time.Sleep(handshakeTimeout)
		if synctest.Wait(); open.Load() != 0 {
			t.Errorf("%d silent connections outlast the timeout", open.Load())
		}
	})
}

func TestTwoBrokersWithOneIDAreRefused(t *testing.T) {
	bubble(t, func(t *testing.T, n *pipes, _, _ *broker) {
		if _, _, err := call(t.Context(), n.dial, Trust{}, "b", hello{from: 2, to: 2}); !isRefusal(err) || !strings.Contains(err.Error(), "two brokers have id 2") {
			t.Errorf("got %v", err)
		}
	})
}

// FuzzHandshake plays two greetings to each side, both as they are and framed, since few mutations pass a checksum.
func FuzzHandshake(f *testing.F) {
	for _, trust := range []Trust{{}, bySecret("s")} {
		dialler, listener := record(f, trust)
		for _, stream := range [][]byte{dialler, listener} {
			first, _ := readFrame(bytes.NewReader(stream[len(magic):]), maxHandshakeBytes)
			f.Add(first, stream[2*(len(magic)+frameHeaderBytes)+len(first):])
			f.Add(stream, []byte{})
		}
	}
	guarded := []Trust{bySecret("s"), byCertificate(ourCert)}
	f.Fuzz(func(t *testing.T, first, second []byte) {
		for _, stream := range [][]byte{first, appendFrame(append(appendFrame([]byte(magic), first), magic...), second)} {
			play := func() net.Conn { return recording{Reader: bytes.NewReader(stream)} }
			if _, h, err := answer(play(), Trust{}, 2); err == nil && h.kind != kindIdentify && (h.kind > kindClient || h.to != 2 || h.from < 0 || h.from == 2) {
				t.Fatalf("%+v is let in", h)
			}
			if _, id, err := greet(play(), Trust{}, testHello); err == nil && id != testHello.to {
				t.Fatalf("broker %d passes for %d", id, testHello.to)
			}
			for _, trust := range guarded {
				_, _, answerErr := answer(play(), trust, 2)
				if _, _, greetErr := greet(play(), trust, testHello); answerErr == nil || greetErr == nil {
					t.Fatalf("a recording is let in: %v, %v", answerErr, greetErr)
				}
			}
		}
	})
}

func FuzzReadFrame(f *testing.F) {
	f.Add(appendFrame(appendFrame(nil, []byte("packet")), nil))
	f.Add([]byte{0xff, 0xff, 0xff, 0xff, 0, 0, 0, 0})
	f.Fuzz(func(t *testing.T, data []byte) {
		if payload, err := readFrame(bytes.NewReader(data), 1<<16); err == nil && !bytes.HasPrefix(data, appendFrame(nil, payload)) {
			t.Fatal("a frame is read that would not be written so")
		}
		if payload, err := readFrame(bytes.NewReader(appendFrame(nil, data)), maxFrameBytes); err != nil || !bytes.Equal(payload, data) {
			t.Fatalf("a frame does not come back: %v", err)
		}
	})
}

func TestVerifyNeedsACertificate(t *testing.T) {
	if byCertificate(ourCert).Verify([]*x509.Certificate{}) == nil {
		t.Error("no certificate passes")
	}
}
