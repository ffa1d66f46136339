package vr_test

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/viewlog/viewlog/vr"
)

var update = flag.Bool("update", false, "rewrite the expected output in testdata/*.txt")

// indent marks a line of expected output.
const indent = "    "

// TestScenarios plays the scripts in testdata, whose README gives the language.
func TestScenarios(t *testing.T) {
	paths, err := filepath.Glob("testdata/*.txt")
	if err != nil || len(paths) == 0 {
		t.Fatalf("no scenarios: %v", err)
	}
	for _, path := range paths {
		t.Run(strings.TrimSuffix(filepath.Base(path), ".txt"), func(t *testing.T) { play(t, path) })
	}
}

func play(t *testing.T, path string) {
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	lines := strings.Split(strings.TrimRight(string(text), "\n"), "\n")
	s := script{&cluster{t: t}}
	var rewritten []string
	for i := 0; i < len(lines); {
		line, where := lines[i], fmt.Sprintf("%s:%d: %s", path, i+1, lines[i])
		var want, got []string
		for i++; i < len(lines) && strings.HasPrefix(lines[i], indent); i++ {
			want = append(want, lines[i])
		}
		if words := strings.Fields(line); len(words) > 0 && !strings.HasPrefix(line, "#") {
			s.context = where
			s.do(words[0], words[1:])
			for _, event := range s.events {
				got = append(got, indent+event)
			}
			s.events = nil
		}
		if !*update && !slices.Equal(got, want) {
			t.Fatalf("%s\ngot:\n%s\nwant:\n%s", where, strings.Join(got, "\n"), strings.Join(want, "\n"))
		}
		rewritten = append(append(rewritten, line), got...)
	}
	if *update {
		if err := os.WriteFile(path, []byte(strings.Join(rewritten, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}

// script gives a cluster the commands of a scenario.
type script struct{ *cluster }

func (s *script) do(command string, args []string) {
	switch command {
	case "start":
		s.start(args)
	case "run", "trace":
		s.tracing = command == "trace"
		s.run(s.duration(args))
		s.tracing = false
	case "until":
		f := s.filter(args)
		if !s.runUntil(time.Minute, func() bool { return len(s.wire) > 0 && f.matches(s.wire[0].Message) }) {
			s.fatalf("no such message is sent")
		}
	case "step":
		s.tracing = true
		s.step()
		s.tracing = false
	case "status":
		for _, b := range s.brokersOrAll(args) {
			s.eventf("%s", b.statusText())
		}
	case "idle":
		idle := slices.DeleteFunc(s.running(), func(b *broker) bool { return !b.replica.Idle() })
		s.eventf("idle: %v", idle)
	case "goal":
		var voters []int32
		for _, b := range s.brokersOrAll(args) {
			voters = append(voters, b.id)
		}
		s.move(voters...)
	case "any-learner":
		s.aim(vr.Goal{Voters: s.goal.Voters, AnyLearner: true})
	case "write":
		s.write(s.named(args[0]), args[1:])
	case "install":
		if b := s.named(args[0]); !b.install(s.named(args[1])) {
			s.eventf("%s refuses the snapshot", b)
		}
	case "hold", "lose", "deliver", "drop", "pass":
		s.steer(command, s.filter(args))
	case "cut", "mute", "split", "heal":
		s.rewire(command, args)
	default:
		for _, b := range s.brokersOrAll(args) {
			s.onBroker(command, b)
		}
	}
}

func (s *script) start(args []string) {
	founders := s.number(args[0])
	options := map[string]int{"brokers": founders, "window": 0}
	for _, arg := range args[1:] {
		key, value, _ := strings.Cut(arg, "=")
		if _, ok := options[key]; !ok {
			s.fatalf("unknown option %q", key)
		}
		options[key] = s.number(value)
	}
	s.cluster = newCluster(s.t, founders, options["brokers"], options["window"]*entrySize)
	s.wakeAll()
	s.run(time.Second)
}

func (s *script) write(b *broker, values []string) {
	for _, word := range values {
		value, count, many := strings.Cut(word, "*")
		n := 1
		if many {
			n = s.number(count)
		}
		for i := range n {
			if !b.write(value) {
				s.eventf("%s refuses %s", b, word)
				break
			}
			// Only the last of a run has a client, which keeps the output short.
			if i < n-1 {
				b.writes = b.writes[:len(b.writes)-1]
			}
		}
	}
}

func (s *script) steer(command string, f filter) {
	switch command {
	case "hold":
		s.holds = append(s.holds, f)
		return
	case "lose":
		s.loses = append(s.loses, f)
		return
	case "pass":
		lifted := func(rule filter) bool { return f == filter{} || rule == f }
		s.holds, s.loses = slices.DeleteFunc(s.holds, lifted), slices.DeleteFunc(s.loses, lifted)
		return
	}
	held := s.held
	s.held = nil
	for _, p := range held {
		if !f.matches(p.Message) {
			s.held = append(s.held, p)
		} else if command == "deliver" {
			s.deliver(p)
		}
	}
	if len(s.held) == len(held) {
		s.fatalf("no such message is held")
	}
}

func (s *script) rewire(command string, args []string) {
	switch command {
	case "cut":
		s.cut(s.named(args[0]).id, s.named(args[1]).id)
	case "mute":
		s.mute(s.filter(args).route)
	case "heal":
		clear(s.broken)
	case "split":
		clear(s.broken)
		side := s.brokersOrAll(args)
		for _, a := range side {
			for _, b := range s.brokers {
				if !slices.Contains(side, b) {
					s.cut(a.id, b.id)
				}
			}
		}
	}
	s.updateLinks()
}

func (s *script) onBroker(command string, b *broker) {
	switch command {
	case "read":
		if !b.read() {
			s.eventf("%s refuses a read", b)
		}
	case "why":
		s.eventf("%s: %s", b, b.replica.Obstacle())
	case "settled":
		s.eventf("%s has settled goal %d", b, b.replica.Status().Settled)
	case "progress":
		if !b.leading {
			s.fatalf("%s does not lead", b)
		}
		for _, p := range b.replica.AppendProgress(nil, s.now) {
			s.eventf("%s synced=%d reachable=%t in-sync=%t", memberText(p.Member), p.Synced, p.Reachable, p.InSync)
		}
	case "crash":
		s.crash(b)
	case "restart":
		s.restart(b, false)
	case "wipe":
		s.wipe(b)
	case "copy":
		b.copied = b.disk
	case "restore":
		b.disk = b.copied
		s.restart(b, true)
	case "trim":
		b.trim()
	case "slow":
		b.slow = true
	case "fast":
		b.slow, b.flags.Stalled = false, false
		s.wakeAll()
	case "sync":
		b.sync()
	case "sync-begin":
		b.beginSync()
	case "sync-end":
		b.endSync()
	case "stopping", "stalled", "full":
		b.flags = vr.Link{Stopping: command == "stopping", Stalled: command == "stalled", Full: command == "full"}
		b.slow = b.flags.Stalled
		s.wakeAll()
	default:
		s.fatalf("unknown command")
	}
}

func (s *script) number(word string) int {
	n, err := strconv.Atoi(word)
	if err != nil {
		s.fatalf("%v", err)
	}
	return n
}

func (s *script) duration(args []string) time.Duration {
	if len(args) == 0 {
		return 0
	}
	d, err := time.ParseDuration(args[0])
	if err != nil {
		s.fatalf("%v", err)
	}
	return d
}

func (s *script) named(word string) *broker {
	id := s.number(word)
	if id < 1 || id > len(s.brokers) {
		s.fatalf("there is no broker %d", id)
	}
	return s.broker(int32(id))
}

func (s *script) brokersOrAll(args []string) (brokers []*broker) {
	if len(args) == 0 {
		return s.brokers
	}
	for _, arg := range args {
		brokers = append(brokers, s.named(arg))
	}
	return brokers
}

// filter parses "1>2 Commit", in which any part may be left out.
func (s *script) filter(args []string) (f filter) {
	end := func(word string) int32 {
		if word == "" {
			return 0
		}
		return s.named(word).id
	}
	for _, arg := range args {
		if from, to, ok := strings.Cut(arg, ">"); ok {
			f.route = route{end(from), end(to)}
			continue
		}
		for f.kind = vr.StartViewChange; f.kind.String() != arg; f.kind++ {
			if f.kind == vr.Snapshot {
				s.fatalf("there is no message %q", arg)
			}
		}
	}
	return f
}
