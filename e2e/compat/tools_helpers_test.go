//go:build compat

package compat

import (
	"encoding/json"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/viewlog/viewlog/e2e/internal/procs"
)

// toolClasses has what each of Kafka's scripts runs, by its name without "kafka-" and ".sh".
var toolClasses = map[string]string{
	"acls":                "org.apache.kafka.tools.AclCommand",
	"broker-api-versions": "org.apache.kafka.tools.BrokerApiVersionsCommand",
	"cluster":             "org.apache.kafka.tools.ClusterTool",
	"configs":             "kafka.admin.ConfigCommand",
	"console-consumer":    "org.apache.kafka.tools.consumer.ConsoleConsumer",
	"console-producer":    "org.apache.kafka.tools.ConsoleProducer",
	"consumer-groups":     "org.apache.kafka.tools.consumer.group.ConsumerGroupCommand",
	"delete-records":      "org.apache.kafka.tools.DeleteRecordsCommand",
	"features":            "org.apache.kafka.tools.FeatureCommand",
	"get-offsets":         "org.apache.kafka.tools.GetOffsetShell",
	"groups":              "org.apache.kafka.tools.GroupsCommand",
	"leader-election":     "org.apache.kafka.tools.LeaderElectionCommand",
	"log-dirs":            "org.apache.kafka.tools.LogDirsCommand",
	"metadata-quorum":     "org.apache.kafka.tools.MetadataQuorumCommand",
	"reassign-partitions": "org.apache.kafka.tools.reassign.ReassignPartitionsCommand",
	"topics":              "org.apache.kafka.tools.TopicCommand",
	"transactions":        "org.apache.kafka.tools.TransactionsCommand",
}

// A toolbox is a JVM that runs Kafka's tools. A command is words parted by spaces. It gets the
// options that lead to the cluster in place of the word "@", or else after the tool's name.
type toolbox struct {
	*procs.Process
	options        []string
	calls, results *os.File
	decoder        *json.Decoder
	used           map[string]bool
}

type toolResult struct {
	Code   int
	Output string
}

func toolsStart(t *testing.T, options ...string) *toolbox {
	t.Helper()
	cmd := javaCompile(t, kafkaJars(t), "tools").command(t, "Tools")
	stdin, calls, err := os.Pipe()
	must(t, err)
	results, stdout, err := os.Pipe()
	must(t, err)
	t.Cleanup(func() { _, _ = calls.Close(), results.Close() })
	cmd.Stdin, cmd.Stdout = stdin, stdout
	jvm := procs.Background(t, "the tools' JVM", cmd)
	must(t, stdin.Close())
	must(t, stdout.Close())
	return &toolbox{jvm, options, calls, results, json.NewDecoder(results), map[string]bool{}}
}

// call returns the tool's output without empty lines, and with single spaces between its words.
func (b *toolbox) call(t testing.TB, command, input string) (result toolResult) {
	t.Helper()
	args := strings.Fields(command)
	tool, args := args[0], args[1:]
	b.used[tool] = true
	at := slices.Index(args, "@")
	args = slices.Replace(args, max(at, 0), at+1, b.options...)
	must(t, json.NewEncoder(b.calls).Encode(struct {
		Tool  string   `json:"tool"`
		Args  []string `json:"args"`
		Input string   `json:"input"`
	}{toolClasses[tool], args, input}))
	must(t, b.results.SetReadDeadline(time.Now().Add(2*procs.Patience)))
	must(t, b.decoder.Decode(&result))
	result.Output = toolsTidy(result.Output)
	return result
}

func toolsTidy(text string) string {
	var lines []string
	for line := range strings.Lines(text) {
		if words := strings.Fields(line); len(words) > 0 {
			lines = append(lines, strings.Join(words, " "))
		}
	}
	return strings.Join(lines, "\n")
}

// is says whether the tool has ended with this code and just these lines, in any order.
// In a wanted line "#" stands for a number and "…" for any text.
func (r toolResult) is(code int, want []string) bool {
	var lines []string
	if r.Output != "" {
		lines = strings.Split(r.Output, "\n")
	}
	for _, line := range want {
		pattern := regexp.MustCompile("^" + strings.NewReplacer("#", `\d+`, "…", ".*").Replace(regexp.QuoteMeta(line)) + "$")
		i := slices.IndexFunc(lines, pattern.MatchString)
		if i < 0 {
			return false
		}
		lines = slices.Delete(lines, i, i+1)
	}
	return r.Code == code && len(lines) == 0
}

func (r toolResult) require(t testing.TB, command string, want []string) {
	t.Helper()
	if !r.is(0, want) {
		t.Errorf("%s: exit code %d and\n%.3000s\nwant 0 and\n%s", command, r.Code, r.Output, strings.Join(want, "\n"))
	}
}

// does runs a command once, and requires its success and these lines.
func (b *toolbox) does(t testing.TB, command string, want ...string) {
	t.Helper()
	b.call(t, command, "").require(t, command, want)
}

// shows repeats a command that changes nothing until it prints these lines: brokers learn of a change one by one.
func (b *toolbox) shows(t testing.TB, command string, want ...string) {
	t.Helper()
	result := b.call(t, command, "")
	for deadline := time.Now().Add(procs.Patience); !result.is(0, want) && time.Now().Before(deadline); result = b.call(t, command, "") {
		time.Sleep(200 * time.Millisecond)
	}
	result.require(t, command, want)
}

// mentions requires an exit code, and these texts somewhere in the output.
func (b *toolbox) mentions(t testing.TB, command string, code int, texts ...string) string {
	t.Helper()
	result := b.call(t, command, "")
	if result.Code != code || slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(result.Output, text) }) {
		t.Errorf("%s: exit code %d and\n%.3000s\nwant %d and %q", command, result.Code, result.Output, code, texts)
	}
	return result.Output
}

// produce types lines into the console producer.
func (b *toolbox) produce(t testing.TB, options string, lines ...string) {
	t.Helper()
	command := "console-producer " + options
	b.call(t, command, strings.Join(lines, "\n")+"\n").require(t, command, nil)
}
