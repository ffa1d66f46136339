//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/viewlog/viewlog/e2e/internal/apachekafka"
	"github.com/viewlog/viewlog/e2e/internal/procs"
	"github.com/viewlog/viewlog/internal/bench"
)

// jvmFlags are those of Kafka's operations guide and of its start script.
var jvmFlags = strings.Fields(`-server -XX:MetaspaceSize=96m -XX:+UseG1GC -XX:MaxGCPauseMillis=20 -XX:InitiatingHeapOccupancyPercent=35
	-XX:G1HeapRegionSize=16M -XX:MinMetaspaceFreeRatio=50 -XX:MaxMetaspaceFreeRatio=80 -XX:+ExplicitGCInvokesConcurrent -XX:MaxInlineLevel=15`)

// kafkaTuning holds all that differs from Kafka's defaults, apart from addresses and roles.
var kafkaTuning = []string{
	// The kernel sizes the sockets' buffers, as it does viewlog's. The defaults are a tenth of a large batch.
	"socket.send.buffer.bytes=-1",
	"socket.receive.buffer.bytes=-1",
	"replica.socket.receive.buffer.bytes=-1",
	// With the default of 20 ms, back-to-back transactions mostly sleep.
	"add.partitions.to.txn.retry.backoff.ms=5",
	// A deleted topic must leave the disk before the next round.
	"log.segment.delete.delay.ms=100",
	"log.initial.task.delay.ms=100",
}

// kafka runs in KRaft mode, with each process both broker and controller, as each of viewlog's is.
type kafka struct {
	*options
	jars apachekafka.Jars
}

// resolveKafka fetches the jars, unless an earlier run has.
func resolveKafka(ctx context.Context, o *options) (kafka, error) {
	jars, err := apachekafka.Resolve(ctx, filepath.Join(o.dir, "kafka-"+o.KafkaVersion), o.KafkaVersion)
	if errors.Is(err, apachekafka.ErrNotInstalled) {
		err = fmt.Errorf("%w, or give --sides viewlog", err)
	}
	return kafka{o, jars}, err
}

func properties(b *broker) string { return strings.TrimSuffix(b.log, ".log") + ".properties" }

func (k kafka) format(ctx context.Context, c *cluster, b *broker) error {
	settings := slices.Concat([]string{
		"process.roles=broker,controller",
		fmt.Sprint("node.id=", b.id),
		"controller.quorum.voters=" + c.peers("@"),
		"listeners=PLAINTEXT://" + b.addr + ",CONTROLLER://" + b.peerAddr,
		"controller.listener.names=CONTROLLER",
		"log.dirs=" + b.data,
	}, kafkaTuning, k.KafkaSettings)
	return k.jars.Format(ctx, properties(b), settings)
}

func (k kafka) command(_ *cluster, b *broker) *exec.Cmd {
	return k.jars.Java(append([]string{"-Xms" + k.KafkaHeap, "-Xmx" + k.KafkaHeap}, jvmFlags...), "kafka.Kafka", properties(b))
}

func (kafka) topicFiles(topic string) string { return topic + "-*" }

var recordRate = regexp.MustCompile(`([0-9.]+) records/sec`)

// producerPerformance runs Kafka's own tool on an existing topic, and returns MB/s for the second half of the records.
func (k kafka) producerPerformance(ctx context.Context, cfg bench.Config, records int64) (float64, error) {
	text, err := procs.Output(ctx, k.jars.Java([]string{"-Xms512m", "-Xmx512m", "-Duser.language=en"}, "org.apache.kafka.tools.ProducerPerformance",
		"--bootstrap-server", strings.Join(cfg.Brokers, ","), "--topic", cfg.Topic, "--throughput", "-1", "--record-size", strconv.Itoa(cfg.RecordBytes),
		"--num-records", fmt.Sprint(records), "--warmup-records", fmt.Sprint(records/2),
		"--command-property", "acks=all", "enable.idempotence=true", fmt.Sprint("batch.size=", cfg.BatchBytes)))
	if err != nil {
		return 0, err
	}
	// The tool exits with 0 when records fail, but leaves them out of its total.
	rates := recordRate.FindAllStringSubmatch(text, -1)
	if len(rates) == 0 || !strings.Contains(text, fmt.Sprint(records, " records sent")) {
		return 0, fmt.Errorf("ProducerPerformance did not send %d records:\n%.4000s", records, text)
	}
	rate, err := strconv.ParseFloat(rates[len(rates)-1][1], 64)
	return rate * float64(cfg.RecordBytes) / 1e6, err
}
