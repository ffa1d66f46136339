//go:build compat

package compat

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/viewlog/viewlog/e2e/internal/procs"
)

func TestKcat(t *testing.T) {
	item(t, fullPart, "kcat: metadata, codecs, offsets, a group, transactions, TLS with certificates and each SASL mechanism")
	k := installKcat(t)
	versions := regexp.MustCompile(`Version (\S+) .*librdkafka (\S+)`).FindStringSubmatch(run(t, k.command("-V")))
	if versions == nil {
		t.Fatal("kcat -V names no version")
	}
	remark(t, "kcat %s, librdkafka %s", versions[1], versions[2])
	c := rdCluster(t)
	admin, open := setupAdmin(t, c.Addrs()...), k.with("-b", c.Addr(1))
	create := func(t *testing.T, topic string, partitions int32) {
		_, err := admin.CreateTopic(t.Context(), partitions, -1, nil, topic)
		must(t, err)
	}

	t.Run("metadata", func(t *testing.T) {
		create(t, "listed", 3)
		var listing struct {
			Brokers []struct{ Name string }
			Topics  []struct{ Partitions []struct{ Leader int32 } }
		}
		must(t, json.Unmarshal([]byte(open.run(t, "", "-L", "-J", "-t", "listed")), &listing))
		var addrs []string
		for _, b := range listing.Brokers {
			addrs = append(addrs, b.Name)
		}
		kcatSameLines(t, strings.Join(addrs, "\n"), strings.Join(c.Addrs(), "\n"))
		if len(listing.Topics) != 1 || len(listing.Topics[0].Partitions) != 3 || !slices.Contains(c.IDs(), listing.Topics[0].Partitions[2].Leader) {
			t.Errorf("topics: %+v, want one with three partitions and their leaders", listing.Topics)
		}
	})
	for _, codec := range rdCodecs {
		t.Run("codec "+codec, func(t *testing.T) {
			topic := "codec-" + codec
			create(t, topic, 1)
			var sent, want strings.Builder
			for i := range 1000 {
				value := strings.Repeat(fmt.Sprint(i, " é "), 100) // so that even a batch of one shrinks
				fmt.Fprintf(&sent, "key%d:%s\n", i, value)
				fmt.Fprintf(&want, "%d key%[1]d from=kcat %s\n", i, value)
			}
			open.run(t, sent.String(), "-P", "-t", topic, "-K:", "-H", "from=kcat", "-X", "compression.codec="+codec)
			kcatSameLines(t, open.run(t, "", "-C", "-e", "-t", topic, "-X", "check.crcs=true", "-f", "%o %k %h %s\n"), want.String())
			rdRequireCodec(t, c, topic, codec, 1000)
		})
	}
	t.Run("offsets", func(t *testing.T) {
		create(t, "offsets", 1)
		open.run(t, "a\nb\nc\n", "-P", "-t", "offsets")
		open.run(t, "d\ne\n", "-P", "-t", "offsets")
		kcatSameLines(t, open.run(t, "", "-C", "-e", "-t", "offsets", "-o", "-3"), "c\nd\ne")
		at := open.run(t, "", "-C", "-c1", "-t", "offsets", "-o", "3", "-f", "%T")
		kcatSameLines(t, open.run(t, "", "-Q", "-t", "offsets:0:"+at), "offsets [0] offset 3")
		kcatSameLines(t, open.run(t, "", "-C", "-e", "-t", "offsets", "-o", "s@"+at), "d\ne")
	})
	t.Run("group", func(t *testing.T) {
		create(t, "grouped", 3)
		for _, lines := range []string{"a\nb\nc\nd\ne\nf\n", "g\nh\ni\n"} { // the second member begins where the first has ended
			open.run(t, lines, "-P", "-t", "grouped", "-X", "sticky.partitioning.linger.ms=0")
			kcatSameLines(t, open.run(t, "", "-e", "-X", "auto.offset.reset=earliest", "-G", "readers", "grouped"), lines)
		}
	})
	t.Run("transactions", func(t *testing.T) {
		create(t, "txn", 1)
		producer, consumer := open.with("-P", "-t", "txn", "-X", "transactional.id=kcat"), open.with("-C", "-e", "-t", "txn")
		producer.run(t, "first\n")

		// A producer dies within its transaction, which the next one with that id aborts.
		cmd := producer.command()
		input, err := cmd.StdinPipe()
		must(t, err)
		dying := procs.Background(t, "kcat", cmd)
		_, err = input.Write([]byte(strings.Repeat("aborted\n", 2000))) // kcat reads in blocks
		must(t, err)
		await(t, "the open transaction has records", func() bool {
			return strings.Contains(consumer.run(t, "", "-X", "isolation.level=read_uncommitted"), "aborted")
		})
		dying.Kill()
		producer.run(t, "last\n")
		await(t, "the last transaction is committed", func() bool { return strings.Contains(consumer.run(t, ""), "last") })
		kcatSameLines(t, consumer.run(t, "", "-X", "isolation.level=read_committed"), "first\nlast")
	})

	_, logins := rdSecureBroker(t)
	for _, login := range logins {
		t.Run("login "+login.name, func(t *testing.T) {
			user, topic := k.with("-b", login.addr).set(login.settings), "shop-"+login.name
			user.run(t, "coffee\n", "-P", "-t", topic)
			kcatSameLines(t, user.run(t, "", "-e", "-X", "auto.offset.reset=earliest", "-G", topic, topic), "coffee")
			user.requireRefusal(t, "Topic authorization failed", "-C", "-e", "-t", "private")
			user.set(login.wrong).requireRefusal(t, login.refusal, "-L")
		})
	}
}

// A kcat is that program with some arguments.
type kcat struct {
	path      string
	env, args []string
}

// installKcat returns the kcat on the PATH, or else unpacks Debian's, which needs no root.
func installKcat(t *testing.T) kcat {
	t.Helper()
	if path, err := exec.LookPath("kcat"); err == nil {
		return kcat{path: path}
	}
	if _, err := exec.LookPath("apt-get"); err != nil {
		t.Fatal("kcat is not on the PATH, and there is no apt-get to fetch it: install kcat")
	}
	dir := installed(t, "kcat", func(dir string) {
		// Lists of its own, since the machine's may be missing or stale.
		apt := t.TempDir()
		must(t, os.Mkdir(filepath.Join(apt, "partial"), 0o755))
		for _, args := range [][]string{{"update"}, {"download", "kcat", "librdkafka1", "libyajl2", "libsasl2-2"}} {
			cmd := procs.Command("apt-get", append([]string{"-qq", "-o", "Dir::State::Lists=" + apt, "-o", "Dir::Cache=" + apt}, args...)...)
			cmd.Dir = apt
			run(t, cmd)
		}
		packages, err := filepath.Glob(filepath.Join(apt, "*.deb"))
		must(t, err)
		for _, file := range packages {
			run(t, procs.Command("dpkg-deb", "--extract", file, dir))
		}
	})
	libraries, err := filepath.Glob(filepath.Join(dir, "usr", "lib", "*-linux-*"))
	must(t, err)
	return kcat{path: filepath.Join(dir, "usr", "bin", "kcat"), env: []string{"LD_LIBRARY_PATH=" + strings.Join(libraries, ":")}}
}

func (k kcat) with(args ...string) kcat {
	k.args = slices.Concat(k.args, args)
	return k
}

func (k kcat) set(settings []string) kcat {
	for _, setting := range settings {
		k = k.with("-X", setting)
	}
	return k
}

func (k kcat) command(args ...string) *exec.Cmd {
	// The user's own config file could name another cluster.
	cmd := procs.Command(k.path, slices.Concat([]string{"-F", os.DevNull, "-m", "60"}, k.args, args)...)
	cmd.Env = append(cmd.Env, k.env...)
	return cmd
}

// run requires success, and returns the standard output.
func (k kcat) run(t *testing.T, input string, args ...string) string {
	t.Helper()
	var out strings.Builder
	cmd := k.command(args...)
	cmd.Stdin, cmd.Stdout = strings.NewReader(input), &out
	p := procs.Background(t, fmt.Sprint("kcat ", args), cmd)
	if await(t, "kcat ends", p.Exited); !cmd.ProcessState.Success() {
		t.Fatalf("kcat %q fails", args)
	}
	return out.String()
}

// requireRefusal waits for an error, after which kcat may go on trying.
func (k kcat) requireRefusal(t *testing.T, why string, args ...string) {
	t.Helper()
	p := procs.Background(t, fmt.Sprint("kcat ", args), k.command(args...))
	await(t, "kcat is refused", func() bool { return p.Exited() || strings.Contains(p.Log(), why) })
	if p.Kill(); !strings.Contains(p.Log(), why) {
		t.Errorf("kcat %q does not report %q", args, why)
	}
}

// kcatSameLines compares two texts' lines in any order.
func kcatSameLines(t *testing.T, got, want string) {
	t.Helper()
	sorted := func(text string) []string {
		return slices.Sorted(strings.SplitSeq(strings.TrimSuffix(text, "\n"), "\n"))
	}
	if !slices.Equal(sorted(got), sorted(want)) {
		t.Errorf("got:\n%.1000s\nwant:\n%.1000s", got, want)
	}
}
