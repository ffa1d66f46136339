package e2e

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

const kafkaCopyRate = "follower.replication.throttled.rate"

// alterBroker sets a broker's config, or with nil deletes it.
func (k *kafkaConn) alterBroker(broker, name string, value *string, want protocol.ErrorCode) {
	k.t.Helper()
	req := kafkaAlterRequest(broker, name, kmsg.IncrementalAlterConfigOpSet, value)
	if req.Resources[0].ResourceType = kmsg.ConfigResourceTypeBroker; value == nil {
		req.Resources[0].Configs[0].Op = kmsg.IncrementalAlterConfigOpDelete
	}
	kafkaCode(k.t, "changing "+name, kafkaAsk[*kmsg.IncrementalAlterConfigsResponse](k, req).Resources[0].ErrorCode, want)
}

// brokerConfigs gives each config's value and source, and then its synonyms'.
func (k *kafkaConn) brokerConfigs(broker string, names ...string) (configs []string) {
	k.t.Helper()
	req := kafkaConfigsRequest(kmsg.ConfigResourceTypeBroker, broker, names...)
	req.IncludeSynonyms = true
	r := kafkaAsk[*kmsg.DescribeConfigsResponse](k, req).Resources[0]
	kafkaCode(k.t, "describing configs", r.ErrorCode, protocol.None)
	for _, c := range r.Configs {
		text := fmt.Sprintf("%s/%d read-only=%v", *c.Value, c.Source, c.ReadOnly)
		for _, s := range c.ConfigSynonyms {
			text += fmt.Sprintf(" %s/%d", *s.Value, s.Source)
		}
		configs = append(configs, text)
	}
	return configs
}

// fill stores that many batches of bytes that do not compress in each partition.
func (k *kafkaConn) fill(topic string, partitions, batches, bytes int) {
	k.t.Helper()
	noise, value := rand.NewChaCha8([32]byte{}), make([]byte, bytes)
	for i := range partitions * batches {
		_, _ = noise.Read(value)
		k.store(topic, int32(i%partitions), kafkaBatch(string(value)))
	}
}

func (k *kafkaConn) storedBytes() (total int64) {
	k.t.Helper()
	for _, t := range kafkaAsk[*kmsg.DescribeLogDirsResponse](k, &kmsg.DescribeLogDirsRequest{Version: 4}).Dirs[0].Topics {
		for _, p := range t.Partitions {
			total += p.Size
		}
	}
	return total
}

func TestKafkaBrokerConfigsHaveSourcesAndOutliveARestart(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 2, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaDial(t, c, 1)
		kafkaEqual(t, "defaults", k.brokerConfigs(""), nil)
		k.alterBroker("", kafkaCopyRate, new(" 100"), protocol.None)
		k.alterBroker("2", kafkaCopyRate, new("7"), protocol.None)
		k.alterBroker("2", "leader.replication.throttled.rate", new("8"), protocol.None)
		c.Stop(2)
		c.Restart(2)
		second := kafkaDial(t, c, 2)
		byDefault := []string{"100/3 read-only=false 100/3"}
		kafkaEqual(t, "defaults", k.brokerConfigs(""), byDefault)
		kafkaEqual(t, "broker 1", k.brokerConfigs("1", kafkaCopyRate), byDefault)
		kafkaEqual(t, "broker 2", second.brokerConfigs("2", kafkaCopyRate), []string{"7/2 read-only=false 7/2 100/3"})
		kafkaEqual(t, "a flag", k.brokerConfigs("1", "offsets.topic.num.partitions"), []string{"4/4 read-only=true 4/4"})

		k.alterBroker("1", "offsets.topic.num.partitions", new("1"), errcode.InvalidRequest)
		k.alterBroker("1", "no.such.config", new("1"), errcode.InvalidConfig)
		k.alterBroker("1", kafkaCopyRate, new("-1"), errcode.InvalidRequest)
		k.alterBroker("-1", kafkaCopyRate, new("1"), errcode.InvalidRequest)
		k.alterBroker("9", kafkaCopyRate, new("1"), errcode.BrokerIDNotRegistered)

		replace := &kmsg.AlterConfigsRequest{Version: 2, ValidateOnly: true, Resources: []kmsg.AlterConfigsRequestResource{{ResourceType: kmsg.ConfigResourceTypeBroker, ResourceName: "2"}}}
		for _, want := range []string{"7/2 read-only=false 7/2 100/3", byDefault[0]} {
			kafkaCode(t, "replacing", kafkaAsk[*kmsg.AlterConfigsResponse](second, replace).Resources[0].ErrorCode, protocol.None)
			kafkaEqual(t, "broker 2", second.brokerConfigs("2", kafkaCopyRate), []string{want})
			replace.ValidateOnly = false
		}
		k.alterBroker("", kafkaCopyRate, nil, protocol.None)
		kafkaEqual(t, "defaults", k.brokerConfigs(""), nil)
	})
}

func TestKafkaRateBoundsTheDownloadsOfManySmallPartitions(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		const partitions, rate = 50, 100_000
		k, target := kafkaDial(t, c, 1), kafkaDial(t, c, 3)
		k.alterBroker("", kafkaCopyRate, new("1"), protocol.None)
		k.alterBroker("3", kafkaCopyRate, new(fmt.Sprint(rate)), protocol.None)
		for source := range int32(2) {
			topic := fmt.Sprint("from-", source+1)
			k.createOn(topic, partitions, source+1)
			kafkaDial(t, c, source+1).fill(topic, partitions, 2, 5000)
		}
		began := time.Now()
		for _, topic := range []string{"from-1", "from-2"} {
			k.move(kafkaMoveRequest(topic, slices.Repeat([][]int32{{3}}, partitions)...), protocol.None)
		}
		kafkaEventually(t, "the moves have finished", func() bool {
			if got, took := target.storedBytes(), time.Since(began); float64(got) > rate*(took.Seconds()+1) {
				t.Fatalf("%d bytes were copied in %v", got, took)
			}
			return len(k.moves()) == 0
		})
		if got, took := target.storedBytes(), time.Since(began); got < 10*rate || took > 15*time.Second {
			t.Errorf("%d bytes took %v", got, took)
		}
	})
}

func TestKafkaRateBoundsASnapshotAndCanBeLifted(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 2, func(t *testing.T, c *cluster.Cluster) {
		const batches, batchBytes, rate = 36, 500_000, 1_000_000
		k := kafkaDial(t, c, 1)
		k.createOn("t", 1, 1)
		k.fill("t", 1, batches, batchBytes)
		k.alterBroker("2", kafkaCopyRate, new(fmt.Sprint(rate)), protocol.None)
		began := time.Now()
		k.move(kafkaMoveRequest("t", []int32{1, 2}), protocol.None)
		kafkaEventually(t, "half is copied", func() bool {
			observers := k.quorum("t").Observers
			kafkaEqual(t, "observers", len(observers), 1)
			return observers[0].LogEndOffset >= batches/2
		})
		if took := time.Since(began); took < 7*time.Second || took > 11*time.Second {
			t.Errorf("nine seconds' worth took %v", took)
		}
		kafkaEqual(t, "bytes outside the snapshot", kafkaDial(t, c, 2).storedBytes(), 0)

		k.alterBroker("2", kafkaCopyRate, nil, protocol.None)
		began = time.Now()
		if k.awaitMoves(); time.Since(began) > 3*time.Second {
			t.Errorf("without a limit the rest took %v", time.Since(began))
		}
	})
}

func TestKafkaRateOfZeroHoldsMovesButNoVoter(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 4, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaDial(t, c, 1)
		k.alterBroker("", kafkaCopyRate, new("0"), protocol.None)
		k.createOn("t", 1, 1, 2, 3)
		k.move(kafkaMoveRequest("t", []int32{1, 2, 3, 4}), protocol.None)
		c.Crash(3)
		k.fill("t", 1, 36, 500_000)
		c.Restart(3)
		kafkaEventually(t, "the voter has caught up", func() bool { return k.quorum("t").CurrentVoters[2].LogEndOffset == 36 })
		kafkaEqual(t, "offset of the new replica", k.quorum("t").Observers[0].LogEndOffset, 0)

		k.alterBroker("", kafkaCopyRate, nil, protocol.None)
		k.awaitMoves()
	})
}
