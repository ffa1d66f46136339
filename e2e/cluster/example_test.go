package cluster_test

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/viewlog/viewlog/e2e/cluster"
)

// shout is the pipeline under test. It copies one record from "words" to "shouts",
// in capitals and exactly once, and calls beforeCommit at the worst moment for a crash.
func shout(ctx context.Context, s *kgo.GroupTransactSession, beforeCommit func()) error {
	fetches := s.PollRecords(ctx, 1)
	if err := fetches.Err(); err != nil {
		return err
	}
	if err := s.Begin(); err != nil {
		return err
	}
	for _, in := range fetches.Records() {
		out := &kgo.Record{Topic: "shouts", Value: []byte(strings.ToUpper(string(in.Value)))}
		if err := s.ProduceSync(ctx, out).FirstErr(); err != nil {
			return err
		}
	}
	beforeCommit()
	_, err := s.End(ctx, kgo.TryCommit)
	return err
}

func pipelineSurvivesACrash(t *testing.T) {
	c := cluster.Start(t, cluster.Options{Brokers: 3})
	c.CreateTopic("words", 1, 3)
	c.CreateTopic("shouts", 1, 3, "retention.ms=-1")
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	common := []kgo.Opt{kgo.SeedBrokers(c.Addrs()...), kgo.MetadataMinAge(50 * time.Millisecond), kgo.FetchIsolationLevel(kgo.ReadCommitted())}
	startWorker := func(host *cluster.Host) *kgo.GroupTransactSession {
		s, err := kgo.NewGroupTransactSession(append(common, kgo.Dialer(host.Dial), kgo.TransactionalID("shouter"),
			kgo.ConsumerGroup("shouters"), kgo.InstanceID("shouter"), kgo.ConsumeTopics("words"))...)
		must(err)
		t.Cleanup(s.Close)
		return s
	}

	client, err := kgo.NewClient(append(common, kgo.DefaultProduceTopic("words"), kgo.ConsumeTopics("shouts"))...)
	must(err)
	defer client.Close()
	must(client.ProduceSync(ctx, kgo.StringRecord("one"), kgo.StringRecord("two"), kgo.StringRecord("three")).FirstErr())

	// The first worker commits ONE. It dies with TWO written, and so does its coordinator.
	host := c.NewHost()
	first := startWorker(host)
	must(shout(ctx, first, func() {}))
	doomed, stop := context.WithCancel(ctx)
	defer stop()
	if shout(doomed, first, func() { host.Kill(); stop() }) == nil {
		t.Fatal("a killed worker committed")
	}
	c.Crash(c.TransactionCoordinator("shouter"))

	second := startWorker(c.NewHost())
	must(shout(ctx, second, func() {}))
	must(shout(ctx, second, func() {}))

	var got []string
	for len(got) < 3 {
		fetches := client.PollFetches(ctx)
		must(ctx.Err())
		fetches.EachRecord(func(r *kgo.Record) { got = append(got, string(r.Value)) })
	}
	if want := []string{"ONE", "TWO", "THREE"}; !slices.Equal(got, want) {
		t.Fatalf("read %q, want %q", got, want)
	}
}

// An exactly-once pipeline is tested through the loss of its worker and its coordinator.
func Example() {
	// An example has no *testing.T to give. In a test file, name this function TestSomething.
	_ = pipelineSurvivesACrash
}
