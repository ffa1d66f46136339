//go:build compat

package compat

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
)

// setupAdmin returns a client for preparing topics and users.
func setupAdmin(t *testing.T, addrs ...string) *kadm.Client {
	t.Helper()
	admin, err := kadm.NewOptClient(kgo.SeedBrokers(addrs...))
	must(t, err)
	t.Cleanup(admin.Close)
	return admin
}

func setPassword(t *testing.T, admin *kadm.Client, user string, mechanism kadm.ScramMechanism, password string) {
	t.Helper()
	altered, err := admin.AlterUserSCRAMs(t.Context(), nil, []kadm.UpsertSCRAM{{User: user, Mechanism: mechanism, Iterations: 4096, Password: password}})
	must(t, err)
	must(t, altered.Error())
}

// secretFile returns the path of a new file that only its owner can read.
func secretFile(t *testing.T, content []byte) string {
	t.Helper()
	file := filepath.Join(t.TempDir(), "secret")
	must(t, os.WriteFile(file, content, 0o600))
	return file
}
