package console

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/valyala/fasthttp"

	"github.com/viewlog/viewlog/internal/survey"
)

const (
	readersAtOnce = 4
	// mergedPartitions is the most that are read together. A larger topic is read a partition at a time.
	mergedPartitions = 64
	// A page's partitions share pageFetchBytes for each round of fetches, down to minFetchBytes each.
	pageFetchBytes, minFetchBytes = 1 << 20, 64 << 10
	readTimeout                   = 4 * time.Second
)

type recordPage struct {
	Partitions int `json:"partitions"`
	// Partition is the one that was read, or -1 for all, which Mergeable says can be asked for.
	Partition int32 `json:"partition"`
	Mergeable bool  `json:"mergeable"`
	// Rows has the oldest first.
	Rows []*recordRow `json:"rows"`
	// Before and After are the cursors on either side of the rows: an offset for each partition
	// that was read. Older and Newer count the offsets beyond them.
	Before string `json:"before"`
	After  string `json:"after"`
	Older  int64  `json:"older"`
	Newer  int64  `json:"newer"`
	// Skipped counts the offsets that a tail has passed over to keep up.
	Skipped  int64     `json:"skipped"`
	Problems []problem `json:"problems"`
}

type problem struct {
	Partition int32 `json:"partition"`
	Message   text  `json:"message"`
}

// readable returns the topic that the client names, and the partition if it names one, or else -1.
func (r *request) readable() (*survey.Topic, int32, error) {
	t, err := r.namedTopic()
	if err != nil {
		return nil, 0, err
	}
	if !r.may(kmsg.ACLOperationRead, kmsg.ACLResourceTypeTopic, t.Name) {
		return nil, 0, refuse(fasthttp.StatusForbidden, "seeing records needs the right to read the topic")
	}
	if !r.args.Has("partition") {
		return t, unknown, nil
	}
	partition, err := r.number("partition")
	if err == nil && partition >= int64(len(t.Partitions)) {
		err = refuse(fasthttp.StatusBadRequest, "the topic has partitions 0 to %d", len(t.Partitions)-1)
	}
	return t, int32(partition), err
}

func (r *request) records() (*recordPage, error) {
	t, partition, err := r.readable()
	if err != nil {
		return nil, err
	}
	where, err := r.seek()
	if err != nil {
		return nil, err
	}
	p := &recordPage{Partitions: len(t.Partitions), Partition: partition, Mergeable: len(t.Partitions) <= mergedPartitions, Problems: []problem{}}
	if p.Partition == unknown && (!p.Mergeable || p.Partitions == 1) {
		p.Partition = 0
	}
	scans := []*scan{{partition: p.Partition}}
	if p.Partition == unknown {
		scans = make([]*scan, p.Partitions)
		for i := range scans {
			scans[i] = &scan{partition: int32(i)}
		}
	}
	if err := r.scanAll(t, scans, where, pageRows, preview); err != nil {
		return nil, err
	}

	p.Rows = merge(scans, where.forward())
	before, after := make([]string, len(scans)), make([]string, len(scans))
	for i, s := range scans {
		if s.err != nil {
			s.lo, s.hi = where.offset(i), where.offset(i)
			p.Problems = append(p.Problems, problem{s.partition, label(s.err.Error())})
		} else {
			p.Older, p.Newer = p.Older+s.lo-s.start, p.Newer+s.end-s.hi
			if where.way == "since" {
				p.Skipped += max(0, s.lo-max(where.offset(i), s.start))
			}
		}
		before[i], after[i] = strconv.FormatInt(s.lo, 10), strconv.FormatInt(s.hi, 10)
	}
	p.Before, p.After = strings.Join(before, "."), strings.Join(after, ".")
	return p, nil
}

// record returns more of one record than a page has.
func (r *request) record() (*recordRow, error) {
	t, partition, err := r.readable()
	if err != nil {
		return nil, err
	}
	offset, err := r.number("offset")
	if err != nil {
		return nil, err
	}
	s := &scan{partition: max(partition, 0)}
	if err := cmp.Or(r.scanAll(t, []*scan{s}, seek{way: "after", cursor: []int64{offset}}, 1, whole), s.err); err != nil {
		return nil, err
	}
	if len(s.rows) == 0 || s.rows[0].Offset != offset {
		return nil, refuse(fasthttp.StatusNotFound, "the partition has no record at offset %d", offset)
	}
	return s.rows[0], nil
}

// scanAll reads each partition from its primary. What goes wrong with one is left in its scan.
func (r *request) scanAll(t *survey.Topic, scans []*scan, where seek, limit int, b budget) error {
	if err := r.reading.take(r.ctx); err != nil {
		return err
	}
	defer r.reading.release()
	ctx, cancel := context.WithTimeout(r.ctx, readTimeout)
	defer cancel()

	led, marks := map[int32][]*scan{}, map[int32][]int64{}
	for i, s := range scans {
		if primary := t.Leaders[s.partition].Leader; t.Live[s.partition] {
			led[primary], marks[primary] = append(led[primary], s), append(marks[primary], where.offset(i))
		} else {
			s.err = errors.New("it has no primary")
		}
	}
	fetchBytes := int32(max(pageFetchBytes*limit/pageRows/max(len(scans), 1), minFetchBytes))
	var wg sync.WaitGroup
	for broker, scans := range led {
		wg.Go(func() {
			err := r.cluster.Talk(ctx, broker, func(conn net.Conn) error {
				in := &reader{ctx: ctx, conn: conn, inflating: r.inflating, topic: t.Name, fetchBytes: fetchBytes, budget: b}
				return in.scanEach(scans, seek{where.way, marks[broker], where.time}, limit)
			})
			for _, s := range scans {
				if s.err = cmp.Or(s.err, err); s.err != nil {
					s.rows, s.more, s.err = nil, false, fmt.Errorf("broker %d: %w", broker, cmp.Or(ctx.Err(), s.err))
				}
			}
		})
	}
	wg.Wait()
	return nil
}
