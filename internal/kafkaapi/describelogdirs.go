package kafkaapi

import (
	"cmp"
	"slices"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
)

func (c *conn) describeLogDirs(req *kmsg.DescribeLogDirsRequest) (kmsg.Response, error) {
	partitions := 0
	for _, t := range c.image().Topics() {
		partitions += len(t.Partitions)
	}
	if err := c.reserve(partitions * partitionInfoCost); err != nil {
		return nil, err
	}
	var replicas []node.LocalReplica
	var full bool
	if err := c.visit(func(v *visit) { replicas, full = v.LocalReplicas(), v.Status().DiskFull }); err != nil {
		return nil, err
	}

	wanted := map[partitionRef]bool{}
	for _, t := range req.Topics {
		for _, partition := range t.Partitions {
			wanted[partitionRef{topicRef{name: t.Topic}, partition}] = true
		}
	}
	replicas = slices.DeleteFunc(replicas, func(r node.LocalReplica) bool {
		return r.ID.Topic == metadata.LogTopicID || req.Topics != nil && !wanted[partitionRef{topicRef{name: r.Topic}, r.ID.Partition}]
	})
	slices.SortFunc(replicas, func(a, b node.LocalReplica) int {
		return cmp.Or(cmp.Compare(a.Topic, b.Topic), cmp.Compare(a.ID.Partition, b.ID.Partition))
	})

	dir := kmsg.NewDescribeLogDirsResponseDir()
	if c.opts.MeasureDisk != nil {
		dir.TotalBytes, dir.UsableBytes = c.opts.MeasureDisk()
	}
	// What is left on a full disk is the reserve, which records cannot use.
	if dir.Dir = c.opts.DataDir; full {
		dir.UsableBytes = 0
	}
	for i, r := range replicas {
		if i == 0 || r.Topic != replicas[i-1].Topic {
			dir.Topics = append(dir.Topics, kmsg.DescribeLogDirsResponseDirTopic{Topic: r.Topic})
		}
		t := &dir.Topics[len(dir.Topics)-1]
		t.Partitions = append(t.Partitions, kmsg.DescribeLogDirsResponseDirTopicPartition{Partition: r.ID.Partition, Size: r.Size})
	}
	resp := req.ResponseKind().(*kmsg.DescribeLogDirsResponse)
	resp.Dirs = append(resp.Dirs, dir)
	return resp, nil
}
