//go:build linux

package chaos

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/twmb/franz-go/pkg/kadm"
)

// move asks for new replicas for each partition of a topic, whether or not the last move has ended.
// The request is given up when the fault ends.
func (d *draw) move() fault {
	t := pick(d.random, append(slices.Concat(topics, internalTopics), pairs, pairs)...)
	var req kadm.AlterPartitionAssignmentsReq
	for partition := range t.partitions {
		// Three brokers would otherwise have nowhere to move three replicas.
		replicas, _ := d.some(max(2, int(d.replicasOf(t))-pick(d.random, 0, 0, 1)))
		req.Assign(t.name, partition, replicas)
	}
	return fault{fmt.Sprint("move ", req), func() func() {
		admin, err := kadm.NewOptClient(d.clientOptions()...)
		d.must(err)
		ctx, cancel := context.WithCancel(d.t.Context())
		var asking sync.WaitGroup
		asking.Go(func() {
			defer admin.Close()
			resp, err := admin.AlterPartitionAssignments(ctx, req)
			if err == nil {
				err = resp.Error()
			}
			d.story.Printf("move %v: %v", req, err)
		})
		return func() {
			cancel()
			asking.Wait()
		}
	}}
}
