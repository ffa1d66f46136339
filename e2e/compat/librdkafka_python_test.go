//go:build compat

package compat

import (
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/viewlog/viewlog/e2e/internal/procs"
)

const confluentKafkaVersion = "2.16.2"

func TestPython(t *testing.T) {
	item(t, quickPart, "confluent-kafka for Python: codecs, groups, transactions, admin, TLS with certificates and each SASL mechanism")
	python := filepath.Join(installed(t, "confluent-kafka-"+confluentKafkaVersion, func(dir string) {
		run(t, procs.Command("python3", "-m", "venv", dir))
		run(t, procs.Command(filepath.Join(dir, "bin", "pip"), "install", "--quiet", "--only-binary", ":all:", "confluent-kafka=="+confluentKafkaVersion))
	}), "bin", "python")
	// The arguments with "=" are librdkafka's settings, and the others the scenario's.
	scenario := func(addr, name string, args ...string) *exec.Cmd {
		return procs.Command(python, append([]string{"-E", "-B", "-u", filepath.Join("testdata", "librdkafka", "main.py"), name, "bootstrap.servers=" + addr}, args...)...)
	}
	c := rdCluster(t)
	all := strings.Join(c.Addrs(), ",")
	remark(t, "confluent-kafka %s, librdkafka %s", confluentKafkaVersion, strings.TrimSpace(run(t, scenario(all, "version"))))

	for _, codec := range rdCodecs {
		t.Run("codec "+codec, func(t *testing.T) {
			run(t, scenario(all, "records.round_trip", "codec-"+codec, "1000", "compression.codec="+codec))
			rdRequireCodec(t, c, "codec-"+codec, codec, 1000)
		})
	}
	plays := func(name string, args ...string) {
		t.Run(strings.Join(append([]string{name}, args...), " "), func(t *testing.T) { run(t, scenario(all, name, args...)) })
	}
	plays("groups.share_and_resume", "consumer")
	plays("transactions.move_offsets", "classic")
	plays("admin.topics")
	if !*quick {
		plays("records.offsets_and_refusals")
		plays("groups.share_and_resume", "classic")
		plays("groups.share_and_resume", "cooperative")
		for _, protocol := range []string{"classic", "consumer"} {
			plays("groups.follow_pattern", protocol)
			plays("groups.static_member", protocol)
			plays("admin.groups", protocol)
		}
		plays("transactions.move_offsets", "consumer")
		plays("transactions.isolate")
		plays("transactions.fence")
		plays("admin.configs")
		t.Run("admin.cluster", func(t *testing.T) { run(t, scenario(all, "admin.cluster", all)) })
		t.Run("a broker dies", func(t *testing.T) {
			cmd := scenario(all, "records.outlast_broker")
			input, err := cmd.StdinPipe()
			must(t, err)
			p := procs.Background(t, "Python", cmd)
			await(t, "records flow", func() bool { return p.Exited() || strings.Contains(p.Log(), "records flow") })
			c.Kill(1)
			must(t, input.Close())
			if await(t, "the scenario ends", p.Exited); !cmd.ProcessState.Success() {
				t.Error("the scenario fails")
			}
		})
	}

	secure, logins := rdSecureBroker(t)
	t.Run("admin.access", func(t *testing.T) { run(t, scenario(secure.Addr(1), "admin.access")) })
	for _, login := range logins {
		t.Run("login "+login.name, func(t *testing.T) {
			run(t, scenario(login.addr, "logins.work", slices.Concat(login.settings, []string{"shop-" + login.name})...))
			run(t, scenario(login.addr, "logins.refused", slices.Concat(login.settings, login.wrong, []string{login.refusal})...))
		})
	}
}
