package e2e

import (
	"fmt"
	"maps"
	"strings"
	"testing"
)

type logctlTopic struct {
	Configs    map[string]string
	Partitions []struct {
		Primary  *int32
		Start    int64 `json:"start_offset"`
		Stable   int64 `json:"stable_offset"`
		End      int64 `json:"end_offset"`
		Size     int64 `json:"size_bytes"`
		Error    string
		Replicas []struct {
			Broker int32
			State  string
			Lag    *int64
		}
	}
}

func (l logctl) describe(topic string) logctlTopic {
	l.t.Helper()
	return logctlJSON[logctlTopic](l.t, l.ok("topic describe --format json "+topic))
}

func TestLogctlManagesTopics(t *testing.T) {
	t.Parallel()
	l := logctlStart(t, 3)
	l.prints("topic list --format json", "[]\n")
	l.prints("topic create orders -p 2 -c retention.ms=1000 -c cleanup.policy=compact,delete", "created topic orders\n")
	l.start(nil, "topic create pair -r 2").exits(0, "two replicas tolerate no failure")
	l.fails("topic create orders", "TOPIC_ALREADY_EXISTS")
	l.fails("topic create big -r 4", "INVALID_REPLICATION_FACTOR")
	l.prints("topic list", "NAME    PARTITIONS  REPLICAS\norders  2           3\npair    1           2\n")
	l.prints("__complete topic describe or", "orders\n:4\n")

	l.prints("topic alter orders -p 3 -c max.message.bytes=5000 --unset retention.ms --format json", `{"topic":"orders","status":"altered"}`+"\n")
	// One half of a command is refused, so the other must not happen.
	l.fails("topic alter orders -p 2 -c max.message.bytes=6000", "INVALID_PARTITIONS")
	l.fails("topic alter orders -p 4 -c colour=red", "INVALID_CONFIG")
	l.await("the first broker shows the change", func() bool { return len(l.describe("orders").Partitions) == 3 })
	want := map[string]string{"max.message.bytes": "5000", "cleanup.policy": "compact,delete"}
	if got := l.describe("orders").Configs; !maps.Equal(got, want) {
		t.Errorf("the configs are %v, want %v", got, want)
	}

	l.ok("topic delete orders")
	l.fails("topic delete orders", `topic "orders" does not exist`)
	l.fails("topic describe nothing", `topic "nothing" does not exist`)
	l.fails("topic alter nothing -p 2", `topic "nothing" does not exist`)
}

func TestLogctlDescribesReplicas(t *testing.T) {
	t.Parallel()
	l := logctlStart(t, 3)
	l.CreateTopic("t", 1, 3)
	l.feed("a\nb\nc\n", "produce t")
	primary := l.Leader("t", 0)
	backup := primary%3 + 1
	l.ok("cluster health --exit-when-healthy")
	l.Crash(backup)

	p := l.describe("t").Partitions[0]
	if *p.Primary != primary || p.Start != 0 || p.Stable != 3 || p.End != 3 || p.Size == 0 || len(p.Replicas) != 3 {
		t.Errorf("the partition is described as %+v", p)
	}
	for _, r := range p.Replicas {
		if r.Broker == backup && (r.State != "silent" || r.Lag != nil) || r.Broker != backup && (r.State != "in-sync" || *r.Lag != 0) {
			t.Errorf("with broker %d down, a replica is described as %+v", backup, r)
		}
	}
	if text := l.ok("topic describe t"); !strings.Contains(text, fmt.Sprintf("%d:-(silent)", backup)) {
		t.Errorf("the table hides the silent replica:\n%s", text)
	}

	l.Crash(primary)
	if p := l.describe("t").Partitions[0]; p.Primary != nil || p.Error == "" {
		t.Errorf("without a majority, the partition is described as %+v", p)
	}
}

func TestLogctlHealth(t *testing.T) {
	t.Parallel()
	l := logctlStart(t, 3)
	l.CreateTopic("t", 3, 3)
	type report struct {
		Healthy    bool
		Partitions int
	}
	if h := logctlJSON[report](t, l.ok("cluster health --exit-when-healthy --format json")); h != (report{true, 3}) {
		t.Errorf("a healthy cluster is reported as %+v", h)
	}

	// The other brokers have had no time to notice.
	l.Wipe(3)
	if h := logctlJSON[report](t, l.fails("cluster health --format json", "broker 3 is down")); h.Healthy {
		t.Error("the report says healthy")
	}
	l.fails("cluster health --exit-when-healthy --max-wait 200ms", "not healthy")

	// Broker 3 answers clients again, but copies nothing.
	l.Isolate(3)
	l.Restart(3)
	l.fails("cluster health", "not healthy")

	waiting := l.start(nil, "cluster health --exit-when-healthy")
	l.Heal()
	waiting.exits(0, "")
	for _, p := range l.describe("t").Partitions {
		for _, r := range p.Replicas {
			if r.State != "in-sync" {
				t.Errorf("the cluster is called healthy with the replica %+v", r)
			}
		}
	}

	// Every broker is up, but one has only just lost its links.
	l.Isolate(2)
	l.fails("cluster health", "not healthy")
}

func TestLogctlHealthCoversABrokerWithoutReplicas(t *testing.T) {
	t.Parallel()
	l := logctlStart(t, 3)
	added := l.Add()
	l.ok("cluster health --exit-when-healthy")
	l.Crash(added)
	l.fails("cluster health", fmt.Sprintf("broker %d is down", added))
}
