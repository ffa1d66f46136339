package main

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/viewlog/viewlog/consumergroup"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/internal/server"
	"github.com/viewlog/viewlog/txn"
)

// resolveSettings reads settings without starting anything. A non-empty file becomes VIEWLOG_CONFIG.
func resolveSettings(t *testing.T, args string, env map[string]string, file string) (server.Process, error) {
	path := filepath.Join(t.TempDir(), "broker.yaml")
	if err := os.WriteFile(path, []byte(file), 0o600); err != nil {
		t.Fatal(err)
	}
	s := newSettings()
	err := s.load(strings.Fields(args), func(name string) string {
		if name == "VIEWLOG_CONFIG" && file != "" {
			return path
		}
		return env[name]
	})
	if err != nil {
		return server.Process{}, err
	}
	p, err := s.process(func() (string, error) { return "viewlog-0.brokers.ns2", nil })
	p.Logger = nil
	return p, err
}

var defaultLimits = server.Limits{
	MaxRequestBytes: 100 << 20, MaxDecompressedBytes: 64 << 20, MaxConnections: 20_000, RequestMemoryBytes: 256 << 20, MaxReplicas: 100_000,
	MaxProducers: 10_000, CacheBytes: 16 << 20, HTTPMaxBodyBytes: 16 << 20, HTTPMaxRecords: 500_000, MaxIdempotencyKeys: 1_000_000,
	IdleTimeout: 10 * time.Minute, MaxUnauthenticatedBytes: 512 << 10,
}

var defaultSecurity = server.Security{AuthTimeout: 10 * time.Second}

var defaultUpkeep = server.Upkeep{
	SweepInterval: time.Second, LeaveBehindAfter: 10 * time.Minute, ScrubInterval: 24 * time.Hour,
	ScrubBytesPerSecond: 8 << 20, SnapshotBytesPerSecond: 64 << 20, CompactionKeys: 1_000_000, MetadataSegmentBytes: 4 << 20, ReturnPrimariesAfter: 30 * time.Second,
}

var defaultCoordinators = node.Coordinators{
	Partitions: 50,
	Groups: consumergroup.Options{
		MinSessionTimeout: 6 * time.Second, MaxSessionTimeout: 30 * time.Minute, JoinDelay: 100 * time.Millisecond,
		SessionTimeout: 45 * time.Second, HeartbeatInterval: time.Second, OffsetRetention: 168 * time.Hour, MaxMembers: 10_000,
	},
	Transactions: txn.Options{MaxTimeout: 15 * time.Minute, IDExpiry: 168 * time.Hour},
}

func TestStorageSettings(t *testing.T) {
	got, err := resolveSettings(t, "--sweep-interval 5s --leave-behind-after 1h --scrub-interval 168h --scrub-bytes-per-second 1MiB --snapshot-bytes-per-second 2MiB",
		map[string]string{"VIEWLOG_COMPACTION_KEYS": "7"}, "metadata-segment-bytes: 8KiB")
	want := server.Upkeep{
		SweepInterval: 5 * time.Second, LeaveBehindAfter: time.Hour, ScrubInterval: 168 * time.Hour,
		ScrubBytesPerSecond: 1 << 20, SnapshotBytesPerSecond: 2 << 20, CompactionKeys: 7, MetadataSegmentBytes: 8 << 10, ReturnPrimariesAfter: 30 * time.Second,
	}
	if err != nil || got.Upkeep != want {
		t.Errorf("got %+v, %v", got.Upkeep, err)
	}
	for text, want := range map[string]int64{"auto": 0, "off": -1, "1GiB": 1 << 30} {
		if got, err := resolveSettings(t, "", nil, "disk-reserve-bytes: "+text); err != nil || got.Store.ReserveBytes != want {
			t.Errorf("a reserve of %s gives %d, %v", text, got.Store.ReserveBytes, err)
		}
	}
	for args, want := range map[string]string{"--disk-reserve-bytes 0": "or auto or off", "--scrub-interval 7d": "168h", "--sweep-interval 0s": "1ms or more"} {
		if _, err := resolveSettings(t, args, nil, ""); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v, want %q", args, err, want)
		}
	}
}

func TestNoArgumentsMeanOneLocalBroker(t *testing.T) {
	got, err := resolveSettings(t, "", map[string]string{"VIEWLOG_PORT": "tcp://somewhere:1", "VIEWLOG_VERSION": "1.2"}, "")
	want := server.Process{Config: server.Config{
		ID: 1, DataDir: "./viewlog-data", Listeners: []server.Listener{{Name: "default", Addr: "127.0.0.1:9092"}}, HTTPListen: "127.0.0.1:8082",
		Peers: map[int32]string{}, AutoCreateTopics: true, Security: defaultSecurity, Limits: defaultLimits, Upkeep: defaultUpkeep, Coordinators: defaultCoordinators,
	}}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestFlagBeatsVariableBeatsFile(t *testing.T) {
	got, err := resolveSettings(t, "--rack flag --topic a:3 --topic b",
		map[string]string{"VIEWLOG_RACK": "env", "VIEWLOG_DATA_DIR": "env", "VIEWLOG_TOPIC": "env", "VIEWLOG_AUTO_CREATE_TOPICS": "false"}, `
id: hostname
rack: file
data-dir: file
topic: [file]
http-listen: off
max-request-bytes: 2MiB
listen: {inside: "h:1", outside: "h:2"}
advertise: [outside=example.com]
join:
peers:
  0: a:1
  1: b:1
`)
	want := server.Process{Topics: []server.Topic{{Name: "a", Partitions: 3, Replicas: -1}, {Name: "b", Partitions: -1, Replicas: -1}}, Config: server.Config{
		ID: 0, Rack: "flag", DataDir: "env", Peers: map[int32]string{0: "a:1", 1: "b:1"}, Security: defaultSecurity, Limits: defaultLimits, Upkeep: defaultUpkeep, Coordinators: defaultCoordinators,
		Listeners: []server.Listener{{Name: "inside", Addr: "h:1"}, {Name: "outside", Addr: "h:2", Advertise: "example.com"}},
	}}
	want.Limits.MaxRequestBytes = 2 << 20
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestMistakesInVariablesAndFilesNameTheirPlace(t *testing.T) {
	if _, err := resolveSettings(t, "", map[string]string{"VIEWLOG_RESTORED": "maybe"}, ""); err == nil || err.Error() != `VIEWLOG_RESTORED cannot be "maybe": want true or false` {
		t.Errorf("a bad variable gives %v", err)
	}
	for file, want := range map[string]string{
		"rack: a\ndata_dir: x":  `line 2: unknown key "data_dir": did you mean data-dir?`,
		"rack: a\nrack: b":      `line 2: key "rack" appears twice`,
		"rack: [a, b]":          "rack has a value of the wrong shape",
		"peers: {1: [a]}":       "peers has a value of the wrong shape",
		"dev: many":             `line 1: dev cannot be "many"`,
		"config: other.yaml":    "cannot be set in the file",
		"- a":                   "want lines of KEY: VALUE",
		"a: 1\n---\nb: 2":       "one YAML document",
		"```yaml\nrack: a\n```": "line 1: remove the Markdown fence",
		"id: 1\nrack:\u00a0a":   "line 2: it has a no-break or invisible space (U+00A0)",
		"rack: a\u200b":         "line 1: it has a no-break or invisible space (U+200B)",
		"rack: “a”":             "line 1: the value is in typographic quotes",
		"rack: [":               "yaml: line 1",
	} {
		if _, err := resolveSettings(t, "", nil, file); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %q", file, err, want)
		}
	}
	for _, empty := range []string{"# nothing\u00a0yet: “so”\n", "---\n"} {
		if _, err := resolveSettings(t, "", nil, empty); err != nil {
			t.Errorf("%q gives %v", empty, err)
		}
	}
}

func TestHostnameMustEndInANumber(t *testing.T) {
	if id, err := parseID("hostname", func() (string, error) { return "web2-a.zone1", nil }); err == nil {
		t.Errorf("got id %d", id)
	}
}

func TestEveryFlagIsDocumented(t *testing.T) {
	page, err := os.ReadFile("../../docs/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range newSettings().names() {
		if !strings.Contains(string(page), "`--"+name) {
			t.Errorf("docs/configuration.md does not mention --%s", name)
		}
	}
}
