package cli

import (
	"context"
	"fmt"
	"strconv"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/viewlog/viewlog/internal/bench"
	"github.com/viewlog/viewlog/internal/bytesize"
)

func (a *app) benchCommand() *cobra.Command {
	return noun("bench", "Put load on any Kafka-compatible cluster, and check what comes back",
		a.benchModeCommand(bench.Produce, "Measure writing, and then read it all back"),
		a.benchModeCommand(bench.EndToEnd, "Measure writing and reading at once"),
		a.benchModeCommand(bench.CatchUp, "Measure reading a topic that 'bench produce --keep' has written"),
		a.benchModeCommand(bench.Transactions, "Measure transactions, and then read them back"),
	)
}

func (a *app) benchModeCommand(mode bench.Mode, summary string) *cobra.Command {
	cfg := bench.Defaults(mode)
	var payload choice
	var configs []string
	cmd := &cobra.Command{Use: string(mode), Short: summary, Args: noArgs, ValidArgsFunction: cobra.NoFileCompletions}
	f := cmd.Flags()
	f.SortFlags = false
	payload.register(cmd, f, "payload", "", "`KIND` of value", string(bench.Random), string(bench.JSON))
	f.Var(bytesize.Flag(&cfg.RecordBytes), "record-size", "`SIZE` of a value, such as 100 or 1KiB")
	f.Var(bytesize.Flag(&cfg.BatchBytes), "batch-size", "largest `SIZE` of a batch with several records")
	f.BoolVar(&cfg.Keyed, "keyed", false, "give each record a key that murmur2 maps to its partition")
	if mode == bench.CatchUp {
		f.StringVar(&cfg.Topic, "topic", "", "`NAME` of the topic")
		a.completeFlag(cmd, "topic", topicNames)
	} else {
		registerLoadFlags(f, &cfg)
		f.StringArrayVarP(&configs, "config", "c", nil, "a topic config, as `KEY=VALUE`; may be repeated")
	}
	cmd.RunE = a.run(func(ctx context.Context, c *cluster, _ []string) error {
		pairs, err := parsePairs("--config", configs)
		if err != nil {
			return err
		}
		cfg.Payload, cfg.Timeout, cfg.TopicConfigs = bench.Payload(payload.value), c.timeout, map[string]string{}
		for _, p := range pairs {
			cfg.TopicConfigs[p.key] = p.value
		}
		if !f.Changed("txn-partitions") {
			cfg.TxnPartitions = min(cfg.TxnPartitions, int(cfg.Partitions))
		}
		if err := cfg.Check(); err != nil {
			return usageError{err}
		}
		// The generator waits out a cluster that is down, and a missing topic.
		if mode == bench.CatchUp {
			_, _, err = c.topic(ctx, cfg.Topic, false)
		} else {
			_, err = c.layout(ctx, []string{}, false)
		}
		if err != nil {
			return err
		}
		cfg.Brokers, cfg.Dialer = c.known(), c.dialer
		if isTerminal(a.Stderr) {
			cfg.OnPhase = func(p bench.Phase) { a.notef("%s", [...]string{"warming up", "measuring", "finishing"}[p]) }
		}
		result, err := bench.Run(ctx, cfg)
		if err != nil {
			return err
		}
		return report(a, result, func(t *table) { printBench(t, result) })
	})
	return cmd
}

func registerLoadFlags(f *pflag.FlagSet, cfg *bench.Config) {
	f.IntVar(&cfg.Producers, "producers", cfg.Producers, "`N` producers, each with its own id and connections")
	if cfg.Mode == bench.Transactions {
		f.IntVar(&cfg.TxnPartitions, "txn-partitions", cfg.TxnPartitions, "a transaction writes a batch to each of `N` partitions")
	} else {
		f.Var(bytesize.Flag(&cfg.RequestBytes), "request-size", "largest `SIZE` of a request with several batches")
		f.IntVar(&cfg.InFlight, "in-flight", cfg.InFlight, "`N` unanswered requests at most, from a producer to a broker")
		f.Var(bytesize.Flag(&cfg.Rate), "rate", "write this `SIZE` per second, and time each batch from when it was due (default: as much as the cluster takes)")
	}
	f.DurationVar(&cfg.Warmup, "warmup", cfg.Warmup, "`DURATION` of load before the measurement")
	f.DurationVar(&cfg.Duration, "duration", cfg.Duration, "`DURATION` of the measurement, or 0 to end at --max-bytes")
	f.Var(bytesize.Flag(&cfg.MaxBytes), "max-bytes", "end after writing this `SIZE`, or 0 for no limit")
	if cfg.Mode != bench.EndToEnd {
		f.BoolVar(&cfg.NoReadBack, "no-read-back", false, "do not read and check the records afterwards")
	}
	f.StringVar(&cfg.Topic, "topic", "", "`NAME` of the topic, which must not exist (default: a new name)")
	f.BoolVar(&cfg.Keep, "keep", false, "keep the topic afterwards")
	f.Int32VarP(&cfg.Partitions, "partitions", "p", cfg.Partitions, "`N` partitions")
	f.Int16VarP(&cfg.Replicas, "replicas", "r", cfg.Replicas, "`N` replicas of each (default: the cluster's)")
	f.Lookup("replicas").DefValue = "0"
}

func printBench(t *table, r *bench.Result) {
	t.row("Topic", fmt.Sprintf("%s, %s", r.Config.Topic, count(int(r.Config.Partitions), "partition")))
	t.row("Measured", seconds(&r.Seconds)+" s")
	var bytes int64
	throughput := func(name string, x *bench.Throughput) {
		if x != nil {
			bytes = max(bytes, x.Bytes)
			t.row(name, fmt.Sprintf("%.1f MB/s, %.0f records/s", x.MBPerSecond, x.RecordsPerSecond))
		}
	}
	latency := func(name string, l *bench.Latency) {
		if l != nil {
			t.row(name, fmt.Sprintf("p50 %.2f  p90 %.2f  p99 %.2f  p99.9 %.2f  max %.2f ms", l.P50, l.P90, l.P99, l.P999, l.Max))
		}
	}
	throughput("Written", r.Written)
	throughput("Read", r.Read)
	if r.Config.Mode == bench.Transactions {
		t.row("Committed", fmt.Sprintf("%.0f transactions/s", r.TransactionsPerSecond))
	}
	latency("Acknowledged", r.Acknowledged)
	latency("End to end", r.EndToEnd)
	t.row("Client CPU", fmt.Sprintf("%.0f%% of a core, %.2f s per GB", 100*r.ClientCPUSeconds/r.Seconds, r.ClientCPUSeconds/(float64(bytes)/1e9)))
	t.row("Retries", strconv.FormatInt(r.Retries, 10))
	t.row("Verified", count(r.VerifiedRecords, "record"))
}
