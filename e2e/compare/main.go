//go:build linux

// Command compare measures three viewlog brokers beside three of Apache Kafka,
// under the same loads in alternating rounds. Run it through e2e/compare.sh.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/pflag"

	"github.com/viewlog/viewlog/e2e/internal/apachekafka"
	"github.com/viewlog/viewlog/internal/bytesize"
)

// maxRunBytes keeps three replicas, and the journals beside them, under 20 GB.
const maxRunBytes = 5_000_000_000

type options struct {
	Rows          []string      `json:"rows"`
	Sides         []string      `json:"sides"`
	Rounds        int           `json:"rounds"`
	Seconds       float64       `json:"seconds"`
	KafkaWarmup   time.Duration `json:"kafka_warmup_ns"`
	Budget        time.Duration `json:"budget_ns"`
	MaxBytes      int64         `json:"max_bytes"`
	Producers     int           `json:"producers"`
	Partitions    int32         `json:"many_partitions"`
	LatencyRate   int64         `json:"latency_rate"`
	BrokerFlags   []string      `json:"broker_flags"`
	BrokerEnv     []string      `json:"broker_env"`
	KafkaVersion  string        `json:"kafka_version"`
	KafkaHeap     string        `json:"kafka_heap"`
	KafkaSettings []string      `json:"kafka_settings"`

	dir, out, broker string
}

func parseOptions(args []string) (*options, error) {
	o := &options{MaxBytes: 4e9}
	f := pflag.NewFlagSet("compare.sh", pflag.ContinueOnError)
	f.SortFlags = false
	var names []string
	for _, r := range rows {
		names = append(names, r.name)
	}
	f.StringSliceVar(&o.Rows, "rows", names, "the `ROWS` to run")
	f.StringSliceVar(&o.Sides, "sides", allSides, "the `SIDES` to run")
	f.IntVar(&o.Rounds, "rounds", 3, "`N` rounds of each row")
	f.Float64Var(&o.Seconds, "seconds", 4, "`SECONDS` measured in a round, after a quarter as many of warm-up")
	f.DurationVar(&o.KafkaWarmup, "kafka-warmup", 40*time.Second, "`DURATION` of mixed load before Kafka's first round, and up to 15 times that while its JVMs still compile; viewlog gets a tenth")
	f.DurationVar(&o.Budget, "budget", 25*time.Minute, "leave out further rounds of a row if the run would outlast this `DURATION`; 0 for no limit")
	f.Var(bytesize.Flag(&o.MaxBytes), "max-bytes", "end a round after this `SIZE`; the catch-up row reads a quarter of it")
	f.IntVar(&o.Producers, "producers", 4, "`N` producers in the rows that name no number")
	f.Int32Var(&o.Partitions, "many-partitions", 1000, "`N` partitions in the row 'many'")
	f.Var(bytesize.Flag(&o.LatencyRate), "latency-rate", "`SIZE` per second in the latency rows (default: half of Kafka's top rate, or without Kafka half of viewlog's)")
	f.StringArrayVar(&o.BrokerFlags, "broker-flag", nil, "a `--FLAG=VALUE` for viewlog's brokers, in which {id} is the broker's; may be repeated")
	f.StringArrayVar(&o.BrokerEnv, "broker-env", nil, "a `NAME=VALUE` for their environment, likewise")
	f.StringVar(&o.broker, "broker", "", "`PATH` of viewlog's broker (default: built from this tree)")
	f.StringVar(&o.KafkaVersion, "kafka-version", apachekafka.Version, "Kafka's `VERSION`")
	f.StringVar(&o.KafkaHeap, "kafka-heap", "2g", "heap `SIZE` of each Kafka broker, as for -Xmx")
	f.StringArrayVar(&o.KafkaSettings, "kafka-setting", nil, "a `KEY=VALUE` for Kafka's server.properties; may be repeated")
	f.StringVar(&o.dir, "dir", "", "`DIR` for Kafka's jars, and the brokers' data and logs (default: .bench in this tree)")
	f.StringVar(&o.out, "out", "", "`DIR` for results.json, results.md and results.svg (default: results in --dir)")
	if err := f.Parse(args); err != nil {
		return nil, err
	}
	if o.out == "" {
		o.out = filepath.Join(o.dir, "results")
	}
	unknown := func(what string, given, known []string) error {
		for _, name := range given {
			if !slices.Contains(known, name) {
				return fmt.Errorf("there is no %s %q: want some of %s", what, name, strings.Join(known, ", "))
			}
		}
		return nil
	}
	switch {
	case f.NArg() > 0:
		return nil, fmt.Errorf("unexpected argument %q", f.Arg(0))
	case o.dir == "" || o.broker == "":
		return nil, errors.New("missing --dir or --broker: run e2e/compare.sh")
	case o.Rounds < 1 || o.Producers < 1 || o.Partitions < 1 || !(o.Seconds > 0) || len(o.Rows) == 0 || len(o.Sides) == 0:
		return nil, errors.New("--rounds, --seconds, --producers and --many-partitions must be above zero, and --rows and --sides not empty")
	case o.MaxBytes < 1<<20 || o.MaxBytes > maxRunBytes:
		return nil, errors.New("--max-bytes must be from 1MiB to 5GB, which keeps the disk's use under 20 GB")
	case slices.ContainsFunc(slices.Concat(o.BrokerEnv, o.KafkaSettings), func(s string) bool { return !strings.Contains(s, "=") }):
		return nil, errors.New("--broker-env and --kafka-setting take NAME=VALUE")
	}
	return o, errors.Join(unknown("row", o.Rows, names), unknown("side", o.Sides, allSides))
}

func (o *options) measured() time.Duration { return time.Duration(o.Seconds * float64(time.Second)) }

func main() {
	o, err := parseOptions(os.Args[1:])
	if errors.Is(err, pflag.ErrHelp) {
		return
	} else if err != nil {
		fmt.Fprintln(os.Stderr, "compare:", err)
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	context.AfterFunc(ctx, stop)
	if err := compare(ctx, o); err != nil {
		fmt.Fprintln(os.Stderr, "compare:", err)
		os.Exit(1)
	}
}
