package main

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/viewlog/viewlog/internal/server"
)

// checkSettings requires that loaded settings are either refused, or within their bounds and fit to print again.
func checkSettings(t *testing.T, s *settings) {
	p, err := s.process(func() (string, error) { return "viewlog-1", nil })
	if err != nil {
		return
	}
	if p.ID < 0 || p.Dev < 0 || p.Dev > maxDevBrokers || p.Limits.MaxRequestBytes < 1 || p.Limits.RequestMemoryBytes < 1 || p.Upkeep.SweepInterval <= 0 || p.Store.ReserveBytes < -1 {
		t.Fatalf("a value is out of bounds in %+v", p)
	}
	for _, name := range []string{"cache-bytes", "max-connections", "disk-reserve-bytes", "scrub-interval", "sasl-session-lifetime"} {
		if text := s.flags.Lookup(name).Value.String(); newSettings().flags.Set(name, text) != nil {
			t.Fatalf("--%s prints as %q, which it does not take", name, text)
		}
	}
	// No file that the input names is read.
	sec := &p.Security
	for _, path := range []*string{&sec.CertFile, &sec.KeyFile, &sec.ClientCAFile, &sec.PeerCAFile, &sec.PeerSecretFile, &sec.AdminPasswordFile} {
		if *path != "" {
			*path = filepath.Join("testdata", "missing")
		}
	}
	if err := tryToStart(t, server.Process{Config: p.Config}); err == nil {
		t.Fatal("a broker starts without a port")
	}
}

func FuzzConfigFile(f *testing.F) {
	f.Add([]byte("id: hostname\nlisten: {a: \"h:1\", b: \"[::]:2\"}\nadvertise: [a=x]\npeers:\n  0: a:1\n  1: b:1\ntopic: [t:3:1]\ncache-bytes: 1GiB\n"))
	f.Add([]byte("sasl: &s {default: plain+scram-sha-256}\ntls-client-auth: *s\nsuperuser: [\"CN=a,O=b\"]\nacls: on\nallow-unauthenticated: true\njoin:\n"))
	f.Add([]byte("\xff\xfer\x00a\x00c\x00k\x00:\x00 \x00a\x00"))
	f.Add([]byte("---\n...\n"))
	f.Fuzz(func(t *testing.T, text []byte) {
		if s := newSettings(); s.loadYAML(text) == nil {
			checkSettings(t, s)
		}
	})
}

func FuzzFlags(f *testing.F) {
	f.Add("--id 3 --listen a=0.0.0.0:0,b=[::1]:9 --advertise a=h --peers 3=a:1,4=b:2 --topic t:1:1 --peer-secret-file s --disk-reserve-bytes=2MiB")
	f.Add("--dev 3 --sasl default=plain --plaintext http --tls-cert c --tls-key k --scrub-interval 1h30m --sasl-session-lifetime off --log-level warn -x --lisen")
	f.Fuzz(func(t *testing.T, line string) {
		if s := newSettings(); s.loadArgs(strings.Split(line, " ")) == nil {
			checkSettings(t, s)
		}
	})
}
