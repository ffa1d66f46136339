package auth

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/xdg-go/scram"

	"github.com/viewlog/viewlog/internal/metadata"
)

// Plain is the SASL mechanism that sends the password itself.
const Plain = "PLAIN"

// MaxTokenBytes has room for the longest name, escaped and twice, and the longest password.
const MaxTokenBytes = 16 << 10

// Mechanisms returns the names of the SASL mechanisms.
func Mechanisms() []string {
	return []string{metadata.ScramSHA256.String(), metadata.ScramSHA512.String(), Plain}
}

var errOtherIdentity = errors.New("the authorization id differs from the user name")

// An Exchange is the broker's side of one SASL authentication.
type Exchange struct {
	passwords *Passwords
	host      string
	mechanism metadata.Mechanism // zero for PLAIN

	conversation *scram.ServerConversation
	credential   metadata.Credential
	genuine      bool

	clientFirst, serverFirst string // the latter only between the two rounds
}

// Begin starts an exchange with a client at host, or returns nil for an unknown mechanism.
func (p *Passwords) Begin(mechanism, host string) *Exchange {
	e := &Exchange{passwords: p, host: host}
	for _, m := range mechanisms {
		if m.String() == mechanism {
			e.mechanism = m
		}
	}
	if e.mechanism == 0 && mechanism != Plain {
		return nil
	}
	return e
}

// Started reports whether a step has looked the user up.
func (e *Exchange) Started() bool { return e.conversation != nil }

// Step answers the client's next message. The exchange is over when there is a login or
// an error, which never quotes the message.
func (e *Exchange) Step(ctx context.Context, image *metadata.Image, token []byte) (reply []byte, login *Login, err error) {
	switch {
	case len(token) > MaxTokenBytes:
		return nil, nil, fmt.Errorf("a SASL message is above the limit of %d bytes", MaxTokenBytes)
	case e.mechanism == 0:
		login, err = e.plain(ctx, image, string(token))
		return []byte{}, login, err
	case e.conversation == nil:
		reply, err = e.scramFirst(image, string(token))
		return reply, nil, err
	}
	return e.scramFinal(image, string(token))
}

func (e *Exchange) plain(ctx context.Context, image *metadata.Image, token string) (*Login, error) {
	fields := strings.SplitN(token, "\x00", 4)
	switch {
	case len(fields) != 3:
		return nil, errors.New("the message is not one of PLAIN")
	case fields[0] != "" && fields[0] != fields[1]:
		return nil, errOtherIdentity
	}
	login, err := e.passwords.Verify(ctx, image, strings.Clone(fields[1]), fields[2], e.host)
	if err != nil {
		return nil, err
	}
	return &login, nil
}

func (e *Exchange) scramFirst(image *metadata.Image, token string) ([]byte, error) {
	server, err := scram.HashGeneratorFcn(e.mechanism.Hash).NewServer(func(user string) (scram.StoredCredentials, error) {
		e.credential, e.genuine = credentialOf(image, user, e.mechanism)
		c := e.credential
		return scram.StoredCredentials{KeyFactors: scram.KeyFactors{Salt: string(c.Salt), Iters: int(c.Iterations)}, StoredKey: c.StoredKey, ServerKey: c.ServerKey}, nil
	})
	if err != nil {
		return nil, err
	}
	e.conversation = server.NewConversation()
	reply, err := e.conversation.Step(token)
	switch other := e.conversation.AuthzID(); {
	case err != nil:
		return nil, fmt.Errorf("the message is not the first of %v without channel binding", e.mechanism)
	case other != "" && other != e.conversation.Username():
		return nil, errOtherIdentity
	}
	e.clientFirst, e.serverFirst = token, reply
	return []byte(reply), nil
}

func (e *Exchange) scramFinal(image *metadata.Image, token string) ([]byte, *Login, error) {
	reply, err := e.conversation.Step(token)
	proven := err == nil && e.conversation.Valid()
	if !proven && e.serverFirst != "" {
		reply, proven = e.finishWithRepeatedNonce(token)
	}
	e.serverFirst = ""
	login := loginWith(strings.Clone(e.conversation.Username()), e.credential)
	if !proven || !e.genuine || login.Revoked(image) {
		return nil, nil, ErrDenied
	}
	return []byte(reply), &login, nil
}
