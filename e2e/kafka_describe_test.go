package e2e

import (
	"fmt"
	"testing"
	"testing/synctest"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/internal/memfs"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/segment"
)

func kafkaPartitionsRequest(limit int32, topics ...string) *kmsg.DescribeTopicPartitionsRequest {
	req := &kmsg.DescribeTopicPartitionsRequest{ResponsePartitionLimit: limit}
	for _, topic := range topics {
		req.Topics = append(req.Topics, kmsg.DescribeTopicPartitionsRequestTopic{Topic: topic})
	}
	return req
}

// pages follows the cursor, and gives each page's partitions and errors.
func (k *kafkaConn) pages(req *kmsg.DescribeTopicPartitionsRequest) (pages []string) {
	for {
		resp := kafkaAsk[*kmsg.DescribeTopicPartitionsResponse](k, req)
		var page []string
		for _, t := range resp.Topics {
			if t.ErrorCode != 0 {
				page = append(page, fmt.Sprint(*t.Topic, ":", t.ErrorCode))
			}
			for _, p := range t.Partitions {
				page = append(page, fmt.Sprint(*t.Topic, p.Partition))
			}
		}
		if pages = append(pages, fmt.Sprint(page)); resp.NextCursor == nil {
			return pages
		}
		req.Cursor = &kmsg.DescribeTopicPartitionsRequestCursor{Topic: resp.NextCursor.Topic, Partition: resp.NextCursor.Partition}
	}
}

func TestKafkaDescribeTopicPartitionsPages(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 1, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaDial(t, c, 1)
		k.createOn("a", 3, 1)
		k.createOn("b", 1, 1)
		k.createOn("d", 2, 1)
		kafkaEqual(t, "all topics", k.pages(kafkaPartitionsRequest(2)), []string{"[a0 a1]", "[a2 b0]", "[d0 d1]"})
		kafkaEqual(t, "named topics", k.pages(kafkaPartitionsRequest(9, "d", "c", "b", "b", "?")), []string{"[?:17 b0 c:3 d0 d1]"})
		kafkaEqual(t, "a limit of 0", k.pages(kafkaPartitionsRequest(0, "d")), []string{"[d0]", "[d1]"})
		for cursor, want := range map[partitionCursor]string{{"a", 99}: "[d0 d1]", {"b", 0}: "[a:42 d:42]", {"a", -1}: "[a:42 d:42]"} {
			req := kafkaPartitionsRequest(9, "a", "d")
			req.Cursor = &kmsg.DescribeTopicPartitionsRequestCursor{Topic: cursor.topic, Partition: cursor.partition}
			kafkaEqual(t, fmt.Sprint("from ", cursor), k.pages(req), []string{want})
		}
	})
}

type partitionCursor struct {
	topic     string
	partition int32
}

func TestKafkaDescribeLogDirsMeasuresTheDisk(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		const capacity = 1 << 30
		disk := memfs.New()
		disk.SetCapacity(capacity)
		k := kafkaDial(t, cluster.Start(t, cluster.Options{InMemory: true, Disk: func(int32) segment.FS { return disk }}), 1)
		k.create(kafkaCreateRequest("t", 1, 1), protocol.None)
		k.fill("t", 1, 1, 100_000)
		synctest.Wait()
		dir := kafkaAsk[*kmsg.DescribeLogDirsResponse](k, &kmsg.DescribeLogDirsRequest{Version: 4}).Dirs[0]
		kafkaEqual(t, "total and usable bytes", []int64{dir.TotalBytes, dir.UsableBytes}, []int64{capacity, capacity - disk.Used()})
	})
}
