package sim

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/segment"
)

// policy is what may remove a topic's records.
type policy struct {
	configs map[string]string
	compact bool
	trimmed bool // a client calls DeleteRecords
	// Each of these is 0 if unset.
	retentionMs, retentionBytes int64
}

func (w *world) drawPolicy() policy {
	cleanup := pick(w.rng, "delete", "delete", "compact", "compact", "compact,delete")
	p := policy{configs: map[string]string{"cleanup.policy": cleanup}, compact: strings.Contains(cleanup, "compact")}
	set := func(name string, choices ...int64) int64 {
		v := pick(w.rng, choices...)
		if v > 0 {
			p.configs[name] = strconv.FormatInt(v, 10)
		}
		return v
	}
	set("segment.ms", 0, 0, 700)
	if strings.Contains(cleanup, "delete") {
		p.retentionMs, p.retentionBytes, p.trimmed = set("retention.ms", 0, 0, 1500), set("retention.bytes", 0, 0, 0, 6000), w.chance(0.3)
	}
	if p.compact {
		set("delete.retention.ms", 0, 1, 1, 1000)
		set("min.compaction.lag.ms", 0, 0, 0, 300)
		set("max.compaction.lag.ms", 0, 1000)
		p.configs["min.cleanable.dirty.ratio"] = pick(w.rng, "0.1", "0.5")
	}
	return p
}

// checkStart fails unless something allows the log's start to have risen.
func (w *world) checkStart(g *group, start int64) {
	h, p := &g.history, g.policy
	if start > int64(len(h.records)) {
		w.failf("%s starts at %d, beyond its %d records", g.name, start, len(h.records))
	}
	if h.start = start; start <= h.asked {
		return
	}
	w.counts["trims by retention"]++
	expired := p.retentionMs > 0 && slices.ContainsFunc(w.brokers, func(b *broker) bool {
		return w.clock(b).UnixMilli()-h.records[start-1].Timestamp > p.retentionMs
	})
	// Compaction may already have removed the record whose time would tell.
	if !expired && p.retentionBytes == 0 && (p.retentionMs == 0 || !g.removable(start-1)) {
		w.failf("%s starts at %d, which neither retention nor a client allows", g.name, start)
	}
}

// removable reports whether compaction may have removed a record.
func (g *group) removable(offset int64) bool {
	h := &g.history
	r, from := h.records[offset], h.origins[offset]
	if !h.visible(offset) {
		// checkStored sees to it that a marker outlasts its records.
		return g.policy.compact && (from.marker || from.stretch.outcome == aborted)
	}
	return g.policy.compact && (r.Value == nil || h.latest[string(r.Key)] > offset)
}

// checkBatches checks what a read at an offset returned, calls fn on each record
// from that offset on, and returns where the next read begins.
func (w *world) checkBatches(g *group, offset int64, batches [][]byte, fn func(protocol.Record)) int64 {
	next := offset
	skipTo := func(to int64) {
		for ; next < to; next++ {
			if next >= int64(len(g.history.records)) || next >= g.history.start && !g.removable(next) {
				w.failf("%s: a read at %d lacks offset %d", g.name, offset, next)
			}
		}
	}
	for _, buf := range batches {
		w.eachBatch(g, buf, func(b protocol.Batch, records []protocol.Record) {
			if len(records) == 0 {
				w.failf("%s: a read at %d has an empty batch", g.name, offset)
			}
			for _, r := range records {
				if r.Offset >= offset {
					skipTo(r.Offset)
					w.checkRecord(g, "read", r.Offset, r)
					fn(r)
					next++
				}
			}
			skipTo(b.LastOffset() + 1)
		})
	}
	if next == offset {
		w.failf("%s: a read at %d, before the end of the log, returned nothing", g.name, offset)
	}
	return next
}

func (s *sighting) reader() *partition.Reader { return s.replica.Reader(s.status.EndOffset, 0) }

// checkStored reads a replica's whole log from its disk, and returns the error if
// that fails. Blocks as appended must be the history's. Of the rest nothing may be
// missing that compaction must keep, and nothing deleted may be back.
func (w *world) checkStored(g *group, seen *sighting) error {
	reader := seen.reader()
	segments, err := reader.Segments(seen.status.Commit)
	if i := slices.IndexFunc(segments, func(s segment.Segment) bool { return s.Generation == 0 }); i >= 0 && err == nil {
		err = reader.Blocks(segments[i].FirstOp, func(b segment.Block) bool {
			w.checkCommitted(g, seen.member.Broker, b)
			return true
		})
	}

	h, stored, unmarked := &g.history, map[string]int64{}, map[*stretch]bool{}
	note := func(r protocol.Record) {
		if h.visible(r.Offset) {
			stored[string(r.Key)] = r.Offset
		}
		if from := h.origins[r.Offset]; from.stretch != nil {
			unmarked[from.stretch] = !from.marker
		}
	}
	for offset := reader.StartOffset(); offset < reader.EndOffset() && err == nil; {
		var batches [][]byte
		if batches, err = reader.Batches(offset, 1<<30, true); err == nil {
			offset = w.checkBatches(g, offset, batches, note)
		}
	}
	if err != nil {
		return err
	}
	for _, s := range h.stretches {
		if unmarked[s] && s.marker >= 0 && s.marker < reader.EndOffset() {
			w.failf("%s: %v has records of transaction %d, but not its marker at offset %d", g.name, seen.member, s.txn.number, s.marker)
		}
	}
	for _, r := range h.records[reader.StartOffset():reader.EndOffset()] {
		if last, kept := stored[string(r.Key)]; kept && last < r.Offset && h.visible(r.Offset) {
			w.failf("%s: on %v key %q ends with offset %d, though offset %d replaced or deleted it", g.name, seen.member, r.Key, last, r.Offset)
		}
	}
	return nil
}

// unequalFiles says how idle replicas differ in their segments, or cannot be read.
func (w *world) unequalFiles(g *group, brokers []int32) string {
	// A full disk drops expired segments early, and a later compaction then begins
	// elsewhere. The records must be right all the same.
	mayDiffer := g.policy.compact && g.history.start > 0 && w.counts["fault: full disk"] > 0
	var first []segment.Segment
	for i, b := range brokers {
		seen := g.replicas[b]
		segments, _ := seen.reader().Segments(seen.status.Commit) // checkStored reads the same
		if i == 0 {
			first = segments
		} else if !slices.Equal(first, segments) && !mayDiffer {
			return fmt.Sprintf("%s: broker %d has %+v, but broker %d has %+v", g.name, brokers[0], first, b, segments)
		}
		if g.verified[b] != seen.status.Commit {
			if err := w.checkStored(g, seen); err != nil {
				return fmt.Sprintf("%s: broker %d cannot read its log: %v", g.name, b, err)
			}
			g.verified[b] = seen.status.Commit
		}
	}
	return ""
}

// strayFiles says whether a broker has segment files that no log of its uses.
func (w *world) strayFiles(b *broker) string {
	used := 0
	for _, local := range append(b.proc.node.LocalReplicas(), node.LocalReplica{ID: node.MetadataID}) {
		g := w.groups.get(local.ID)
		seen := g.replicas[b.id]
		if seen == nil || w.doomed(g) {
			return ""
		}
		segments, _ := seen.reader().Segments(seen.status.Commit) // only their number matters
		used += len(segments)
	}
	if files := filesEnding(b, ".seg"); len(files) != used {
		return fmt.Sprintf("uses %d segments, but has %v", used, files)
	}
	return ""
}
