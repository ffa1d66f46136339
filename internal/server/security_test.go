package server

import (
	"fmt"
	"testing"
)

func TestDoorsFollowFromTheFiles(t *testing.T) {
	const scram, all = "[SCRAM-SHA-256 SCRAM-SHA-512]", "[SCRAM-SHA-256 SCRAM-SHA-512 PLAIN]"
	for want, s := range map[string]Security{
		"{false off []} {false off []} {false off []} {false []}":                            {},
		"{true off []} {true off []} {true off []} {false []}":                               {CertFile: "c"},
		"{true off " + all + "} {false off " + scram + "} {true off []} {true [User:admin]}": {CertFile: "c", AdminPasswordFile: "p", Plaintext: []string{"b"}},
		"{true required []} {true required []} {true optional []} {true [CN=a]}":             {CertFile: "c", ClientCAFile: "ca", Superusers: []string{"CN=a"}},
		"{true off " + all + "} {true required []} {false off []} {true [User:root]}":        {CertFile: "c", ClientCAFile: "ca", AdminPasswordFile: "p", AdminUser: "root", SASL: map[string][]string{"b": nil}, Plaintext: []string{httpPort}},
		"{true required [PLAIN]} {true optional [PLAIN]} {true optional []} {false []}":      {CertFile: "c", ClientCAFile: "ca", SASL: map[string][]string{"": {"PLAIN"}}, ClientAuth: map[string]ClientAuth{"": ClientAuthRequired, "b": ClientAuthOptional}, EnforceACLs: new(false)},
		"{false off []} {false off [SCRAM-SHA-256]} {false off []} {true []}":                {SASL: map[string][]string{"b": {"SCRAM-SHA-256"}}},
	} {
		cfg := Config{Listeners: []Listener{{Name: "a"}, {Name: "b"}}, Security: s}
		if got := fmt.Sprint(s.kafkaDoor("a"), s.kafkaDoor("b"), s.httpDoor(), cfg.policy()); got != want {
			t.Errorf("%+v gives\n%s, want\n%s", s, got, want)
		}
	}
}
