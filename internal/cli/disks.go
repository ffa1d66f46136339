package cli

import (
	"context"
	"slices"
	"sync"

	"github.com/twmb/franz-go/pkg/kmsg"
)

// A disk is what a broker says of its data directory. A total below 1 is unknown.
type disk struct {
	total, usable int64
	sizes         map[partitionID]int64
}

// disks has no entry for a broker that does not answer.
type disks map[int32]disk

func (c *cluster) disks(ctx context.Context, brokers map[int32]string) disks {
	return askEach(brokers, func(addr string) (disk, error) {
		resp, err := kmsg.NewPtrDescribeLogDirsRequest().RequestWith(ctx, c.broker(addr))
		if err != nil {
			return disk{}, err
		}
		dir, err := only(resp.Dirs)
		d := disk{dir.TotalBytes, dir.UsableBytes, map[partitionID]int64{}}
		for _, t := range dir.Topics {
			for _, p := range t.Partitions {
				d.sizes[partitionID{t.Topic, p.Partition}] = p.Size
			}
		}
		return d, err
	})
}

// size is that of a partition's largest replica.
func (all disks) size(id partitionID) (size int64) {
	for _, d := range all {
		size = max(size, d.sizes[id])
	}
	return size
}

// diskFull asks about no topic, so the answer is small.
func (c *cluster) diskFull(ctx context.Context, addr string) bool {
	req := kmsg.NewPtrDescribeLogDirsRequest()
	req.Topics = []kmsg.DescribeLogDirsRequestTopic{}
	resp, err := req.RequestWith(ctx, c.broker(addr))
	return err == nil && slices.ContainsFunc(resp.Dirs, func(d kmsg.DescribeLogDirsResponseDir) bool { return d.UsableBytes == 0 })
}

type replicaID struct{ partition, broker int32 }

// replicaSizes leaves out the replicas of a broker that does not answer.
func (c *cluster) replicaSizes(ctx context.Context, brokers map[int32]string, topic topicLayout) map[replicaID]*int64 {
	sizes := map[replicaID]*int64{}
	var mu sync.Mutex
	var wg sync.WaitGroup
	for broker, addr := range brokers {
		wg.Go(func() {
			req := kmsg.NewPtrDescribeLogDirsRequest()
			req.Topics = []kmsg.DescribeLogDirsRequestTopic{{Topic: topic.name}}
			for _, p := range topic.partitions {
				if slices.Contains(p.replicas, broker) {
					req.Topics[0].Partitions = append(req.Topics[0].Partitions, p.index)
				}
			}
			resp, err := req.RequestWith(ctx, c.broker(addr))
			if err != nil {
				return
			}
			mu.Lock()
			defer mu.Unlock()
			for _, dir := range resp.Dirs {
				for _, t := range dir.Topics {
					for _, p := range t.Partitions {
						sizes[replicaID{p.Partition, broker}] = &p.Size
					}
				}
			}
		})
	}
	wg.Wait()
	return sizes
}
