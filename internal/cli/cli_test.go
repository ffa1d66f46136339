package cli

import (
	"net"
	"strings"
	"testing"
)

// runAgainstSilence runs a command line against a port that takes connections and never answers.
func runAgainstSilence(t *testing.T, line string) (code int, stdout, stderr string) {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = l.Close() }()
	var out, errs strings.Builder
	env := Env{Stdin: strings.NewReader("a\n"), Stdout: &out, Stderr: &errs, Getenv: func(name string) string {
		return map[string]string{"VIEWLOG_BROKERS": l.Addr().String()}[name]
	}}
	code = Run(t.Context(), strings.Fields(line), env)
	return code, out.String(), errs.String()
}

func TestWrongUsageExitsWith2(t *testing.T) {
	for line, want := range map[string]string{
		"":                                                         "missing command",
		"topic craete t":                                           "did you mean create?",
		"topic create":                                             "missing the topic's name",
		"topic delete a b":                                         `unexpected argument "b"`,
		"topic create t -p 0":                                      "--partitions must be 1 or more",
		"topic create t -r 70000":                                  "out of range",
		"topic create t -c retention.ms":                           "not KEY=VALUE",
		"topic alter t":                                            "nothing to change",
		"topic list --format xml":                                  "want text or json",
		"topic list --bootstrap-server a:b":                        "not HOST:PORT",
		"topic list --timeout 0":                                   "above zero",
		"produce t -z brotli":                                      "want none, gzip, snappy, lz4 or zstd",
		"produce t -k a --key-separator :":                         "only one of",
		"produce t --key-field id":                                 "needs --input jsonl or --input csv",
		"produce t --input csv --delimiter x,":                     "one character",
		"consume t -g group -p 0":                                  "only one of --group and --partition",
		"consume t --group=":                                       "--group cannot be empty",
		"group describe":                                           "missing the group's name",
		"group seek g":                                             "missing --to",
		"group seek g --to soon":                                   "--to cannot be",
		"group seek g --to end --topic t:x":                        "not NAME or NAME:PARTITION",
		"group import":                                             "missing the file",
		"txn describe":                                             "missing the transactional id",
		"bench produce --record-size 1M":                           "want a size",
		"bench produce --in-flight 6":                              "from 1 to 5",
		"bench catch-up":                                           "missing --topic",
		"txn find-hanging -p 0":                                    "--partition needs --topic",
		"txn abort":                                                "missing a transactional id",
		"txn abort --topic t -p 0":                                 "missing a transactional id",
		"txn abort id --offset 3":                                  "give either",
		"consume t -o yesterday":                                   "--offset cannot be",
		"consume t -n 0":                                           "--count must be 1 or more",
		"consume t -p -1":                                          "--partition must be 0 or more",
		"consume t -f %q":                                          "--template",
		"consume t -f json":                                        "--format json",
		"partition move --to 1,2":                                  "need a topic",
		"partition move t --to 1,1":                                "names a broker twice",
		"partition move t --to 1 --off 2":                          "give either",
		"partition move --cancel --off 2":                          "goes with none",
		"partition list -p 0":                                      "needs a topic",
		"partition recover a b":                                    `unexpected argument "b"`,
		"cluster balance --max-moves 0":                            "1 or more",
		"topic alter t -r 0":                                       "--replicas must be 1 or more",
		"broker drain":                                             "missing the broker's id",
		"broker can-stop one":                                      "not a broker's id",
		"topic list --user ada":                                    "missing a password",
		"topic list --password=hunter2":                            "unknown flag: --password\n",
		"topic list --mechanism plain":                             "need --user",
		"topic list --ca-cert missing.pem":                         "--ca-cert: cannot read",
		"topic list --client-key k":                                "needs --client-cert",
		"user create ada hunter2":                                  "want only the user's name",
		"user create ada --iterations 1":                           "from 4096",
		"acl add --topic t --producer":                             "missing --principal",
		"acl add --principal a --producer":                         "missing --topic",
		"acl add --principal a --topic t":                          "missing --operation",
		"acl add --principal user:a --topic t":                     "write User:a",
		"acl add --principal a --consumer --topic t*":              "--topic t --prefixed",
		"acl add --principal a --consumer --topic a,b":             "would match nothing",
		"acl add --principal a --operation write --group g":        "means nothing for --group",
		"acl add --principal a --producer --topic t --group g":     "no part of that shortcut",
		"acl add --principal a --cluster --operation all --host h": "not an IP address",
		"acl remove --principal a --all --topic t":                 "nothing else",
		"quota set --produce 1MiB":                                 "missing --for-user",
		"quota set --for-user a --fetch 0":                         "above zero",
		"quota unset --for-user a --default-user":                  "not both",
		"cert client ../a":                                         "cannot name",
		"cert client CA":                                           "cannot name",
		"cert broker a a.example:9092":                             "leave out any port",
		"cluster health --max-wait 1s":                             "needs --exit-when-healthy",
	} {
		if code, stdout, stderr := runAgainstSilence(t, line); code != exitUsage || stdout != "" || !strings.Contains(stderr, want) {
			t.Errorf("%q exits with %d, prints %q and says %q; want 2 and %q", line, code, stdout, stderr, want)
		}
	}
}

func TestNoCommandHangsOnASilentBroker(t *testing.T) {
	for _, line := range []string{
		"topic create t", "topic list", "topic describe t", "topic alter t -p 2", "topic delete t",
		"produce t", "consume t", "cluster health", "cluster health --exit-when-healthy",
		"consume t -g g", "group list", "group describe g", "group delete g", "group seek g --to end", "group export g",
		"partition list", "partition move --off 1 --execute", "partition recover", "topic alter t -r 3", "cluster balance", "cluster doctor",
		"broker list", "broker can-stop 1", "broker drain 1", "broker undrain 1", "broker decommission 1 --execute",
		"user list", "user create u", "user delete u", "acl list", "acl remove --principal u --all", "quota list", "topic list --tls",
		"txn list", "bench produce", "txn describe id", "txn find-hanging", "txn abort id", "txn abort --topic t -p 0 --offset 0",
	} {
		if code, stdout, stderr := runAgainstSilence(t, line+" --timeout 50ms"); code != exitFailure || stdout != "" || !strings.Contains(stderr, "no answer in time") {
			t.Errorf("%q exits with %d, prints %q and says %q", line, code, stdout, stderr)
		}
	}
}

func TestTablesEscapeWhatATerminalWouldObey(t *testing.T) {
	var out strings.Builder
	d := &topicDescription{Name: "a\x1b[2J\tb\n", ID: "é\u009b\u202e\xff"}
	if err := report(&app{Env: Env{Stdout: &out}}, d, d.print); err != nil {
		t.Fatal(err)
	}
	if want := `Topic  a\x1b[2J\tb\n` + "\n" + `ID     é\u009b\u202e\xff` + "\n"; !strings.HasPrefix(out.String(), want) {
		t.Errorf("got %q, want it to begin with %q", out.String(), want)
	}
}

func TestABrokerThatHangsUpMayNotBeReady(t *testing.T) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = l.Close() }()
	go func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			_ = conn.Close()
		}
	}()
	var out strings.Builder
	env := Env{Stdout: &out, Stderr: &out, Getenv: func(string) string { return "" }}
	if code := Run(t.Context(), []string{"topic", "list", "-b", l.Addr().String()}, env); code != 1 || !strings.Contains(out.String(), "or is not ready: see its log") {
		t.Errorf("exit code %d: %s", code, &out)
	}
}
