package e2e

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/segmentio/kafka-go"
)

func TestLogctlCarriesKeysHeadersAndCodecs(t *testing.T) {
	t.Parallel()
	l := logctlStart(t, 1)
	for _, codec := range []string{"none", "gzip", "snappy", "lz4", "zstd"} {
		value := strings.Repeat("v", 500)
		l.feed(value, "produce "+codec+" -k key -H a=1 -H b=x=y -z "+codec)
		l.prints("consume "+codec+" -n 1 -f %k|%v|%h{%k:%v,}|%a{compression}", "key|"+value+"|a:1,b:x=y,|"+codec)
	}
	l.feed("id;n\n7;x\n", "produce rows --input csv --key-field id")
	l.feed(`{"id":"k"}`, "produce rows --input jsonl --key-field id")
	l.feed("a\tb\n", `produce rows --key-separator \t`)
	l.prints(`consume rows -o :end -f %k=%v\n`, `7={"id":"7","n":"x"}`+"\n"+`k={"id":"k"}`+"\na=b\n")

	report := l.start(strings.NewReader("\n\xff\n"), "produce odd --format json").exits(0, "created topic odd")
	if want := `{"topic":"odd","records":2,"bytes":1}` + "\n"; report != want {
		t.Errorf("the report is %q, want %q", report, want)
	}
	empty, binary, _ := strings.Cut(l.ok("consume odd -o :end --format json"), "\n")
	if !strings.HasSuffix(empty, `"key":null,"value":""}`) || !strings.HasSuffix(binary, `"value":null,"value_base64":"/w=="}`+"\n") {
		t.Errorf("the records are %s and %s", empty, binary)
	}
}

func TestLogctlPartitionsKeysWithMurmur2(t *testing.T) {
	t.Parallel()
	l := logctlStart(t, 1)
	l.CreateTopic("t", 5, 1)
	var input strings.Builder
	want := make([]string, 5)
	for i := range 50 {
		key := fmt.Sprint("key-", i)
		input.WriteString(key + ":\n")
		want[kafka.Murmur2Balancer{}.Balance(kafka.Message{Key: []byte(key)}, 0, 1, 2, 3, 4)] += key + "\n"
	}
	l.feed(input.String(), "produce t --key-separator :")
	for p, keys := range want {
		l.prints(fmt.Sprintf(`consume t -p %d -o :end -f %%k\n`, p), keys)
	}
}

func TestLogctlConsumesEveryFormOfOffset(t *testing.T) {
	t.Parallel()
	l := logctlStart(t, 1)
	l.CreateTopic("t", 2, 1)
	l.feed("a\nb\nc\n", "produce t -p 1")
	between := time.Now().UnixMilli() + 1
	l.await("the clock has moved on", func() bool { return time.Now().UnixMilli() > between })
	l.feed("d\ne\n", "produce t -p 1")

	for flags, want := range map[string]string{
		"-n 2": "ab", "-o 3 -n 1": "d", "-o -2 -n 2": "de", "-o :end": "abcde", "-o :end -n 4": "abcd", "-o :end --read-committed": "abcde",
		"-o 1:3": "bc", "-o 3:99": "de", "-o -99:-3": "ab", "-o end:end": "", "-o 5:end": "", "-o :end -p 0": "", "-o :end -p 0,1": "abcde",
		fmt.Sprintf("-o @%d:end", between): "de", fmt.Sprintf("-o :@%d", between): "abc",
		"-o @-1h:end": "abcde", "-o @2999-01-01:end": "",
	} {
		l.prints("consume t -f %v "+flags, want)
	}
	l.fails("consume t -o 6", "offset 6 is past the end")
	l.fails("consume t -p 2", "has no partition 2")
	l.fails("produce t -p 2", "has no partition 2")
	l.fails("consume nothing", "does not exist")

	// It cannot be seen when the follower has found the end, so records come until it has one.
	follower := l.start(nil, "consume t -o end -n 1")
	l.await("the follower exits", func() bool {
		l.feed("new\n", "produce t")
		return len(follower.code) > 0
	})
	if got := follower.exits(0, ""); got != "new\n" {
		t.Errorf("from the end, it prints %q", got)
	}
}

func TestLogctlFollowsNewPartitionsUntilTheTopicIsDeleted(t *testing.T) {
	t.Parallel()
	l := logctlStart(t, 1)
	l.feed("a\n", "produce t")
	follower := l.start(nil, "consume t")
	l.await("the follower has begun", func() bool { return follower.stdout.String() == "a\n" })
	l.ok("topic alter t -p 2")
	l.feed("b\n", "produce t -p 1")
	l.await("it reads the new partition", func() bool { return follower.stdout.String() == "a\nb\n" })
	l.ok("topic delete t")
	follower.exits(1, `topic "t" was deleted`)
}

func TestLogctlStopsAtABadLineAndSaysWhatIsStored(t *testing.T) {
	t.Parallel()
	l := logctlStart(t, 1)
	good, bad := filepath.Join(t.TempDir(), "good.jsonl"), filepath.Join(t.TempDir(), "bad.jsonl")
	for name, text := range map[string]string{good: "1\n2\n", bad: "3\n{oops\n4\n"} {
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	l.start(nil, "produce t", good, good+".missing").exits(1, good+".missing: ")
	l.prints("topic list --format json", "[]\n")

	run := l.start(nil, "produce t --input jsonl", good, bad, good)
	run.exits(1, bad+", line 2: not a whole JSON value")
	if said := run.stderr.String(); !strings.HasSuffix(said, "; 3 records stored\n") {
		t.Errorf("it says %q", said)
	}
	l.prints("consume t -o :end", "1\n2\n3\n")

	l.ok("topic create keyed -c cleanup.policy=compact")
	l.start(strings.NewReader("no key\n"), "produce keyed").exits(1, "standard input, line 1: INVALID_RECORD")
}

func TestLogctlAdvisesALimitThatFitsALongLine(t *testing.T) {
	t.Parallel()
	l := logctlStart(t, 1)
	long := strings.Repeat("x", 5<<20) + "\n"
	run := l.start(strings.NewReader("a\n"+long+"b\n"), "produce t -H h=v")
	run.exits(1, "standard input, line 2: a record of 5242880 bytes does not fit")
	l.prints("consume t -o :end", "a\n")

	_, advice, _ := strings.Cut(run.stderr.String(), "'logctl ")
	advice, _, _ = strings.Cut(advice, "'")
	l.ok(advice)
	l.feed(long+"b\n", "produce t -H h=v")
	l.prints("consume t -o :end", "a\n"+long+"b\n")
}

func TestLogctlStreamsThroughAFailoverAndGivesUpWithoutAMajority(t *testing.T) {
	t.Parallel()
	l := logctlStart(t, 3)
	l.CreateTopic("t", 1, 3)
	stdin, typist := io.Pipe()
	defer func() { _ = typist.Close() }()
	producer, follower := l.start(stdin, "produce t --timeout 4s"), l.start(nil, "consume t --timeout 4s")
	send := func(line string) {
		if _, err := io.WriteString(typist, line); err != nil {
			t.Fatal(err)
		}
	}

	send("a\n")
	l.await("the first line arrives", func() bool { return follower.stdout.String() == "a\n" })
	l.Crash(l.Leader("t", 0))
	send("b\n")
	l.await("the second line arrives", func() bool { return follower.stdout.String() == "a\nb\n" })

	for _, id := range l.IDs() {
		l.Crash(id)
	}
	send("c\n")
	producer.exits(1, "more may or may not be")
	follower.exits(1, "no broker answers")
}
