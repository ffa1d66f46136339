package node

import (
	"math"
	"time"
)

// copyLead is how far each sender, and the snapshots together, may run ahead of a
// broker's rate. It covers the heartbeats that carry the payments and the ticks on
// which held replicas look again.
const copyLead = 250 * time.Millisecond

// copyAccount pays off, at this broker's rate, the bytes that its new replicas take
// in. Debts are kept in bytes, so a new rate applies to them at once.
type copyAccount struct {
	charged, paid float64
	paidAt        time.Time
	snapshots     []copyDebt
	// copied and copiedPaid count the bytes of snapshots.
	copied, copiedPaid uint64
}

// copyDebt says that a count of bytes is paid for once the account has paid up to due.
type copyDebt struct {
	count uint64
	due   float64
}

// copyFlow is a link's share of the accounts. Like the rest of flow, its counts only
// grow and every packet repeats them.
type copyFlow struct {
	sent, sentPaid         uint64 // to the peer's new replicas
	received, receivedPaid uint64 // for this broker's
	debts                  []copyDebt
}

// payCopies brings the account up to now, and returns the debts that remain and the
// count that is paid for.
func (n *Node) payCopies(debts []copyDebt, paid uint64) ([]copyDebt, uint64) {
	a := &n.copies
	if rate, limited := n.image.CopyRate(n.cfg.ID); limited {
		a.paid = min(a.charged, a.paid+float64(rate)*max(n.now.Sub(a.paidAt), 0).Seconds())
	} else {
		a.paid = a.charged
	}
	for a.paidAt = n.now; len(debts) > 0 && debts[0].due <= a.paid; debts = debts[1:] {
		paid = debts[0].count
	}
	return debts, paid
}

// chargeCopies adds the debt for bytes that have raised a count.
func (n *Node) chargeCopies(debts []copyDebt, count, bytes uint64) []copyDebt {
	n.payCopies(nil, 0) // so that idle time pays for nothing
	n.copies.charged += float64(bytes)
	return append(debts, copyDebt{count, n.copies.charged})
}

func (n *Node) noteCopies(l *link, p *Packet) {
	f := &l.flow.copies
	f.sentPaid = max(f.sentPaid, min(p.copiesPaid, f.sent))
	if p.copies > f.received {
		f.debts, f.received = n.chargeCopies(f.debts, p.copies, p.copies-f.received), p.copies
	}
}

func (n *Node) reportCopies(l *link, p *Packet) {
	f := &l.flow.copies
	if len(f.debts) > 0 {
		f.debts, f.receivedPaid = n.payCopies(f.debts, f.receivedPaid)
	}
	p.copies, p.copiesPaid = f.sent, f.receivedPaid
}

// copyRoom returns how many more bytes may be unpaid at a rate.
func copyRoom(rate int64, unpaid uint64) int {
	return int(min(math.Ceil(float64(rate)*copyLead.Seconds()), math.MaxInt32)) - int(min(unpaid, math.MaxInt32))
}

// throttle is a Node in the role of partition.Throttle.
type throttle Node

func (t *throttle) Allowance(broker int32) int {
	rate, limited := t.image.CopyRate(broker)
	l := t.links.get(broker)
	if !limited || l == nil {
		return math.MaxInt
	}
	return copyRoom(rate, l.flow.copies.sent-l.flow.copies.sentPaid+uint64(l.flow.reserved))
}

func (t *throttle) Sent(broker int32, bytes int) {
	if _, limited := t.image.CopyRate(broker); limited {
		t.links.get(broker).flow.copies.sent += uint64(bytes)
	}
}

func (t *throttle) MayCopy() bool {
	a := &t.copies
	a.snapshots, a.copiedPaid = (*Node)(t).payCopies(a.snapshots, a.copiedPaid)
	rate, limited := t.image.CopyRate(t.cfg.ID)
	return !limited || copyRoom(rate, a.copied-a.copiedPaid) > 0
}

func (t *throttle) Copied(bytes int) {
	a := &t.copies
	a.copied += uint64(bytes)
	a.snapshots = (*Node)(t).chargeCopies(a.snapshots, a.copied, uint64(bytes))
}
