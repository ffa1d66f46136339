//go:build unix

package e2e

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"io"
	"maps"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/viewlog/viewlog/e2e/internal/ports"
	"github.com/viewlog/viewlog/e2e/internal/procs"
)

func deployFile(t *testing.T, name string) string {
	t.Helper()
	return string(storageRead(t, filepath.Join("..", "deploy", name)))
}

// A site runs the files of deploy/ on loopback. It gives each port of each machine a
// free one, and fails the test for a host or a path that the files do not provide.
type site struct {
	t        *testing.T
	machines []*machine
	// published maps an address on the containers' host to the one behind it.
	published map[string]string
	// secrets holds the files that machines find in /etc/viewlog. It is empty without TLS and users.
	secrets string
	tls     *tls.Config
}

// A machine is a container, a pod or a host, with the command that it runs.
type machine struct {
	hostname string
	names    []string // by which others reach it
	command  []string
	env      map[string]string
	volume   string            // the path that outlives it
	files    map[string]string // by path
	secrets  []string          // the paths at which it has the site's

	dir     string
	ports   map[string]string
	process *exec.Cmd
}

func newSite(t *testing.T) *site {
	procs.Binary(t, "broker")
	return &site{t: t, published: map[string]string{}}
}

// secure runs the commands of docs/deploy.md that make the Secret's files, and returns those that it names.
func (s *site) secure() (files []string) {
	s.t.Helper()
	script, rest, _ := strings.Cut(docBlock(s.t, "docs/deploy.md", "kubectl create secret"), "kubectl")
	s.secrets = s.t.TempDir()
	runShell(s.t, s.secrets, script)
	s.tls = &tls.Config{RootCAs: x509.NewCertPool(), ServerName: "viewlog-0.viewlog.logs.svc"}
	s.tls.RootCAs.AppendCertsFromPEM(storageRead(s.t, filepath.Join(s.secrets, "ca.pem")))
	for _, match := range regexp.MustCompile(`--from-file=(\S+)`).FindAllStringSubmatch(rest, -1) {
		files = append(files, match[1])
	}
	return files
}

func (s *site) add(m *machine) *machine {
	m.dir, m.ports = s.t.TempDir(), map[string]string{}
	s.machines = append(s.machines, m)
	return m
}

// addr returns what stands for a machine's port.
func (s *site) addr(m *machine, port string) string {
	if m.ports[port] == "" {
		m.ports[port] = ports.Reserve(s.t)
	}
	return m.ports[port]
}

var (
	deployAddress = regexp.MustCompile(`[\w.-]+:\d+`)
	deployPath    = regexp.MustCompile(`/[\w./-]+`)
	deployComment = regexp.MustCompile(`(?m)^\s*#.*`)
	// A process cannot be given a host name without privileges, so its number is filled in.
	deployHostID = regexp.MustCompile(`(--id=|id: )hostname`)
)

// localize replaces the hosts, ports and paths in one of a machine's settings.
func (s *site) localize(m *machine, text string) string {
	s.t.Helper()
	text = deployHostID.ReplaceAllString(text, "${1}"+m.hostname[strings.LastIndexByte(m.hostname, '-')+1:])
	text = deployAddress.ReplaceAllStringFunc(text, func(addr string) string {
		host, port, _ := strings.Cut(addr, ":")
		if host == "0.0.0.0" {
			return s.addr(m, port)
		}
		if i := slices.IndexFunc(s.machines, func(o *machine) bool { return slices.Contains(o.names, host) }); i >= 0 {
			return s.addr(s.machines[i], port)
		}
		if s.published[addr] == "" {
			s.t.Fatalf("%s names %s, which leads nowhere", m.hostname, addr)
		}
		return s.published[addr]
	})
	return deployPath.ReplaceAllStringFunc(text, func(path string) string {
		local := filepath.Join(m.dir, filepath.Base(path))
		if slices.Contains(m.secrets, path) {
			return filepath.Join(s.secrets, filepath.Base(path))
		} else if content, isFile := m.files[path]; isFile {
			storageCheck(s.t, os.WriteFile(local, []byte(s.localize(m, deployComment.ReplaceAllString(content, ""))), 0o600))
		} else if path != m.volume {
			s.t.Fatalf("%s names %s, but its volume is %s", m.hostname, path, m.volume)
		}
		return local
	})
}

// prepare returns a command as the machine would run it.
func (s *site) prepare(m *machine, command []string) *exec.Cmd {
	s.t.Helper()
	cmd := procs.Command(procs.Binary(s.t, strings.TrimPrefix(command[0], "/usr/local/bin/")))
	for _, arg := range command[1:] {
		cmd.Args = append(cmd.Args, s.localize(m, arg))
	}
	for _, name := range slices.Sorted(maps.Keys(m.env)) {
		if strings.HasPrefix(name, "VIEWLOG_") {
			cmd.Env = append(cmd.Env, name+"="+s.localize(m, m.env[name]))
		}
	}
	cmd.Dir = m.dir
	return cmd
}

func (s *site) start(machines ...*machine) {
	s.t.Helper()
	for _, m := range machines {
		var log bytes.Buffer
		cmd := s.prepare(m, m.command)
		cmd.Stderr = &log
		storageCheck(s.t, cmd.Start())
		m.process = cmd
		s.t.Cleanup(func() {
			// Both fail if stop came first.
			_ = cmd.Process.Kill()
			_ = cmd.Wait()
			if s.t.Failed() {
				s.t.Logf("the log of %s:\n%s", m.hostname, &log)
			}
		})
	}
}

// stop requires a clean exit after SIGTERM.
func (s *site) stop(m *machine) {
	s.t.Helper()
	storageCheck(s.t, m.process.Process.Signal(syscall.SIGTERM))
	storageCheck(s.t, m.process.Wait())
}

func (s *site) get(addr, path string) (string, error) {
	if s.tls == nil {
		return httpGet(patientContext(s.t), new(net.Dialer).DialContext, "http://"+addr+path)
	}
	if path == "/metrics/cluster" {
		password := strings.TrimSpace(string(storageRead(s.t, filepath.Join(s.secrets, "admin-password"))))
		addr = url.UserPassword("admin", password).String() + "@" + addr
	}
	return httpGet(patientContext(s.t), func(ctx context.Context, network, addr string) (net.Conn, error) {
		return (&tls.Dialer{Config: s.tls}).DialContext(ctx, network, addr)
	}, "http://"+addr+path)
}

func (s *site) await(addr, path string) {
	s.t.Helper()
	awaitCondition(s.t, path+" answers", 20*time.Millisecond, func() bool {
		_, err := s.get(addr, path)
		return err == nil
	})
}

func (s *site) logctl(addr string, stdin io.Reader, args ...string) string {
	s.t.Helper()
	var stderr bytes.Buffer
	cmd := s.prepare(s.machines[0], []string{"logctl"})
	cmd.Args = append(append(cmd.Args, "-b", addr), args...)
	cmd.Stdin, cmd.Stderr = stdin, &stderr
	out, err := cmd.Output()
	if err != nil {
		s.t.Fatalf("logctl %v: %v\n%s%s", args, err, out, &stderr)
	}
	return string(out)
}

func (s *site) awaitHealthy(addr string) {
	s.t.Helper()
	s.logctl(addr, nil, "cluster", "health", "--exit-when-healthy", "--max-wait", procs.Patience.String())
}

// exercise writes a record through one address, restarts the first machine, and reads
// it through another. By then all machines must be one cluster.
func (s *site) exercise(in, out string) {
	s.t.Helper()
	for _, m := range s.machines {
		s.await(s.addr(m, "8082"), "/readyz")
	}
	s.awaitHealthy(in)
	s.logctl(in, nil, "topic", "create", "orders")
	s.logctl(in, strings.NewReader("hello\n"), "produce", "orders")
	first := s.machines[0]
	s.stop(first)
	s.start(first)
	s.await(s.addr(first, "8082"), "/readyz")
	s.awaitHealthy(out)
	kafkaEqual(s.t, "records", s.logctl(out, nil, "consume", "orders", "-o", ":end"), "hello\n")

	awaitCondition(s.t, "the cluster's metrics show the record", 20*time.Millisecond, func() bool {
		page, err := s.get(s.addr(first, "8082"), "/metrics/cluster")
		storageCheck(s.t, err)
		got := parseSamples(s.t, page)
		return got["kafka_brokers"] == float64(len(s.machines)) && got[`kafka_topic_partition_current_offset{partition="0",topic="orders"}`] == 1
	})
	for _, m := range s.machines {
		if segments, _ := filepath.Glob(filepath.Join(m.dir, filepath.Base(m.volume), "topics", "*")); len(segments) == 0 {
			s.t.Errorf("%s keeps its data outside its volume", m.hostname)
		}
	}
}

// container returns a machine with the Dockerfile's settings.
func container(t *testing.T, names ...string) *machine {
	t.Helper()
	m := &machine{hostname: names[0], names: names, env: map[string]string{}}
	for line := range strings.Lines(deployFile(t, "Dockerfile")) {
		switch instruction, rest, _ := strings.Cut(strings.TrimSpace(line), " "); instruction {
		case "ENV":
			name, value, _ := strings.Cut(rest, "=")
			m.env[name] = value
		case "VOLUME":
			m.volume = rest
		case "ENTRYPOINT":
			storageCheck(t, json.Unmarshal([]byte(rest), &m.command))
		}
	}
	return m
}
