package main

import (
	"errors"
	"net"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/viewlog/viewlog/internal/certs"
	"github.com/viewlog/viewlog/internal/server"
	"github.com/viewlog/viewlog/internal/testca"
)

var errWouldListen = errors.New("the settings pass")

// tryToStart takes a broker as far as its first port, which it never gets.
func tryToStart(t *testing.T, p server.Process) error {
	p.DataDir = filepath.Join(t.TempDir(), "data")
	p.Listen = func(string) (net.Listener, error) { return nil, errWouldListen }
	_, err := server.Start(p.Config)
	return err
}

// inSecrets moves the test to a directory with the files that the documentation names.
func inSecrets(t *testing.T) {
	t.Chdir(t.TempDir())
	ca := testca.New("ca")
	broker, web := ca.Server("host", certs.PeerName), ca.Server("web")
	for name, content := range map[string][]byte{
		"ca.pem": ca.CertPEM, "broker.pem": broker.CertPEM, "broker.key": broker.KeyPEM, "web.pem": append(web.CertPEM, web.KeyPEM...),
		"admin-password": []byte("password\n"), "secret": []byte("0123456789abcdef\n"),
	} {
		if err := os.WriteFile(name, content, 0o600); err != nil {
			t.Fatal(err)
		}
	}
}

func TestSecurityMistakesAreRefusedBeforeAnyPortIsBound(t *testing.T) {
	inSecrets(t)
	const (
		tls, admin = " --tls-cert broker.pem --tls-key broker.key", " --admin-password-file admin-password"
		peers      = "--id 1 --peers 1=a.example:1,2=b.example:1"
		open       = "or --allow-unauthenticated"
	)
	passes := errWouldListen.Error()
	for args, want := range map[string]string{
		"--listen a=localhost:1,b=[::1]:1,c=127.0.0.2:1":                      passes,
		"--listen 0.0.0.0:1":                                                  open,
		"--listen :1" + tls:                                                   open,
		"--listen localhost.example:1":                                        open,
		"--http-listen [::]:1":                                                "--http-listen [::]:1 can be reached",
		"--listen :1 --http-listen :2 --allow-unauthenticated":                passes,
		"--listen :1 --http-listen :2" + admin:                                passes,
		"--listen :1 --tls-client-ca ca.pem" + tls:                            passes,
		"--listen a=:1,b=:2 --sasl b=off" + admin:                             "required for listener b, " + open,
		"--listen :1 --tls-client-ca ca.pem --tls-client-auth optional" + tls: "lets anonymous clients in",
		"--listen :1 --tls-client-ca ca.pem --plaintext default" + tls:        "lets anonymous clients in",
		peers + admin + tls:                                                   "add --peer-secret-file or --peer-ca, " + open,
		peers + " --peer-secret-file secret":                                  passes,
		peers + " --peer-ca ca.pem" + tls:                                     passes,

		"--tls-cert broker.pem":                                                      "need each other",
		"--tls-cert broker.key --tls-key broker.pem":                                 "a private key, but no certificate",
		"--tls-cert web.pem --tls-key broker.key":                                    "not that of the first certificate",
		"--tls-cert web.pem --tls-key web.pem --peer-ca ca.pem":                      "lack viewlog-peer",
		"--tls-cert web.pem --tls-key web.pem --peer-ca ca.pem --peer-cert-name web": passes,
		"--tls-client-ca ca.pem":                                                     "needs --tls-cert",
		"--tls-client-auth required" + tls:                                           "needs --tls-client-ca",
		"--tls-client-auth need":                                                     "off, optional and required",
		"--peer-ca ca.pem --plaintext peer" + tls:                                    "needs TLS on the peer port",
		"--peer-secret-file admin-password":                                          "shorter than 16",
		"--admin-password-file hunter2":                                              "--admin-password-file: cannot read the file that it names",
		"--admin-user root":                                                          "needs --admin-password-file",
		"--admin-user *" + admin:                                                     "cannot be named *",
		"--superuser a;":                                                             "cannot be empty",
		"--sasl gssapi":                                                              "want some of scram-sha-256, scram-sha-512, plain",
		"--sasl off,plain":                                                           "or off alone",
		"--sasl outside=plain":                                                       `no port named "outside": there are default`,
		"--plaintext htp":                                                            "default, http, peer",
		"--listen peer=127.0.0.1:1":                                                  "choose another",
		"--acls yes":                                                                 "on, off or auto",
	} {
		p, err := resolveSettings(t, args, nil, "")
		if err == nil {
			if err = tryToStart(t, p); want != passes && !errors.As(err, new(*server.ConfigError)) {
				t.Errorf("%s gives %v, which is no mistake in the settings", args, err)
			}
		}
		if !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %q, want %q", args, err, want)
		}
	}
}

// The tests that run these files put them on loopback, where anything passes.
func TestDeployedSettingsPassWithTheirRealAddresses(t *testing.T) {
	read := func(name string) string {
		text, err := os.ReadFile(filepath.Join("../../deploy", name))
		if err != nil {
			t.Fatal(err)
		}
		return strings.ReplaceAll(string(text), "/etc/viewlog/", "")
	}
	file, kubernetes, compose := read("broker.yaml"), read("kubernetes.yaml"), read("Dockerfile")+read("compose.yaml")
	inSecrets(t)
	env := map[string]string{}
	for _, match := range regexp.MustCompile(`(VIEWLOG_\w+)(?:=|: )"?([^"\n]+)`).FindAllStringSubmatch(compose, -1) {
		env[match[1]] = match[2]
	}
	for name, resolve := range map[string]func() (server.Process, error){
		"broker.yaml":  func() (server.Process, error) { return resolveSettings(t, "", nil, file) },
		"compose.yaml": func() (server.Process, error) { return resolveSettings(t, "", env, "") },
		"kubernetes.yaml": func() (server.Process, error) {
			return resolveSettings(t, strings.Join(regexp.MustCompile(`--[a-z-]+=\S+`).FindAllString(kubernetes, -1), " "), nil, "")
		},
	} {
		p, err := resolve()
		if err == nil {
			err = tryToStart(t, p)
		}
		if !errors.Is(err, errWouldListen) || !strings.HasPrefix(p.Listeners[0].Addr, "0.0.0.0") {
			t.Errorf("%s gives %v", name, err)
		}
	}
}

func TestSecuritySettingsComeFromAnySource(t *testing.T) {
	got, err := resolveSettings(t, "--sasl-session-lifetime 1h", map[string]string{"VIEWLOG_SUPERUSER": "CN=a,O=b; root", "VIEWLOG_TLS_CERT": "c"}, `
sasl: {in: off, out: SCRAM-SHA-512+plain}
tls-client-auth: [optional, in=required]
plaintext: http
acls: off
`)
	want := server.Security{
		CertFile: "c", Plaintext: []string{"http"}, Superusers: []string{"CN=a,O=b", "root"}, EnforceACLs: new(false),
		SASL: map[string][]string{"in": nil, "out": {"SCRAM-SHA-512", "PLAIN"}}, ClientAuth: map[string]server.ClientAuth{"": "optional", "in": "required"},
		AuthTimeout: 10 * time.Second, SessionLifetime: time.Hour,
	}
	if err != nil || !reflect.DeepEqual(got.Security, want) {
		t.Errorf("got %+v, %v", got.Security, err)
	}
}
