package server

import (
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/viewlog/viewlog/internal/certs"
	"github.com/viewlog/viewlog/internal/testca"
)

// A mount holds files as Kubernetes does: behind a symlink that is swapped.
type mount struct {
	t   *testing.T
	dir string

	mu        sync.Mutex
	log       strings.Builder
	distrusts int
}

func (m *mount) check(err error) {
	m.t.Helper()
	if err != nil {
		m.t.Fatal(err)
	}
}

func (m *mount) path(name string) string { return filepath.Join(m.dir, "current", name) }

func (m *mount) swap(files map[string][]byte) {
	version, err := os.MkdirTemp(m.dir, "version")
	m.check(err)
	for name, content := range files {
		m.check(os.WriteFile(filepath.Join(version, name), content, 0o600))
	}
	m.check(os.Symlink(version, filepath.Join(m.dir, "next")))
	m.check(os.Rename(filepath.Join(m.dir, "next"), filepath.Join(m.dir, "current")))
}

func (m *mount) Write(line []byte) (int, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.log.Write(line)
}

// settle lets the keyring look many times, and requires what it logs meanwhile.
func (m *mount) settle(distrusts int, lines ...string) {
	m.t.Helper()
	time.Sleep(10 * reloadInterval)
	m.mu.Lock()
	defer m.mu.Unlock()
	ok := m.distrusts == distrusts && strings.Count(m.log.String(), "\n") == len(lines)
	for _, line := range lines {
		ok = ok && strings.Contains(m.log.String(), line)
	}
	if !ok {
		m.t.Errorf("%d distrusts, want %d and %q in:\n%s", m.distrusts, distrusts, lines, &m.log)
	}
	m.log.Reset()
	m.distrusts = 0
}

// shake returns the name on the listener's certificate, if that lets the client in.
func shake(k *keyring, client certs.Pair) (string, error) {
	inner, _ := newPipeListener("")
	conn := tls.Client(inner.(*pipeListener).dial(), &tls.Config{InsecureSkipVerify: true, Certificates: []tls.Certificate{*client.TLS}})
	accepted, _ := k.secure(inner, door{tls: true, certificates: ClientAuthRequired}).Accept()
	defer func() { _ = conn.NetConn().Close() }()
	go func() { _, _ = accepted.Write([]byte{1}) }()
	if _, err := conn.Read(make([]byte, 1)); err != nil {
		return "", err
	}
	return conn.ConnectionState().PeerCertificates[0].Subject.CommonName, nil
}

func TestFilesAreReloadedOnlyOnceTheyAreRight(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ca, nextCA, m := testca.New("ca"), testca.New("next"), &mount{t: t, dir: t.TempDir()}
		first, second, client := ca.Server("first", certs.PeerName), ca.Server("second", certs.PeerName), ca.Client("client")
		files := map[string][]byte{"cert": first.CertPEM, "key": first.KeyPEM, "clients": ca.CertPEM, "peers": ca.CertPEM, "secret": []byte("0123456789abcdef")}
		m.swap(files)
		k, err := openKeyring(&Security{CertFile: m.path("cert"), KeyFile: m.path("key"), ClientCAFile: m.path("clients"), PeerCAFile: m.path("peers"), PeerSecretFile: m.path("secret")})
		m.check(err)
		go k.follow(t.Context(), slog.New(slog.NewTextHandler(m, nil)), func() {
			m.mu.Lock()
			defer m.mu.Unlock()
			m.distrusts++
		})
		shows := func(want string) {
			t.Helper()
			if got, err := shake(k, client); got != want || k.peerTrust().Certificate.Leaf.Subject.CommonName != want {
				t.Errorf("the certificate is %q (%v), want %q", got, err, want)
			}
		}
		m.settle(0)

		early := certs.Server("early", certs.PeerName)
		early.NotBefore, early.NotAfter = time.Now().Add(time.Hour), time.Now().Add(48*time.Hour)
		for reason, pair := range map[string]certs.Pair{
			"not that of the first certificate": {CertPEM: second.CertPEM, KeyPEM: first.KeyPEM},
			"cut short":                         {CertPEM: second.CertPEM[:100], KeyPEM: second.KeyPEM},
			"would not pass as a peer's":        ca.Server("unmarked"),
			"valid only from":                   ca.Issue(early),
		} {
			files["cert"], files["key"] = pair.CertPEM, pair.KeyPEM
			m.swap(files)
			m.settle(0, reason)
			shows("first")
		}
		m.check(os.Remove(m.path("key")))
		m.settle(0, "--tls-key: cannot read")
		files["cert"], files["key"] = second.CertPEM, second.KeyPEM
		m.swap(files)
		m.settle(0, "reloaded the certificate")
		shows("second")

		// One look finds a secret half written.
		time.Sleep(reloadInterval / 2)
		m.check(os.WriteFile(m.path("secret"), []byte("fedcba9876543210"), 0o600))
		time.Sleep(reloadInterval)
		m.check(os.WriteFile(m.path("secret"), []byte("fedcba9876543210xyz\n0123456789abcdef"), 0o600))
		m.settle(0, "count=2")
		m.check(os.WriteFile(m.path("secret"), []byte("fedcba9876543210xyz"), 0o600))
		m.settle(1, "count=1")
		m.check(os.WriteFile(m.path("peers"), append(nextCA.CertPEM, ca.CertPEM...), 0o600))
		m.settle(1, "reloaded the certificate")

		m.check(os.WriteFile(m.path("clients"), nextCA.CertPEM, 0o600))
		m.settle(0, "reloaded the clients' CAs")
		if _, err := shake(k, client); !errors.As(err, new(*net.OpError)) {
			t.Errorf("a client of the old CA gets %v", err)
		}
		client = nextCA.Client("client")
		shows("second")
	})
}
