package auth

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"runtime"
	"sync"
	"time"

	"github.com/viewlog/viewlog/internal/metadata"
)

var (
	// ErrDenied is the one answer to an unknown user and to a wrong password.
	ErrDenied = errors.New("wrong user name or password")
	// ErrBusy says that a password was not checked. A retry may help.
	ErrBusy = errors.New("too many passwords are waiting to be checked")
)

const (
	maxPasswordBytes = 4096
	maxProven        = 10_000
	checkPatience    = 5 * time.Second
	// restFactor is how much longer than a failed check its slot then stays unused.
	restFactor = 3
)

// Passwords checks the passwords of PLAIN and of HTTP Basic against the SCRAM credentials.
//
// A check takes milliseconds, which anyone can ask for. So checks get a quarter of the
// cores, failed ones a quarter of that, and hosts take turns.
type Passwords struct {
	key   [32]byte
	slots chan time.Time // each holds the time from which it may be used

	mu     sync.Mutex
	proven map[string]proof // by user
	hosts  map[string]*turn
}

// A proof says that the password with that digest matches a credential.
type proof struct {
	digest     [sha256.Size]byte
	credential metadata.Credential
}

// A turn lets one check of a host wait for a slot.
type turn struct {
	taken   chan struct{}
	waiting int
}

// NewPasswords returns a checker that remembers nothing yet.
func NewPasswords() *Passwords {
	p := &Passwords{slots: make(chan time.Time, max(1, runtime.GOMAXPROCS(0)/4)), proven: map[string]proof{}, hosts: map[string]*turn{}}
	_, _ = rand.Read(p.key[:]) // It never fails.
	for range cap(p.slots) {
		p.slots <- time.Time{}
	}
	return p
}

// Verify returns ErrDenied unless the password matches one of the user's credentials, or
// ErrBusy after five seconds or the end of ctx. A password that has matched costs one
// hash until its credential changes.
func (p *Passwords) Verify(ctx context.Context, image *metadata.Image, user, password, host string) (Login, error) {
	if password == "" || len(password) > maxPasswordBytes || len(user) > metadata.MaxNameBytes {
		return Login{}, ErrDenied
	}
	digest := sha256.Sum256(append(p.key[:len(p.key):len(p.key)], password...))
	if login, ok := p.recall(image, user, digest); ok {
		return login, nil
	}
	ctx, cancel := context.WithTimeout(ctx, checkPatience)
	defer cancel()
	t := p.queue(host)
	defer p.leave(host, t)
	select {
	case t.taken <- struct{}{}:
		defer func() { <-t.taken }()
	case <-ctx.Done():
		return Login{}, ErrBusy
	}
	// The check before this one may have been of the same password.
	if login, ok := p.recall(image, user, digest); ok {
		return login, nil
	}
	var rested time.Time
	select {
	case rested = <-p.slots:
		defer func() { p.slots <- rested }()
	case <-ctx.Done():
		return Login{}, ErrBusy
	}
	select {
	case <-time.After(time.Until(rested)):
	case <-ctx.Done():
		return Login{}, ErrBusy
	}
	began := time.Now()
	credential, ok := match(image, user, password)
	if !ok {
		rested = time.Now().Add(restFactor * time.Since(began))
		return Login{}, ErrDenied
	}
	p.remember(user, proof{digest, credential})
	return loginWith(user, credential), nil
}

// match fails only after it has tried every mechanism, whichever the user has.
func match(image *metadata.Image, user, password string) (metadata.Credential, bool) {
	for _, m := range mechanisms {
		want, genuine := credentialOf(image, user, m)
		got, err := derive(m, password, want.Salt, want.Iterations)
		if err == nil && hmac.Equal(got.StoredKey, want.StoredKey) && genuine {
			return want, true
		}
	}
	return metadata.Credential{}, false
}

func (p *Passwords) recall(image *metadata.Image, user string, digest [sha256.Size]byte) (Login, bool) {
	p.mu.Lock()
	known := p.proven[user]
	p.mu.Unlock()
	if !hmac.Equal(known.digest[:], digest[:]) {
		return Login{}, false
	}
	now, ok := image.User(user).Credential(known.credential.Mechanism)
	return loginWith(user, now), ok && bytes.Equal(now.StoredKey, known.credential.StoredKey)
}

func (p *Passwords) remember(user string, known proof) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for other := range p.proven {
		if len(p.proven) < maxProven {
			break
		}
		delete(p.proven, other)
	}
	p.proven[user] = known
}

func (p *Passwords) queue(host string) *turn {
	p.mu.Lock()
	defer p.mu.Unlock()
	t := p.hosts[host]
	if t == nil {
		t = &turn{taken: make(chan struct{}, 1)}
		p.hosts[host] = t
	}
	t.waiting++
	return t
}

func (p *Passwords) leave(host string, t *turn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if t.waiting--; t.waiting == 0 {
		delete(p.hosts, host)
	}
}
