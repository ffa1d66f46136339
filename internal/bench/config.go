// Package bench puts load on any cluster that speaks the protocol of Kafka 2.8
// or later, and checks what it reads back.
//
// It often shares its cores with the brokers, so it does next to nothing per
// byte. The records of a batch come from a pool that is built once, and go from
// there to the socket; only the header is new, and its checksum is combined
// with the known one of the records. Which records a batch has follows from its
// producer, partition and number. So a reader knows what to expect without
// decoding anything, and a producer can send a batch again without keeping it.
package bench

import (
	"errors"
	"fmt"
	"time"

	"github.com/viewlog/viewlog/internal/kafkadial"
)

// A Mode is a kind of work.
type Mode string

// The modes. All writes are idempotent, with acks=all.
const (
	Produce      Mode = "produce"    // writes, and reads back afterwards
	EndToEnd     Mode = "end-to-end" // writes and reads at once
	CatchUp      Mode = "catch-up"   // reads a topic that an earlier run has kept
	Transactions Mode = "txn"        // commits transactions, and reads back afterwards
)

// A Payload is a kind of value.
type Payload string

// The payloads.
const (
	Random Payload = "random"
	JSON   Payload = "json"
)

// A Phase is a stretch of a run.
type Phase int

// The phases, in order. Before them the topic is created and each partition takes one batch.
const (
	Warming Phase = iota
	Measuring
	Finishing
)

const (
	// maxInFlight is how many batches of a producer a partition remembers, and so how many may be sent again.
	maxInFlight   = 5
	maxBatchBytes = 64 << 20
	maxLanes      = 10_000_000
)

// Config describes a run. Sizes and rates count the bytes of values, except where they name a batch or a request.
type Config struct {
	Brokers []string `json:"-"`
	// Dialer has the settings of TLS and SASL.
	Dialer kafkadial.Dialer `json:"-"`
	// Timeout is how long the run goes on without progress.
	Timeout time.Duration `json:"-"`
	// OnPhase, if not nil, is called as each phase begins.
	OnPhase func(Phase) `json:"-"`

	Mode Mode `json:"mode"`
	// Topic must not exist, except for CatchUp. It is deleted at the end, unless Keep is set.
	Topic        string            `json:"topic"`
	Keep         bool              `json:"-"`
	Partitions   int32             `json:"partitions"`
	Replicas     int16             `json:"replicas"` // -1 for the cluster's default
	TopicConfigs map[string]string `json:"topic_configs,omitempty"`

	Payload     Payload `json:"payload"`
	RecordBytes int     `json:"record_bytes"`
	// BatchBytes bounds a batch and RequestBytes a request, but each holds at least one of its parts.
	BatchBytes   int  `json:"batch_bytes"`
	RequestBytes int  `json:"request_bytes"`
	Keyed        bool `json:"keyed"`

	Producers int `json:"producers"`
	// InFlight bounds the unanswered requests of one producer to one broker.
	InFlight int `json:"in_flight"`
	// TxnPartitions is how many partitions get a batch in each transaction.
	TxnPartitions int `json:"txn_partitions"`
	// Rate is in bytes per second over all producers, or 0 for as much as the cluster takes.
	Rate int64 `json:"rate"`

	// Warmup also ends once a quarter of MaxBytes is written.
	Warmup   time.Duration `json:"warmup_ns"`
	Duration time.Duration `json:"duration_ns"` // 0 for no limit
	MaxBytes int64         `json:"max_bytes"`   // 0 for no limit
	// NoReadBack leaves out the reading that follows Produce and Transactions.
	NoReadBack bool `json:"-"`
}

// Defaults returns a run in the sizes that the Java producer has by default.
func Defaults(mode Mode) Config {
	cfg := Config{
		Timeout: 30 * time.Second, Mode: mode, Partitions: 16, Replicas: -1,
		Payload: Random, RecordBytes: 1 << 10, BatchBytes: 16 << 10, RequestBytes: 1 << 20,
		Producers: 4, InFlight: maxInFlight, TxnPartitions: 2,
		Warmup: 2 * time.Second, Duration: 10 * time.Second, MaxBytes: 4 << 30,
	}
	if mode == Transactions {
		cfg.BatchBytes, cfg.Producers = 1<<10, 16
	}
	return cfg
}

// Check names what is wrong with the config, in the words of logctl's flags.
func (c *Config) Check() error {
	switch {
	case c.Partitions < 1 || c.Producers < 1:
		return errors.New("--partitions and --producers must be 1 or more")
	case c.Producers > maxLanes/int(c.Partitions):
		return fmt.Errorf("--partitions times --producers must be at most %d", maxLanes)
	case c.Replicas < 1 && c.Replicas != -1:
		return errors.New("--replicas must be 1 or more")
	case min(c.RecordBytes, c.BatchBytes, c.RequestBytes) < 1 || max(c.RecordBytes, c.BatchBytes, c.RequestBytes) > maxBatchBytes:
		return errors.New("--record-size, --batch-size and --request-size must be from 1 byte to 64MiB")
	case c.Payload == JSON && c.RecordBytes < minEventBytes:
		return fmt.Errorf("a JSON event needs a --record-size of %d or more", minEventBytes)
	case c.InFlight < 1 || c.InFlight > maxInFlight:
		return fmt.Errorf("--in-flight must be from 1 to %d, as for any idempotent producer", maxInFlight)
	case c.Mode == Transactions && (c.TxnPartitions < 1 || c.TxnPartitions > int(c.Partitions)):
		return errors.New("--txn-partitions must be from 1 to --partitions")
	case c.Rate < 0 || c.Warmup < 0 || c.Duration < 0 || c.MaxBytes < 0:
		return errors.New("--rate, --warmup, --duration and --max-bytes cannot be negative")
	case c.Duration == 0 && c.MaxBytes == 0:
		return errors.New("--duration and --max-bytes cannot both be 0, or the run would fill the disks")
	case c.Mode == CatchUp && c.Topic == "":
		return errors.New("missing --topic: give one that 'bench produce --keep' has written")
	}
	return nil
}
