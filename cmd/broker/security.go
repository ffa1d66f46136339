package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/viewlog/viewlog/internal/auth"
	"github.com/viewlog/viewlog/internal/server"
)

// securitySettings holds the flags of who gets in.
type securitySettings struct {
	server.Security
	clientAuth, sasl []string
	acls             string
}

func (s *securitySettings) resolve() (_ server.Security, err error) {
	out := s.Security
	out.Plaintext, out.PeerCertNames, out.Superusers = trimmed(s.Plaintext), trimmed(s.PeerCertNames), nil
	// A certificate's subject has commas in it, so semicolons part these, as in Kafka's super.users.
	for _, list := range s.Superusers {
		out.Superusers = append(out.Superusers, trimmed(strings.Split(list, ";"))...)
	}
	switch s.acls {
	case "auto":
	case "on", "off":
		out.EnforceACLs = new(s.acls == "on")
	default:
		return out, fmt.Errorf("--acls cannot be %q: want on, off or auto", s.acls)
	}
	if out.ClientAuth, err = byListener("--tls-client-auth", s.clientAuth, parseClientAuth); err != nil {
		return out, err
	}
	out.SASL, err = byListener("--sasl", s.sasl, parseMechanisms)
	return out, err
}

// byListener reads items of the form [NAME=]WORD[+WORD], and parses each listener's words.
func byListener[T any](flag string, items []string, parse func(words []string) (T, error)) (map[string]T, error) {
	if len(items) == 0 {
		return nil, nil
	}
	words, values := map[string][]string{}, map[string]T{}
	for _, text := range trimmed(items) {
		name, list, named := strings.Cut(text, "=")
		if !named {
			name, list = server.AllListeners, text
		}
		words[name] = append(words[name], trimmed(strings.Split(strings.ToLower(list), "+"))...)
		value, err := parse(words[name])
		if err != nil {
			return nil, fmt.Errorf("%s %q: %w", flag, text, err)
		}
		values[name] = value
	}
	return values, nil
}

func parseClientAuth(words []string) (server.ClientAuth, error) {
	choice := server.ClientAuth(words[0])
	if len(words) > 1 || !slices.Contains([]server.ClientAuth{server.ClientAuthOff, server.ClientAuthOptional, server.ClientAuthRequired}, choice) {
		return "", errors.New("want one of off, optional and required for a listener")
	}
	return choice, nil
}

func parseMechanisms(words []string) (mechanisms []string, err error) {
	if slices.Equal(words, []string{"off"}) {
		return nil, nil
	}
	for _, word := range words {
		name := strings.ToUpper(word)
		if !slices.Contains(auth.Mechanisms(), name) {
			return nil, fmt.Errorf("want some of %s, or off alone", strings.ToLower(strings.Join(auth.Mechanisms(), ", ")))
		}
		if !slices.Contains(mechanisms, name) {
			mechanisms = append(mechanisms, name)
		}
	}
	return mechanisms, nil
}
