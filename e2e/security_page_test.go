//go:build unix

package e2e

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/viewlog/viewlog/e2e/internal/ports"
	"github.com/viewlog/viewlog/e2e/internal/procs"
)

// shellIn prepares a script that finds broker and logctl on its path.
func shellIn(t *testing.T, dir, script string) *exec.Cmd {
	t.Helper()
	shell := procs.Command("sh", "-ec", script)
	shell.Dir = dir
	shell.Env = append(shell.Env, "PATH="+filepath.Dir(procs.Binary(t, "logctl"))+":"+os.Getenv("PATH"))
	return shell
}

func runShell(t *testing.T, dir, script string) string {
	t.Helper()
	out, err := shellIn(t, dir, script).CombinedOutput()
	if err != nil {
		t.Fatalf("%v in:\n%s\n%s", err, script, out)
	}
	return string(out)
}

// A securityPage runs the blocks of docs/security.md in one directory, with loopback for its hosts.
type securityPage struct {
	t     *testing.T
	dir   string
	addrs map[string]string
}

var securityHost = regexp.MustCompile(`(\w\.example|0\.0\.0\.0)(:\d+)?`)

func (p *securityPage) local(text string) string {
	return securityHost.ReplaceAllStringFunc(text, func(addr string) string {
		if !strings.Contains(addr, ":") {
			return "127.0.0.1"
		}
		if p.addrs[addr] == "" {
			p.addrs[addr] = ports.Reserve(p.t)
		}
		return p.addrs[addr]
	})
}

func (p *securityPage) block(marker string) string {
	p.t.Helper()
	return p.local(docBlock(p.t, "docs/security.md", marker))
}

func (p *securityPage) run(script string) string {
	p.t.Helper()
	return runShell(p.t, p.dir, p.local(script))
}

func (p *securityPage) refused(script, says string) {
	p.t.Helper()
	if out, err := shellIn(p.t, p.dir, p.local(script)).CombinedOutput(); err == nil || !bytes.Contains(out, []byte(says)) {
		p.t.Errorf("%s gives %v, want a failure with %q:\n%s", script, err, says, out)
	}
}

// start runs a broker's command line until the test ends, and returns all that it prints.
func (p *securityPage) start(line string) *logctlOutput {
	p.t.Helper()
	broker, out := shellIn(p.t, p.dir, "exec "+line), new(logctlOutput)
	broker.Stdout, broker.Stderr = out, out
	storageCheck(p.t, broker.Start())
	p.t.Cleanup(func() {
		_ = broker.Process.Kill() // it may have ended by itself
		_ = broker.Wait()
		if p.t.Failed() {
			p.t.Logf("%s\n%s", line, out)
		}
	})
	return out
}

func newSecurityPage(t *testing.T, yamlMarker string) *securityPage {
	p := &securityPage{t: t, dir: t.TempDir(), addrs: map[string]string{}}
	p.run(p.block("logctl cert ca"))
	storageCheck(t, os.WriteFile(filepath.Join(p.dir, "broker.yaml"), []byte(p.block(yamlMarker)), 0o600))
	return p
}

func TestSecurityPageSetsUpThreeBrokers(t *testing.T) {
	t.Parallel()
	p := newSecurityPage(t, "peer-ca: ")
	var logs []*logctlOutput
	for line := range strings.Lines(p.block("--id 1")) {
		logs = append(logs, p.start(line))
	}
	kafkaEqual(t, "brokers", len(logs), 3)
	if out := p.run(p.block("logctl user create")); !strings.Contains(out, "Healthy  yes") || !strings.Contains(out, "\ncoffee\n") {
		t.Fatalf("the last block prints:\n%s", out)
	}

	const logctl = "logctl -b b.example:9092 --ca-cert ca.pem "
	const asAdmin = logctl + "--user admin --password-file admin-password "
	p.refused(logctl+"topic list", "needs a login")
	p.refused(logctl+"--user admin --password-file shop-password topic list", "the login is refused")
	p.refused(logctl+"--user shop --password-file shop-password topic delete orders", "User:shop is not authorized")

	// A broker of another CA trusts both, so it is the cluster that says no.
	const join = "broker --id 4 --data-dir data-4 --listen d.example:9092 --http-listen off --peer-listen d.example:9192 --join a.example:9192 --admin-password-file admin-password "
	p.run("logctl cert ca --dir other; logctl cert broker d d.example --dir other; cat ca.pem other/ca.pem > both.pem; logctl cert client mallory; logctl cert broker d d.example")
	p.refused(join+"--tls-cert other/d.pem --tls-key other/d.key --peer-ca both.pem", "the dialler's certificate is not a peer's")
	p.refused(join+"--tls-cert mallory.pem --tls-key mallory.key", "the dialler's certificate is not a peer's")
	p.refused(join, "needs TLS")
	joiner := p.start(p.local(join + "--tls-cert d.pem --tls-key d.key --peer-ca ca.pem"))
	awaitOutput(t, joiner, `{"bootstrap"`)

	p.run("logctl cert broker b b.example renamed.test --renew")
	awaitOutput(t, logs[1], "reloaded the certificate")
	p.run(asAdmin + "--server-name renamed.test topic list; " + asAdmin + "cluster health --exit-when-healthy")

	for _, name := range []string{"admin-password", "shop-password"} {
		password := strings.TrimSpace(string(storageRead(t, filepath.Join(p.dir, name))))
		for i, log := range logs {
			if strings.Contains(log.String(), password) {
				t.Errorf("broker %d prints what %s holds", i+1, name)
			}
		}
	}
}

func TestSecurityPageGivesEachListenerItsOwnDoor(t *testing.T) {
	t.Parallel()
	p := newSecurityPage(t, "services: off")
	p.run("logctl cert client operator; logctl cert client billing")
	awaitOutput(t, p.start(p.local("broker --config broker.yaml --http-listen a.example:8082")), `{"bootstrap"`)

	const services, people = "logctl -b 0.0.0.0:9092 --ca-cert ca.pem ", "logctl -b 0.0.0.0:9093 --ca-cert ca.pem --user admin --password-file admin-password "
	p.run(services + "--client-cert operator.pem --client-key operator.key topic create orders")
	p.run(people + "--mechanism plain topic describe orders")
	p.refused(services+"--client-cert billing.pem --client-key billing.key topic delete orders", "not authorized")
	p.refused(services+"topic list", "--client-cert")
	p.refused(people+"--mechanism scram-sha-256 topic list", "choose a --mechanism of scram-sha-512, plain")
	_, err := (&site{t: t}).get(p.local("a.example:8082"), "/readyz")
	storageCheck(t, err)
}
