package cli

import (
	"context"
	"fmt"
)

// An extent is where a partition's log begins and ends, and where some times fall in it.
type extent struct {
	start, end int64
	times      map[int64]int64
}

// resolve returns the offset of a position that extents was told of. It is
// never before the start, and past the end only if it is an offset that is.
func (e extent) resolve(at position) int64 {
	switch at.kind {
	case atOffset:
		return max(e.start, at.n)
	case beforeEnd:
		return max(e.start, e.end-at.n)
	default:
		if offset := e.times[at.n]; offset >= 0 {
			return offset
		}
		return e.end
	}
}

// extents asks the primaries of one topic's partitions what it takes to resolve the positions.
func (c *cluster) extents(ctx context.Context, l *layout, partitions []partitionLayout, stable bool, positions ...position) (map[int32]extent, error) {
	timestamps := []int64{earliestOffset, latestOffset}
	for _, p := range positions {
		if p.kind == atTime {
			timestamps = append(timestamps, p.n)
		}
	}
	extents := make(map[int32]extent, len(partitions))
	for _, timestamp := range timestamps {
		found := c.offsets(ctx, l, partitions, timestamp, stable)
		for _, p := range partitions {
			offset, e := found[p.partitionID], extents[p.index]
			switch {
			case offset.err != nil:
				return nil, passingError{fmt.Errorf("partition %d of topic %q: %w", p.index, p.topic, offset.err)}
			case timestamp == earliestOffset:
				e = extent{start: offset.value, times: map[int64]int64{}}
			case timestamp == latestOffset:
				e.end = offset.value
			default:
				e.times[timestamp] = offset.value
			}
			extents[p.index] = e
		}
	}
	return extents, nil
}

// topicExtents is extents for some partitions of a topic, or all, and outlasts a view change.
func (c *cluster) topicExtents(ctx context.Context, topic string, indexes []int32, positions ...position) (extents map[int32]extent, err error) {
	err = c.retry(ctx, func() error {
		l, partitions, err := c.partitions(ctx, topic, indexes)
		if err == nil {
			extents, err = c.extents(ctx, l, partitions, false, positions...)
		}
		return err
	})
	return extents, err
}
