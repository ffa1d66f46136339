package metadata

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"crypto/sha512"
	"errors"
	"hash"
	"slices"
	"strings"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/wire"
	"github.com/viewlog/viewlog/protocol"
)

// Mechanism is a SCRAM mechanism, under Kafka's number.
type Mechanism int8

// The mechanisms.
const (
	ScramSHA256 Mechanism = 1
	ScramSHA512 Mechanism = 2
)

// Known reports whether m is one of the mechanisms.
func (m Mechanism) Known() bool { return m == ScramSHA256 || m == ScramSHA512 }

// String returns the mechanism's SASL name.
func (m Mechanism) String() string {
	if m == ScramSHA512 {
		return "SCRAM-SHA-512"
	}
	return "SCRAM-SHA-256"
}

// Hash returns a new instance of the mechanism's hash.
func (m Mechanism) Hash() hash.Hash {
	if m == ScramSHA512 {
		return sha512.New()
	}
	return sha256.New()
}

// Kafka's bounds on a credential's iterations.
const (
	MinIterations = 4096
	MaxIterations = 16384
)

const (
	// MaxUsers limits the users of a cluster.
	MaxUsers = 100_000
	// MaxNameBytes limits the names in users, ACLs and quotas.
	MaxNameBytes = 1024
	maxSaltBytes = 256
)

// A Credential lets a broker check a password that it does not know (RFC 5802).
type Credential struct {
	Mechanism                  Mechanism
	Iterations                 int32
	Salt, StoredKey, ServerKey []byte
	// Created is the offset since which the user has had a credential of this
	// mechanism. A new password keeps it. Commands ignore it.
	Created int64
}

// String keeps the keys out of whatever prints a credential.
func (c Credential) String() string { return c.Mechanism.String() + " credential" }

func (c Credential) equal(o Credential) bool {
	return c.Mechanism == o.Mechanism && c.Iterations == o.Iterations &&
		bytes.Equal(c.Salt, o.Salt) && bytes.Equal(c.StoredKey, o.StoredKey) && bytes.Equal(c.ServerKey, o.ServerKey)
}

// Check returns why the credential cannot be stored, or nil.
func (c Credential) Check() *protocol.Error {
	switch size := c.Mechanism.Hash().Size(); {
	case !c.Mechanism.Known():
		return protocol.Errorf(errcode.UnsupportedSASLMechanism, "unknown SCRAM mechanism %d", int8(c.Mechanism))
	case c.Iterations < MinIterations || c.Iterations > MaxIterations:
		return protocol.Errorf(errcode.UnacceptableCredential, "%d iterations are not within %d to %d", c.Iterations, MinIterations, MaxIterations)
	case len(c.Salt) == 0 || len(c.Salt) > maxSaltBytes:
		return protocol.Errorf(errcode.UnacceptableCredential, "a salt has 1 to %d bytes, not %d", maxSaltBytes, len(c.Salt))
	case len(c.StoredKey) != size || len(c.ServerKey) != size:
		return protocol.Errorf(errcode.UnacceptableCredential, "a salted password cannot be empty")
	}
	return nil
}

// A User has at least one credential, and at most one of each mechanism, in their order.
type User struct {
	Name        string
	Credentials []Credential
}

func (u *User) compare(o *User) int { return strings.Compare(u.Name, o.Name) }

// Credential returns the user's credential of a mechanism. The user may be nil.
func (u *User) Credential(m Mechanism) (Credential, bool) {
	if u != nil {
		for _, c := range u.Credentials {
			if c.Mechanism == m {
				return c, true
			}
		}
	}
	return Credential{}, false
}

// Users returns all users, by name.
func (m *Image) Users() []*User { return m.access.users }

// User returns the user of that name, or nil.
func (m *Image) User(name string) *User {
	i, ok := slices.BinarySearchFunc(m.access.users, name, func(u *User, name string) int { return strings.Compare(u.Name, name) })
	if !ok {
		return nil
	}
	return m.access.users[i]
}

// Secret returns random bytes that all brokers know and no client does. They are
// zero until the first user is created.
func (m *Image) Secret() [16]byte { return m.access.secret }

// AlterUser sets and deletes a user's credentials, all or none. Deleting one that
// is not there is no error.
type AlterUser struct {
	Name   string
	Set    []Credential
	Delete []Mechanism
	// OnlyIfAbsent leaves a user alone who has any credential.
	OnlyIfAbsent bool
	// Secret is random, and becomes the image's if that has none.
	Secret [16]byte
}

// CheckUserName returns an UnacceptableCredential error unless a user can have the name.
func CheckUserName(name string) *protocol.Error {
	switch {
	case name == "":
		return protocol.Errorf(errcode.UnacceptableCredential, "a user's name cannot be empty")
	case len(name) > MaxNameBytes-len(userPrefix):
		return protocol.Errorf(errcode.UnacceptableCredential, "user name %s has %d bytes; the limit is %d", quote(name), len(name), MaxNameBytes-len(userPrefix))
	case name == "*":
		return protocol.Errorf(errcode.UnacceptableCredential, "a user cannot be named *, which stands for all users in ACLs")
	}
	return nil
}

func (c AlterUser) execute(s *State, _ Env) ([]protocol.Record, Result) {
	if err := CheckUserName(c.Name); err != nil {
		return nil, Result{Err: err}
	}
	key := userKey(c.Name)
	old := s.access.users.get(key, &User{Name: c.Name})
	var before []Credential
	if old != nil {
		before = old.Credentials
	}
	after := slices.DeleteFunc(slices.Clone(before), func(o Credential) bool { return slices.Contains(c.Delete, o.Mechanism) })
	for _, set := range c.Set {
		if err := set.Check(); err != nil {
			return nil, Result{Err: err}
		}
		set.Created = createdHere
		if replaced, ok := old.Credential(set.Mechanism); ok {
			set.Created = replaced.Created
		}
		after = append(slices.DeleteFunc(after, func(o Credential) bool { return o.Mechanism == set.Mechanism }), set)
	}
	slices.SortFunc(after, func(a, b Credential) int { return cmp.Compare(a.Mechanism, b.Mechanism) })
	users := &s.access.users
	switch {
	case old != nil && c.OnlyIfAbsent, slices.EqualFunc(before, after, Credential.equal):
		return nil, Result{}
	case len(after) == 0:
		return []protocol.Record{{Key: key}}, Result{}
	case old == nil && users.full(MaxUsers, 1):
		return refuse(errcode.PolicyViolation, "the cluster has %d users, which is the limit", MaxUsers)
	}
	var records []protocol.Record
	if s.access.secret == [16]byte{} {
		secret := newValue()
		secret.ID(c.Secret)
		records = append(records, protocol.Record{Key: []byte{kindSecret}, Value: secret.Buf})
	}
	value := newValue()
	wire.WriteList(value, after, writeCredential)
	return append(records, protocol.Record{Key: key, Value: value.Buf}), Result{}
}

func userKey(name string) []byte {
	key := wire.Writer{Buf: []byte{kindUser}}
	key.Text(name)
	return key.Buf
}

func writeCredential(w *wire.Writer, c Credential) {
	w.Byte(byte(c.Mechanism))
	w.Int32(c.Iterations)
	w.Bytes(c.Salt)
	w.Bytes(c.StoredKey)
	w.Bytes(c.ServerKey)
	w.Int(c.Created)
}

func readCredential(r *wire.Reader) Credential {
	c := Credential{
		Mechanism: Mechanism(r.Byte()), Iterations: r.Int32(),
		Salt: bytes.Clone(r.Bytes()), StoredKey: bytes.Clone(r.Bytes()), ServerKey: bytes.Clone(r.Bytes()), Created: r.Int(),
	}
	if r.Err() == nil && !c.Mechanism.Known() {
		r.Fail(errors.New("a credential's mechanism is newer than this broker"))
	}
	return c
}

func (c AlterUser) write(w *wire.Writer) {
	w.Byte(tagAlterUser)
	w.Text(c.Name)
	wire.WriteList(w, c.Set, writeCredential)
	wire.WriteList(w, c.Delete, func(w *wire.Writer, m Mechanism) { w.Byte(byte(m)) })
	w.Bool(c.OnlyIfAbsent)
	w.ID(c.Secret)
}

func readAlterUser(r *wire.Reader) AlterUser {
	return AlterUser{
		Name: r.Text(), Set: wire.ReadList(r, readCredential),
		Delete:       wire.ReadList(r, func(r *wire.Reader) Mechanism { return Mechanism(r.Byte()) }),
		OnlyIfAbsent: r.Bool(), Secret: r.ID(),
	}
}
