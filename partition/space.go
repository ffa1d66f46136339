package partition

import (
	"slices"

	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/segment"
	"github.com/viewlog/viewlog/vr"
)

// fullVoters returns the voters whose disks are full, and whether the others
// that can be reached are a majority.
func (r *Replica) fullVoters(members *vr.Members) (full []int32, enough bool) {
	roomy := 0
	for _, m := range members.Voters {
		if r.opts.Host.Space(m.Broker) != segment.SpaceOK {
			full = append(full, m.Broker)
		} else if r.opts.Host.Link(m.Broker).Session != 0 {
			roomy++
		}
	}
	return full, roomy > len(members.Voters)/2
}

// checkSpace refuses records that this disk or a majority has no room for. What
// is left on a full disk is kept for the blocks that can free it.
func (r *Replica) checkSpace(members *vr.Members) error {
	if r.opts.Essential {
		return nil
	}
	if full, enough := r.fullVoters(members); len(full) > 0 && (!enough || slices.Contains(full, r.opts.Broker)) {
		return protocol.Errorf(protocol.KafkaStorageError,
			"%s takes no records while the disks of brokers %v are full: delete topics, lower retention or add space, and writes resume", r, full)
	}
	return nil
}

// fitting returns the leading entries that a broker has room for. A full disk is
// sent records only while the group cannot commit without it, and its reserve
// lasts.
func (r *Replica) fitting(to int32, entries []vr.Entry) []vr.Entry {
	space := r.opts.Host.Space(to)
	if space == segment.SpaceOK || r.opts.Essential {
		return entries
	}
	if _, enough := r.fullVoters(r.vr.Status().Members); space == segment.SpaceLow && !enough {
		return entries
	}
	if i := slices.IndexFunc(entries, func(e vr.Entry) bool { return e.(*entry).Kind == segment.KindRecords }); i >= 0 {
		return entries[:i]
	}
	return entries
}
