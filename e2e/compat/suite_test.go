//go:build compat

package compat

import (
	"flag"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/viewlog/viewlog/e2e/internal/apachekafka"
)

var suiteFilter = flag.String("suite-tests", "", "run only the top-level tests of a client's suite that match this `expression`")

// A suite is the tests that come with a Go client.
type suite struct {
	module string
	// version is the one whose tests were read for what they dial. go.mod must have the same.
	version  string
	packages []string
	// testMain, if any, is the source of a file that is added to the first package.
	testMain string
	// leftOut maps tests that would reach something other than the broker to what that is. They never run.
	leftOut map[string]string
	// notOffered maps tests that need what viewlog lacks to what that is. They must not pass.
	notOffered map[string]string
	// failsOnKafka maps tests that Kafka fails too to the cause. They must fail against both.
	failsOnKafka map[string]string
	// viewlog and kafka start a cluster for the test's duration, and return the suite's environment.
	viewlog, kafka func(t *testing.T) []string
}

// check runs the suite against viewlog, and asks Kafka about the tests that did not pass.
func (s suite) check(t *testing.T) {
	programs := s.build(t)
	ours, kafkas := verdicts{}, verdicts{}
	exceptions := slices.AppendSeq(slices.Collect(maps.Keys(s.notOffered)), maps.Keys(s.failsOnKafka))
	var retried []string
	if !t.Run("viewlog", func(t *testing.T) {
		env := s.viewlog(t)
		for _, top := range slices.Sorted(maps.Keys(programs)) {
			// An exception may panic, which would take the other subtests with it.
			apart := slices.DeleteFunc(slices.Clone(exceptions), func(name string) bool { return !strings.HasPrefix(name, top+"/") })
			ours.add(programs[top].runAll(t, env, top, apart))
			for _, name := range apart {
				alone, _ := programs[top].run(t, env, name, nil)
				ours[name] = alone[name]
			}
		}
		for _, name := range ours.leaves(failed) {
			if slices.Contains(exceptions, name) {
				continue
			}
			t.Logf("%s failed at its first try:\n%s", name, ours[name].output)
			if ours.add(programs[topTest(name)].runAlone(t, env, name)); ours[name].outcome == passed {
				retried = append(retried, name)
			}
		}
	}) {
		return
	}

	doubtful := slices.DeleteFunc(slices.Concat(ours.leaves(failed), ours.leaves(skipped)), func(name string) bool { return s.notOffered[name] != "" })
	if len(doubtful) > 0 && !t.Run("kafka", func(t *testing.T) {
		env := s.kafka(t)
		for _, name := range doubtful {
			kafkas.add(programs[topTest(name)].runAlone(t, env, name))
		}
	}) {
		return
	}

	var skippedByBoth int
	for _, name := range doubtful {
		switch our, kafka := ours[name], kafkas[name]; {
		case our.outcome == skipped && kafka.outcome == skipped:
			skippedByBoth++
		case our.outcome != failed || kafka.outcome != failed:
			t.Errorf("%s: %s against viewlog, but %s against Kafka:\n%s", name, our.outcome, kafka.outcome, our.output)
		case s.failsOnKafka[name] == "":
			t.Errorf("%s failed against both. If the cause is the same, name it in failsOnKafka.\nviewlog:\n%s\nKafka:\n%s", name, our.output, kafka.output)
		}
	}
	remark(t, "%s %s: %d tests and subtests pass, %d skip themselves against Kafka too, %d that dial something else are left out",
		s.module, s.version, len(ours.leaves(passed)), skippedByBoth, len(s.leftOut))
	for _, name := range retried {
		remark(t, "passed only when run again alone: %s", name)
	}
	checkExceptions(t, "not offered", s.notOffered, ours)
	checkExceptions(t, "fails against Kafka "+apachekafka.Version+" too", s.failsOnKafka, ours)
}

// checkExceptions reports the exceptions, and fails for those that are none any more.
func checkExceptions(t *testing.T, kind string, reasons map[string]string, ours verdicts) {
	t.Helper()
	for _, name := range slices.Sorted(maps.Keys(reasons)) {
		switch v, ran := ours[name]; {
		case !ran && *suiteFilter != "":
		case v.outcome == notRun:
			t.Errorf("the exception %s names no test", name)
		case v.outcome == passed:
			t.Errorf("%s passes now: remove its exception", name)
		default:
			remark(t, "%s: %s (%s)", kind, name, reasons[name])
		}
	}
}

func topTest(name string) string {
	top, _, _ := strings.Cut(name, "/")
	return top
}

type outcome int

// Of two runs the higher counts, so a skip never hides a failure.
const (
	notRun outcome = iota
	skipped
	failed
	passed
)

func (o outcome) String() string { return [...]string{"not run", "skipped", "failed", "passed"}[o] }

type verdict struct {
	outcome outcome
	output  string
}

// verdicts holds the best that each test and subtest has done, by its full name.
type verdicts map[string]verdict

func (all verdicts) add(more verdicts) {
	for name, v := range more {
		if v.outcome >= all[name].outcome {
			all[name] = v
		}
	}
}

// leaves returns the tests with an outcome, less those that share it with a subtest.
func (all verdicts) leaves(o outcome) []string {
	var names []string
	for name, v := range all {
		if v.outcome == o {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool {
		return slices.ContainsFunc(names, func(other string) bool { return strings.HasPrefix(other, name+"/") })
	})
}
