package auth

import (
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/viewlog/viewlog/internal/metadata"
)

const saltBytes = 24

var mechanisms = [...]metadata.Mechanism{metadata.ScramSHA256, metadata.ScramSHA512}

// newCredential salts a password. As in Kafka, its bytes are taken as they are, without SASLprep.
func newCredential(m metadata.Mechanism, password string, iterations int32) (metadata.Credential, error) {
	salt := make([]byte, saltBytes)
	_, _ = rand.Read(salt) // It never fails.
	return derive(m, password, salt, iterations)
}

func derive(m metadata.Mechanism, password string, salt []byte, iterations int32) (metadata.Credential, error) {
	salted, err := pbkdf2.Key(m.Hash, password, salt, int(iterations), m.Hash().Size())
	if err != nil {
		return metadata.Credential{}, fmt.Errorf("salting a password: %w", err)
	}
	return FromSalted(m, salted, salt, iterations), nil
}

// FromSalted returns the credential for a password that a client has salted. It
// has no keys if salted is empty.
func FromSalted(m metadata.Mechanism, salted, salt []byte, iterations int32) metadata.Credential {
	c := metadata.Credential{Mechanism: m, Iterations: iterations, Salt: slices.Clone(salt)}
	if len(salted) > 0 {
		c.StoredKey, c.ServerKey = storedKey(m, sign(m, salted, "Client Key")), sign(m, salted, "Server Key")
	}
	return c
}

// AlterUser returns a command that changes nothing yet.
func AlterUser(name string) metadata.AlterUser {
	c := metadata.AlterUser{Name: name}
	_, _ = rand.Read(c.Secret[:]) // It never fails.
	return c
}

// FirstUser returns the command that gives a user that password under every
// mechanism, unless the user has a credential already.
func FirstUser(name, password string) (metadata.AlterUser, error) {
	c := AlterUser(name)
	c.OnlyIfAbsent = true
	if err := metadata.CheckUserName(name); err != nil {
		return c, errors.New(err.Message)
	}
	if password == "" {
		return c, errors.New("a password cannot be empty")
	}
	for _, m := range mechanisms {
		credential, err := newCredential(m, password, metadata.MinIterations)
		if err != nil {
			return c, err
		}
		c.Set = append(c.Set, credential)
	}
	return c, nil
}

// credentialOf returns a user's credential, or else a decoy that no password matches.
// A decoy is the same on every broker and at every try, and has the iterations and the
// kind of salt of some real one, so neither a reply nor its delay tells which users exist.
func credentialOf(image *metadata.Image, user string, m metadata.Mechanism) (c metadata.Credential, genuine bool) {
	secret, users := image.Secret(), image.Users()
	noise := func(label string, n int) []byte {
		b, _ := hkdf.Expand(sha256.New, secret[:], label+user, n) // fails only above 8,160 bytes
		return b
	}
	model := metadata.Credential{Iterations: metadata.MinIterations, Salt: make([]byte, saltBytes)}
	if len(users) > 0 {
		u := users[binary.LittleEndian.Uint64(noise("model", 8))%uint64(len(users))]
		if model, genuine = u.Credential(m); !genuine {
			model = u.Credentials[0]
		}
	}
	salt := noise(m.String(), len(model.Salt))
	// Kafka's own tools write their salts in base 36.
	const digits = "0123456789abcdefghijklmnopqrstuvwxyz"
	if strings.Trim(string(model.Salt), digits) == "" {
		for i, b := range salt {
			salt[i] = digits[int(b)%len(digits)]
		}
	}
	if c, genuine = image.User(user).Credential(m); genuine {
		return c, true
	}
	key := make([]byte, m.Hash().Size())
	return metadata.Credential{Mechanism: m, Iterations: model.Iterations, Salt: salt, StoredKey: key, ServerKey: key}, false
}

func sign(m metadata.Mechanism, key []byte, text string) []byte {
	mac := hmac.New(m.Hash, key)
	mac.Write([]byte(text))
	return mac.Sum(nil)
}

func storedKey(m metadata.Mechanism, clientKey []byte) []byte {
	h := m.Hash()
	h.Write(clientKey)
	return h.Sum(nil)
}
