package e2e

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/viewlog/viewlog/internal/cli"
)

type logctlGroup struct {
	State, Protocol, Assignor string
	Coordinator               int32
	Lag                       int64
	Members                   []struct {
		ClientID   string `json:"client_id"`
		Assignment []struct{ Partitions []int32 }
	}
	Partitions []struct {
		Committed  *int64   `json:"committed_offset"`
		Lag        *int64   `json:"lag"`
		LagSeconds *float64 `json:"lag_seconds"`
	}
}

// group gives the zero value for a group that does not exist.
func (l logctl) group(name string) logctlGroup {
	r := l.start(nil, "group describe --format json", name)
	if <-r.code != 0 {
		return logctlGroup{}
	}
	return logctlJSON[logctlGroup](l.t, r.stdout.String())
}

// awaitMembers waits until so many members all have partitions.
func (l logctl) awaitMembers(group string, members int) (g logctlGroup) {
	l.t.Helper()
	l.await(fmt.Sprintf("group %s has %d members with partitions", group, members), func() bool {
		g = l.group(group)
		for _, m := range g.Members {
			if len(m.Assignment) == 0 {
				return false
			}
		}
		return g.State == "Stable" && len(g.Members) == members
	})
	return g
}

func (l logctl) client(opts ...kgo.Opt) *kgo.Client {
	l.t.Helper()
	client, err := kgo.NewClient(append(opts, kgo.SeedBrokers(l.Addrs()...), kgo.MetadataMinAge(50*time.Millisecond))...)
	if err != nil {
		l.t.Fatal(err)
	}
	l.t.Cleanup(client.Close)
	return client
}

func logctlNumbers(from, to int) string {
	var text strings.Builder
	for n := from; n < to; n++ {
		fmt.Fprintln(&text, n)
	}
	return text.String()
}

func TestLogctlGroupGoesOnAfterWhatItPrinted(t *testing.T) {
	t.Parallel()
	l := logctlStart(t, 1)
	l.CreateTopic("resume", 1, 1)
	l.feed(logctlNumbers(0, 10), "produce resume")
	l.prints("consume resume -g resume -n 3", logctlNumbers(0, 3))
	l.prints("consume resume -g resume -o 8:5000 -n 1", "3\n")
	l.prints("consume resume -g resume -o :6", "4\n5\n")
	l.prints("consume resume -g resume -o :end", logctlNumbers(6, 10))
	l.prints("consume resume -g resume -o :end", "")

	l.prints("consume resume -g late -o end:end", "")
	l.feed("10\n", "produce resume")
	l.prints("consume resume -g late -o end:end", "10\n")

	follower := l.start(nil, "consume resume -g resume")
	l.feed("11\n", "produce resume")
	l.await("both records are printed", func() bool { return follower.stdout.String() == "10\n11\n" })
	follower.interrupt()
	follower.exits(0, "")
	if g := l.group("resume"); g.State != "Empty" || *g.Partitions[0].Committed != 12 {
		t.Errorf("after an interrupt the group is %s", l.ok("group describe resume"))
	}

	l.ok("group seek resume --to start --execute")
	l.ok("topic trim resume --before 11 --execute")
	if g := l.group("resume"); g.Lag != 1 {
		t.Errorf("with one record left the lag is %d", g.Lag)
	}
	if got := l.start(nil, "consume resume -g resume -o :end").exits(0, "offsets 0 to 10 of partition 0 were deleted"); got != "11\n" {
		t.Errorf("after a trim it prints %q", got)
	}
}

// A closingPipe takes so many bytes, and is then closed.
type closingPipe struct {
	taken strings.Builder
	room  int
}

func (p *closingPipe) Write(b []byte) (int, error) {
	n := min(len(b), p.room-p.taken.Len())
	if p.taken.Write(b[:n]); n < len(b) {
		return n, syscall.EPIPE
	}
	return n, nil
}

func TestLogctlGroupCommitsNothingThatAClosedPipeRefused(t *testing.T) {
	t.Parallel()
	l := logctlStart(t, 1)
	l.CreateTopic("pipe", 1, 1)
	l.feed(logctlNumbers(0, 5000), "produce pipe")
	pipe, stderr := &closingPipe{room: 10_000}, new(strings.Builder)
	env := cli.Env{Stdout: pipe, Stderr: stderr, Getenv: func(name string) string { return map[string]string{"VIEWLOG_BROKERS": l.Addrs()[0]}[name] }}
	if code := cli.Run(t.Context(), strings.Fields("consume pipe -g pipe"), env); code != 1 || !strings.Contains(stderr.String(), "the output was closed") {
		t.Fatalf("it exits with %d and says %q", code, stderr)
	}
	g, written := l.group("pipe"), strings.Count(pipe.taken.String(), "\n")
	committed := int(*g.Partitions[0].Committed)
	if g.State != "Empty" || committed == 0 || committed > written {
		t.Fatalf("after %d lines the group is %s at offset %d", written, g.State, committed)
	}
	l.prints("consume pipe -g pipe -o :end", logctlNumbers(committed, 5000))
}

func TestLogctlMembersShareATopicWithoutRepeats(t *testing.T) {
	t.Parallel()
	l := logctlStart(t, 1)
	l.CreateTopic("shared", 2, 1)
	sent := 0
	var members []*logctlRun
	printed := func() (lines []string) {
		for _, m := range members {
			lines = append(lines, strings.Fields(m.stdout.String())...)
		}
		return lines
	}
	send := func() {
		for p := range 2 {
			l.feed(logctlNumbers(sent, sent+10), fmt.Sprint("produce shared -p ", p))
			sent += 10
		}
		l.await("all is printed", func() bool { return len(printed()) >= sent })
	}
	for n := 1; n <= 2; n++ {
		members = append(members, l.start(nil, "consume shared -g shared"))
		l.awaitMembers("shared", n)
		send()
	}
	l.fails("group seek shared --to start --execute", "stop its consumers")
	l.fails("group delete shared", "stop its consumers")
	l.start(strings.NewReader("shared,shared,0,0"), "group import -").exits(1, "stop its consumers")
	members[0].interrupt()
	members[0].exits(0, "")
	send()
	members[1].interrupt()
	members[1].exits(0, "")

	got, want := slices.Sorted(slices.Values(printed())), slices.Sorted(strings.FieldsSeq(logctlNumbers(0, sent)))
	if second := strings.Fields(members[1].stdout.String()); !slices.Equal(got, want) || len(second) != 30 {
		t.Errorf("the members print %q, the second of them %q", got, second)
	}
}

func TestLogctlJoinsTheGroupsOfOtherClientsAndFindsNewPartitions(t *testing.T) {
	t.Parallel()
	for name, opts := range map[string][]kgo.Opt{"cooperative": nil, "server-side": {kgo.ServerSideBalancer()}} {
		t.Run(name, func(t *testing.T) {
			l := logctlStart(t, 1)
			l.CreateTopic("t", 2, 1)
			other := l.client(append(opts, kgo.ConsumerGroup("g"), kgo.ConsumeTopics("t"), kgo.DisableAutoCommit(), kgo.HeartbeatInterval(100*time.Millisecond))...)
			l.awaitMembers("g", 1)
			member := l.start(nil, "consume t -g g -n 3")
			l.awaitMembers("g", 2)
			other.Close()
			l.ok("topic alter t -p 3")
			for p := range 3 {
				l.feed(fmt.Sprintln(p), fmt.Sprint("produce t -p ", p))
			}
			if got := slices.Sorted(strings.FieldsSeq(member.exits(0, ""))); !slices.Equal(got, []string{"0", "1", "2"}) {
				t.Errorf("it prints %q", got)
			}
			l.prints("group export g", "group,topic,partition,offset\ng,t,0,1\ng,t,1,1\ng,t,2,1\n")
		})
	}
}

func TestLogctlSaysWhyItCannotJoinAGroup(t *testing.T) {
	t.Parallel()
	l := logctlStart(t, 1)
	l.CreateTopic("t", 1, 1)
	l.client(kgo.ConsumerGroup("g"), kgo.ConsumeTopics("t"), kgo.GroupProtocol("connect"))
	l.await("the group is stable", func() bool { return l.group("g").State == "Stable" })
	l.fails("consume t -g g", `cannot join group "g": INCONSISTENT_GROUP_PROTOCOL`)
	if list := l.ok("group list"); !strings.Contains(list, "classic (connect)") {
		t.Errorf("the list is\n%s", list)
	}
}

func TestLogctlDescribesGroupsOfBothProtocols(t *testing.T) {
	t.Parallel()
	l := logctlStart(t, 1)
	l.CreateTopic("lagging", 2, 1)
	producer := l.client(kgo.DefaultProduceTopic("lagging"), kgo.RecordPartitioner(kgo.ManualPartitioner()))
	for _, age := range []time.Duration{100 * time.Hour, 10 * time.Hour, time.Hour} {
		if err := producer.ProduceSync(t.Context(), &kgo.Record{Timestamp: time.Now().Add(-age)}).FirstErr(); err != nil {
			t.Fatal(err)
		}
	}
	for protocol, opts := range map[string][]kgo.Opt{"classic": nil, "consumer": {kgo.ServerSideBalancer()}} {
		name := protocol + "\x1b[2J"
		var offsets kadm.Offsets
		offsets.AddOffset("lagging", 0, 1, -1)
		offsets.AddOffset("lagging", 1, 99, -1)
		if err := kadm.NewClient(producer).CommitAllOffsets(t.Context(), name, offsets); err != nil {
			t.Fatal(err)
		}
		l.client(append(opts, kgo.ConsumerGroup(name), kgo.ConsumeTopics("lagging"), kgo.DisableAutoCommit(), kgo.ClientID("app"))...)
		g := l.awaitMembers(name, 1)
		text := l.start(nil, "group describe", name).exits(0, "") + l.ok("group list")
		if g.Protocol != protocol || g.Assignor == "" || g.Members[0].ClientID != "app" || !strings.Contains(text, "lagging:0,1") || strings.Contains(text, "\x1b") {
			t.Errorf("the %s group is shown as %q", protocol, text)
		}
		behind, ahead := g.Partitions[0], g.Partitions[1]
		if g.Lag != 2 || *behind.Lag != 2 || int(*behind.LagSeconds/3600) != 10 || *ahead.Lag != 0 || *ahead.LagSeconds != 0 {
			t.Errorf("the lag of the %s group is wrong:\n%s", protocol, text)
		}
		if want := fmt.Sprintf(`\u001b[2J","state":"Stable","protocol":%q`, protocol); !strings.Contains(l.ok("group list --format json"), want) {
			t.Errorf("the list lacks %s", want)
		}
	}
	l.fails("group describe absent", `group "absent" does not exist`)
}

func TestLogctlSeeksExportsAndImportsOffsets(t *testing.T) {
	t.Parallel()
	l := logctlStart(t, 1)
	l.CreateTopic("moved", 2, 1)
	l.feed(logctlNumbers(0, 10), "produce moved -p 0")
	l.feed(logctlNumbers(0, 3), "produce moved -p 1")
	at := func(group string, first, second int) {
		t.Helper()
		l.prints("group export "+group, fmt.Sprintf("group,topic,partition,offset\n%s,moved,0,%d\n%[1]s,moved,1,%[3]d\n", group, first, second))
	}

	l.fails("group seek seeker --to end", "has no offsets")
	l.start(nil, "group seek seeker --to end --topic moved").exits(0, "preview")
	l.fails("group export seeker", "does not exist")
	l.ok("group seek seeker --to 5 --topic moved --execute")
	at("seeker", 5, 3)
	l.ok("group seek seeker --to -1 --topic moved:1 --execute")
	at("seeker", 5, 2)
	l.fails("group seek seeker --to 11 --execute", "past the end")
	l.fails("group seek seeker --to 0 --topic moved:2 --execute", "has no partition 2")

	exports := []string{l.ok("group export seeker"), l.ok("group export seeker --format json")}
	for _, export := range exports {
		l.ok("group seek seeker --to @-1h --execute")
		l.feed(export, "group import - --dry-run")
		at("seeker", 0, 0)
		l.feed(export, "group import -")
		at("seeker", 5, 2)
	}
	l.feed("moved,0,7\nmoved,1,1\n", "group import - --group seeker-copy")
	for last, says := range map[string]string{"moved,1,4": "line 2: offset 4 is past the end", "moved,2,0": "line 2: topic", "absent,0,0": "does not exist"} {
		l.start(strings.NewReader("moved,0,0\n"+last), "group import - -g seeker-copy").exits(1, says)
	}
	at("seeker-copy", 7, 1)
	offsets, err := kadm.NewClient(l.client()).FetchOffsets(t.Context(), "seeker-copy")
	if o := offsets["moved"][0]; err != nil || o.At != 7 || o.LeaderEpoch != -1 {
		t.Errorf("the imported offset is %+v, with %v", o, err)
	}

	l.prints("__complete group describe seeker", "seeker\nseeker-copy\n:4\n")
	l.prints("__complete consume moved -g seeker-", "seeker-copy\n:4\n")
	l.prints("group delete seeker", "deleted group seeker\n")
	l.fails("group delete seeker", "does not exist")
}

func TestLogctlGroupOutlivesItsCoordinator(t *testing.T) {
	t.Parallel()
	l := logctlStart(t, 3)
	l.CreateTopic("t", 1, 3)
	l.feed("a\n", "produce t")
	member := l.start(nil, "consume t -g g -n 2")
	l.await("the record is printed", func() bool { return member.stdout.String() == "a\n" })

	l.prints("topic list --format json", `[{"name":"t","partitions":1,"replicas":3}]`+"\n")
	if list := l.ok("topic list --internal"); !strings.Contains(list, "__consumer_offsets") {
		t.Errorf("the internal topics are missing from %q", list)
	}
	if health := l.ok("cluster health --exit-when-healthy"); !strings.Contains(health, "1 partition of 1 topic, and") {
		t.Errorf("the internal topics are not counted apart:\n%s", health)
	}

	l.fails("topic delete __consumer_offsets", "is internal")
	l.start(strings.NewReader("x\n"), "produce __consumer_offsets").exits(1, "is internal")

	l.Crash(l.group("g").Coordinator)
	l.feed("b\nc\n", "produce t")
	if got := member.exits(0, ""); got != "a\nb\n" {
		t.Errorf("the member prints %q", got)
	}
	l.prints("group export g", "group,topic,partition,offset\ng,t,0,2\n")
	if list := l.ok("group list --format json"); !strings.Contains(list, `"name":"g","state":"Empty"`) {
		t.Errorf("the list is %s", list)
	}

	member = l.start(nil, "consume t -g g --timeout 1s")
	l.await("the record is printed", func() bool { return member.stdout.String() == "c\n" })
	for _, id := range l.IDs() {
		l.Crash(id)
	}
	member.exits(1, "logctl: ")
}
