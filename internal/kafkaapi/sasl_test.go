package kafkaapi

import (
	"crypto/tls"
	"encoding/binary"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/sasl"
	"github.com/twmb/franz-go/pkg/sasl/plain"
	"github.com/twmb/franz-go/pkg/sasl/scram"

	"github.com/viewlog/viewlog/internal/auth"
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/testca"
	"github.com/viewlog/viewlog/protocol"
)

func mechanismsFor(user, password string) []sasl.Mechanism {
	a := scram.Auth{User: user, Pass: password}
	return []sasl.Mechanism{a.AsSha256Mechanism(), a.AsSha512Mechanism(), plain.Auth{User: user, Pass: password}.AsMechanism()}
}

// authenticate returns why it failed, or nothing. After version 0 the tokens are raw.
func (c *wireClient) authenticate(m sasl.Mechanism, handshake int16) (failure string) {
	c.t.Helper()
	c.expect(&kmsg.SASLHandshakeRequest{Version: handshake, Mechanism: m.Name()})
	session, token, err := m.Authenticate(c.t.Context(), "")
	for done := false; !done && err == nil; {
		var reply []byte
		if handshake == 0 {
			_, _ = c.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(token))), token...))
			if reply = c.frame(); reply == nil {
				return "closed"
			}
		} else {
			resp := c.ask(&kmsg.SASLAuthenticateRequest{Version: 1, SASLAuthBytes: token}).(*kmsg.SASLAuthenticateResponse)
			if reply = resp.SASLAuthBytes; resp.ErrorCode != 0 {
				return protocol.Errorf(protocol.ErrorCode(resp.ErrorCode), "%s", *resp.ErrorMessage).Error()
			}
		}
		done, token, err = session.Challenge(reply)
	}
	if err != nil {
		c.t.Fatal(err)
	}
	return ""
}

func TestEveryMechanismLetsInTheRightPasswordAlone(t *testing.T) {
	withBroker(t, enforcing, func(t *testing.T, b *liveBroker) {
		const user = "a,b=c" // SCRAM escapes both signs
		b.createTopic("t")
		b.createUser(user)
		b.allow(user, opWrite, onTopic, "t")
		for handshake := range int16(2) {
			for i, right := range mechanismsFor(user, passwordOf(user)) {
				c := b.dial(b.secure)
				if failure := c.authenticate(right, handshake); failure != "" {
					t.Fatalf("%s: %s", right.Name(), failure)
				}
				c.expect(produceTo("t", 1))
				c.expect(fetchFrom("t", 0), noTopic)

				guesser, stranger := b.dial(b.secure), b.dial(b.secure)
				wrong := guesser.authenticate(mechanismsFor(user, passwordOf("x"))[i], handshake)
				unknown := stranger.authenticate(mechanismsFor(passwordOf("y"), passwordOf(user))[i], handshake)
				if wrong != unknown || !strings.HasPrefix(wrong, []string{"closed", "SASL_AUTHENTICATION_FAILED"}[handshake]) || guesser.isOpen() || stranger.isOpen() {
					t.Errorf("%s: a wrong password gets %q, and an unknown user %q", right.Name(), wrong, unknown)
				}
			}
		}
		if log := b.logged(); !strings.Contains(log, "wrong user name or password") || strings.Contains(log, passwordOf("")) {
			t.Errorf("the log must have the failures and no password:\n%s", log)
		}
	})
}

func TestAStrangerGetsLittleRoomAndTime(t *testing.T) {
	withBroker(t, Options{}, func(t *testing.T, b *liveBroker) {
		ended := func(c *wireClient, logged string) {
			t.Helper()
			if c.isOpen() || !strings.Contains(b.logged(), logged) {
				t.Errorf("the connection is open, or the log lacks %q:\n%s", logged, b.logged())
			}
			time.Sleep(time.Second) // for the log's next line
		}
		for _, a := range b.apis {
			if c := b.dial(b.secure); !a.needs.stranger && c.try(aimedRequest(&a, a.max, "t", metadata.TopicID{})) != nil {
				t.Errorf("%s is answered before authentication", a.name())
			}
		}
		c := b.dial(b.secure)
		c.try(&kmsg.MetadataRequest{})
		ended(c, "needs SASL")

		c = b.dial(b.secure)
		c.expect(&kmsg.SASLHandshakeRequest{Version: 1, Mechanism: auth.Plain})
		c.try(&kmsg.SASLAuthenticateRequest{SASLAuthBytes: make([]byte, 512<<10)})
		ended(c, "above max-unauthenticated-bytes, which is 524288")

		c = b.dial(b.secure)
		if resp := c.expect(&kmsg.SASLHandshakeRequest{Mechanism: "GSSAPI"}, errcode.UnsupportedSASLMechanism); len(resp.(*kmsg.SASLHandshakeResponse).SupportedMechanisms) != 3 {
			t.Errorf("got %+v", resp)
		}
		ended(c, "GSSAPI")

		c = b.dial(b.secure)
		c.expect(&kmsg.SASLAuthenticateRequest{}, errcode.IllegalSASLState)
		ended(c, "no SASL handshake")

		c = b.dial(b.secure)
		time.Sleep(defaultAuthTimeout - time.Second)
		c.expect(&kmsg.ApiVersionsRequest{})
		time.Sleep(3 * time.Second)
		ended(c, "auth-timeout")
	})
}

func TestASessionIsRenewedByItsOwnUserOrEnds(t *testing.T) {
	withBroker(t, Options{SessionLifetime: time.Minute}, func(t *testing.T, b *liveBroker) {
		renewing, lapsing, late, changing, halfway := b.login("a"), b.login("a"), b.login("a"), b.login("b"), b.login("a")
		list := &kmsg.MetadataRequest{}
		time.Sleep(40 * time.Second)
		if resp := renewing.plain("a", passwordOf("a")); resp.ErrorCode != 0 || resp.SessionLifetimeMillis != 60_000 {
			t.Errorf("got %+v", resp)
		}
		if resp := changing.plain("a", passwordOf("a")); resp.ErrorCode != int16(errcode.SASLAuthenticationFailed) || changing.isOpen() {
			t.Errorf("a connection changed its user: %+v", resp)
		}
		if halfway.expect(&kmsg.SASLHandshakeRequest{Version: 1, Mechanism: auth.Plain}); halfway.try(list) != nil {
			t.Error("a request passed in the middle of an authentication")
		}
		time.Sleep(40 * time.Second)
		late.plain("a", passwordOf("a"))
		if renewing.try(list) == nil || late.try(list) == nil || lapsing.try(list) != nil {
			t.Error("exactly the session that was not renewed must end")
		}
	})
}

func TestADeletedUserLosesItsConnectionsAndAChangedPasswordDoesNot(t *testing.T) {
	withBroker(t, Options{}, func(t *testing.T, b *liveBroker) {
		b.createTopic("t")
		busy, waiting, other := b.login("a"), b.login("a"), b.login("b")
		change, _ := auth.FirstUser("a", "another")
		change.OnlyIfAbsent = false
		b.submit(change)
		if !busy.isOpen() || b.dial(b.secure).plain("a", passwordOf("a")).ErrorCode == 0 || b.dial(b.secure).plain("a", "another").ErrorCode != 0 {
			t.Error("a new password must replace the old one, and close nothing")
		}

		poll, reply := fetchFrom("t", 0), make(chan kmsg.Response)
		poll.MaxWaitMillis = 300_000
		go func() { reply <- waiting.try(poll) }()
		synctest.Wait()
		b.submit(metadata.AlterUser{Name: "a", Delete: []metadata.Mechanism{metadata.ScramSHA256, metadata.ScramSHA512}})
		b.submit(change) // a user of the same name is another
		began := time.Now()
		if busy.try(produceTo("t", 1)) != nil || <-reply != nil || time.Since(began) > patrolInterval || !other.isOpen() {
			t.Errorf("the user's connections must end within a second, and no others: %v", time.Since(began))
		}
	})
}

func TestACertificateNamesAClientUnlessSASLDoes(t *testing.T) {
	withBroker(t, enforcing, func(t *testing.T, b *liveBroker) {
		ca := testca.New("test")
		dial := func(l pipeListener, name string) *wireClient {
			config := &tls.Config{RootCAs: ca.Pool(), ServerName: "localhost"}
			if name != "" {
				config.Certificates = []tls.Certificate{*ca.Client(name).TLS}
			}
			client, server := net.Pipe()
			l.conns <- tls.Server(server, &tls.Config{
				Certificates: []tls.Certificate{*ca.Server("localhost").TLS}, ClientAuth: tls.VerifyClientCertIfGiven, ClientCAs: ca.Pool(), SessionTicketsDisabled: true,
			})
			return &wireClient{Conn: tls.Client(client, config), t: t}
		}
		b.createTopic("t")
		b.createUser("other")
		b.allow("CN=billing", kmsg.ACLOperationAll, onTopic, "t")
		billing := dial(b.open, "billing")
		billing.expect(produceTo("t", 100_000))
		if got := billing.expect(fetchFrom("t", 0)).(*kmsg.FetchResponse).Topics[0].Partitions[0].RecordBatches; len(got) < 100_000 {
			t.Errorf("fetched %d bytes", len(got))
		}
		dial(b.open, "").expect(produceTo("t", 1), noTopic)
		both := dial(b.secure, "billing")
		both.plain("other", passwordOf("other"))
		both.expect(produceTo("t", 1), noTopic)
		if dial(b.secure, "billing").try(produceTo("t", 1)) != nil {
			t.Error("a certificate stood in for SASL")
		}

		time.Sleep(time.Second)
		dial(b.open, "") // and never begins its handshake
		if time.Sleep(defaultAuthTimeout + patrolInterval); !strings.Contains(b.logged(), "auth-timeout") {
			t.Errorf("the handshake has no deadline:\n%s", b.logged())
		}
	})
}
