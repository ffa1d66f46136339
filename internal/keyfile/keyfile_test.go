package keyfile

import (
	"bytes"
	"encoding/binary"
	"encoding/pem"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/viewlog/viewlog/internal/plaintext/plaintexttest"
	"github.com/viewlog/viewlog/internal/testca"
)

func text(content string) Text { return Text{File{"--flag", "name"}, []byte(content)} }

func password(t *testing.T, content string) (string, error) {
	file := File{"--flag", filepath.Join(t.TempDir(), "file")}
	if err := os.WriteFile(file.Path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return file.Password()
}

// spellings returns text, whose lines end in LF, as systems and editors save it.
func spellings(text string) map[string]string {
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	wide := func(order binary.AppendByteOrder) string { return plaintexttest.UTF16(order, "\ufeff"+crlf) }
	return map[string]string{
		"LF": text, "no last line end": strings.TrimSuffix(text, "\n"), "CRLF": crlf, "CR": strings.ReplaceAll(text, "\n", "\r"),
		"marked": "\ufeff" + crlf, "blank lines": "\n" + text + " \n\n", "UTF-16LE": wide(binary.LittleEndian), "UTF-16BE": wide(binary.BigEndian),
	}
}

func TestHowAFileIsSavedChangesNothing(t *testing.T) {
	for name, content := range spellings("sëcret \"wörd\n") {
		if got, err := password(t, content); got != "sëcret \"wörd" || err != nil {
			t.Errorf("%s: the password is %q, %v", name, got, err)
		}
	}
	for name, content := range spellings("0123456789abcdef \nfedcba9876543210\n") {
		if got, err := text(content).Secrets(); string(bytes.Join(got, []byte("|"))) != "0123456789abcdef|fedcba9876543210" || err != nil {
			t.Errorf("%s: the secrets are %q, %v", name, got, err)
		}
	}
	ca := testca.New("ca")
	server := ca.Server("host")
	joined := "subject=CN = host\n" + string(server.CertPEM) + "\ufeff" + string(ca.CertPEM) + strings.ReplaceAll(string(server.KeyPEM), "\n", "\n  ") + "\n"
	for name, content := range spellings(joined) {
		if pair, err := Pair(text(content), text(content)); err != nil || len(pair.Certificate) != 2 || !pair.Leaf.Equal(server.TLS.Leaf) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestWrongFilesAreNamedAndNotQuoted(t *testing.T) {
	const secret = "hunter2hunter2hunter2"
	ca := testca.New("ca")
	server := ca.Server("host")
	cert, key := string(server.CertPEM), string(server.KeyPEM)
	keyLine := strings.Split(key, "\n")[1]
	badPassword := func(content string) error { _, err := password(t, content); return err }
	badSecrets := func(content string) error { _, err := text(content).Secrets(); return err }
	badPair := func(cert, key string) error { _, err := Pair(text(cert), text(key)); return err }
	badPath := func(path string) error { _, err := File{"--flag", path}.Read(); return err }
	for _, c := range []struct {
		err  error
		want string
	}{
		{badPath(secret), "cannot read"},
		{badPath(key), "cannot read"},
		{badPath(t.TempDir()), "cannot read"},
		{badPassword("\ufeff\r\n"), "is empty"},
		{badPassword(secret + "\n" + secret), "has 2 lines"},
		{badPassword(secret + " \r\n"), "ends with a space"},
		{badPassword(secret + "\u200b"), "invisible"},
		{badPassword(secret + "\xe9"), "not text"},
		{badPassword(strings.Repeat(secret, 1<<18)), "larger than"},
		{badSecrets("# the secret of the cluster\n" + secret), "no comments"},
		{badSecrets(secret + "\nshort"), "shorter than 16"},
		{badSecrets(strings.Repeat(secret+"\n", 3)), "has 3 lines"},
		{badPair(key, cert), "a private key, but no certificate"},
		{badPair(cert, cert), "no private key"},
		{badPair(cert, secret), "no PEM block"},
		{badPair(string(server.TLS.Leaf.Raw), key), "convert it to PEM"},
		{badPair(cert+string(ca.CertPEM[:200]), key), "cut short"},
		{badPair(cert, key[:len(key)-40]), "cut short"},
		{badPair(cert, string(ca.KeyPEM)), "not that of the first certificate"},
		{badPair(cert, string(pem.EncodeToMemory(&pem.Block{Type: "ENCRYPTED PRIVATE KEY", Bytes: []byte(secret)}))), "is encrypted"},
	} {
		if c.err == nil {
			t.Errorf("no error, want %q", c.want)
		} else if got := c.err.Error(); !strings.HasPrefix(got, "--flag") || !strings.Contains(got, c.want) || strings.Contains(got, secret) || strings.Contains(got, keyLine) {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}

func FuzzText(f *testing.F) {
	server := testca.New("ca").Server("host")
	f.Add(string(server.CertPEM) + string(server.KeyPEM))
	f.Add("\ufeff0123456789abcdef\r\n")
	f.Fuzz(func(t *testing.T, content string) {
		if pair, err := Pair(text(content), text(content)); err == nil && (pair.Leaf == nil || pair.PrivateKey == nil) {
			t.Fatal("a pair lacks a half")
		}
		secrets, _ := text(content).Secrets()
		for _, secret := range secrets {
			if len(secret) < minSecretBytes || bytes.ContainsAny(secret, " \t\r\n\x00\ufeff") {
				t.Fatalf("%q passes for a secret", secret)
			}
		}
	})
}
