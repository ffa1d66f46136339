package auth

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/viewlog/viewlog/internal/metadata"
)

func setPassword(user, password string, m metadata.Mechanism, iterations int32) metadata.AlterUser {
	c := AlterUser(user)
	credential, err := newCredential(m, password, iterations)
	if err != nil {
		panic(err)
	}
	c.Set = append(c.Set, credential)
	return c
}

func TestAProvenPasswordNeedsNoSlotUntilItsCredentialChanges(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, p := newCluster(setPassword("a", "one", metadata.ScramSHA512, 4096)), NewPasswords()
		verify := func(user, password string, want error) {
			t.Helper()
			if login, err := p.Verify(t.Context(), c.Image(), user, password, "h"); !errors.Is(err, want) || err == nil && login.Principal() != "User:a" {
				t.Errorf("%s with %q: got %v, want %v", user, password, err, want)
			}
		}
		verify("a", "one", nil)
		verify("a", "two", ErrDenied)
		verify("b", "one", ErrDenied)
		verify("a", "", ErrDenied)
		for range cap(p.slots) {
			<-p.slots
		}
		verify("a", "one", nil)
		verify("a", "two", ErrBusy)
		c.do(setPassword("a", "two", metadata.ScramSHA512, 4096))
		verify("a", "one", ErrBusy)
		p.slots <- time.Time{}
		verify("a", "one", ErrDenied)
		verify("a", "two", nil)
		if len(p.hosts) > 0 {
			t.Errorf("%d hosts are remembered", len(p.hosts))
		}
	})
}

func TestOneHostsGuessesDoNotQueueAheadOfAnother(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		image, p := newCluster(setPassword("a", "one", metadata.ScramSHA256, 4096)).Image(), NewPasswords()
		for range cap(p.slots) {
			<-p.slots
		}
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		ended := make(chan string, 101)
		verify := func(password, host string) {
			_, _ = p.Verify(ctx, image, "a", password, host)
			ended <- host
		}
		for range 100 {
			go verify("guess", "guesser")
		}
		synctest.Wait()
		go verify("one", "owner")
		synctest.Wait()
		p.slots <- time.Time{}
		if first, second, third := <-ended, <-ended, <-ended; first != "owner" && second != "owner" && third != "owner" {
			t.Error("the owner waits behind the guesses")
		}
	})
}

func TestADecoyLooksLikeARealCredentialAndStaysTheSame(t *testing.T) {
	genuine := setPassword("a", "one", metadata.ScramSHA256, 8192)
	genuine.Set[0].Salt = []byte("0a1b2c3d4e5f6g7h8i9j0kzzz")
	c := newCluster(genuine)
	decoy, isGenuine := credentialOf(c.Image(), "b", metadata.ScramSHA256)
	if isGenuine || decoy.Iterations != 8192 || len(decoy.Salt) != 25 || strings.Trim(string(decoy.Salt), "0123456789abcdefghijklmnopqrstuvwxyz") != "" {
		t.Errorf("%d iterations, salt %q", decoy.Iterations, decoy.Salt)
	}
	salt := func(c cluster, user string, m metadata.Mechanism) []byte {
		credential, _ := credentialOf(c.Image(), user, m)
		return credential.Salt
	}
	genuine.Secret[0]++
	genuine.Set[0].StoredKey = bytes.Repeat([]byte{1}, 32)
	if c.do(genuine); !bytes.Equal(salt(c, "b", metadata.ScramSHA256), decoy.Salt) {
		t.Error("the salt changed with another user's password")
	}
	for _, other := range [][]byte{salt(c, "c", metadata.ScramSHA256), salt(c, "b", metadata.ScramSHA512), salt(newCluster(genuine), "b", metadata.ScramSHA256)} {
		if bytes.Equal(other, decoy.Salt) {
			t.Error("another user, mechanism or cluster has the same salt")
		}
	}
	if printed := fmt.Sprintf("%v %+v", genuine, c.Image().User("a")); strings.Contains(printed, "1 1 1 1") {
		t.Errorf("keys are printed: %s", printed)
	}
}

func TestACertificatesPrincipalIsItsSubjectInItsOwnOrder(t *testing.T) {
	part := func(kind int, value string) pkix.RelativeDistinguishedNameSET {
		return pkix.RelativeDistinguishedNameSET{{Type: asn1.ObjectIdentifier{2, 5, 4, kind}, Value: value}}
	}
	for want, subject := range map[string]pkix.RDNSequence{
		"User:CN=billing,O=Example":   {part(10, "Example"), part(3, "billing")},
		"User:O=Example,CN=billing":   {part(3, "billing"), part(10, "Example")},
		"User:CN=billing\\,O=Example": {part(3, "billing,O=Example")},
		"User:URI=spiffe://x/y":       {},
	} {
		raw, _ := asn1.Marshal(subject)
		chain := []*x509.Certificate{{RawSubject: raw, URIs: []*url.URL{{Scheme: "spiffe", Host: "x", Path: "/y"}}}}
		if got, _ := CertificatePrincipal(tls.ConnectionState{VerifiedChains: [][]*x509.Certificate{chain}}); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
		if got, ok := CertificatePrincipal(tls.ConnectionState{PeerCertificates: chain}); ok {
			t.Errorf("a certificate that was not verified is %s", got)
		}
	}
}

// FuzzExchange holds that no messages log in without the password, or come back in an error.
func FuzzExchange(f *testing.F) {
	f.Add(uint8(0), []byte("n,,n=a,r=nonce"), []byte("c=biws,r=NONCE,p="+strings.Repeat("A", 43)+"="))
	f.Add(uint8(1), []byte("y,a=b=2C,n=b=2C,r=nonce,x=y"), []byte("c=eSws,r=NONCE,p=AAAA"))
	f.Add(uint8(0), []byte("p=tls-unique,,n=a,r=quoted"), []byte{})
	f.Add(uint8(2), []byte("a\x00a\x00quoted"), []byte{})
	image := newCluster(setPassword("a", "f3f1c0de nobody guesses", metadata.ScramSHA256, 4096)).Image()
	f.Fuzz(func(t *testing.T, mechanism uint8, first, final []byte) {
		e := NewPasswords().Begin(Mechanisms()[mechanism%3], "h")
		reply, login, err := e.Step(t.Context(), image, first)
		if login == nil && err == nil {
			nonce, _, _ := bytes.Cut(bytes.TrimPrefix(reply, []byte("r=")), []byte(","))
			_, login, err = e.Step(t.Context(), image, bytes.Replace(final, []byte("NONCE"), nonce, 1))
		}
		if login != nil || err == nil || strings.Contains(err.Error(), "quoted") {
			t.Errorf("login %v, error %v", login, err)
		}
	})
}
