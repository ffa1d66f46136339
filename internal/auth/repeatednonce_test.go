package auth

import (
	"crypto/pbkdf2"
	"crypto/subtle"
	"encoding/base64"
	"strings"
	"testing"

	"github.com/viewlog/viewlog/internal/metadata"
)

func TestAClientMayRepeatItsNonceAndNothingElse(t *testing.T) {
	const m, bare = metadata.ScramSHA512, "n=ada,r=own"
	image := newCluster(setPassword("ada", "secret", m, 4096)).Image()
	for _, c := range []struct {
		password string
		nonce    func(joint string) string
		admitted bool
	}{
		{"secret", func(joint string) string { return joint }, true},
		{"secret", func(joint string) string { return "own" + joint }, true},
		{"wrong", func(joint string) string { return "own" + joint }, false},
		{"secret", func(joint string) string { return "other" + joint }, false},
		{"secret", func(string) string { return "ownown" }, false},
	} {
		e := NewPasswords().Begin(m.String(), "127.0.0.1")
		challenge, _, err := e.Step(t.Context(), image, []byte("n,,"+bare))
		if err != nil {
			t.Fatal(err)
		}
		fields := strings.Split(string(challenge), ",")
		salt, _ := base64.StdEncoding.DecodeString(fields[1][2:])
		salted, _ := pbkdf2.Key(m.Hash, c.password, salt, 4096, m.Hash().Size())
		unproven := "c=biws,r=" + c.nonce(fields[0][2:])
		transcript, proof := bare+","+string(challenge)+","+unproven, sign(m, salted, "Client Key")
		subtle.XORBytes(proof, proof, sign(m, storedKey(m, proof), transcript))

		reply, login, err := e.Step(t.Context(), image, []byte(unproven+",p="+base64.StdEncoding.EncodeToString(proof)))
		want := "v=" + base64.StdEncoding.EncodeToString(sign(m, sign(m, salted, "Server Key"), transcript))
		if (login != nil) != c.admitted || c.admitted && string(reply) != want {
			t.Errorf("%s with password %q: got %q, %v, %v", unproven, c.password, reply, login, err)
		}
	}
}
