package node

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/wire"
	"github.com/viewlog/viewlog/partition"
)

// An errand goes to the same primary again after callRetry without a reply, or
// refusedRetry after a refusal. A new primary gets it at once.
const (
	callRetry    = time.Second
	refusedRetry = 100 * time.Millisecond
	// An errand that carries records gets a second more for each callRate bytes.
	callRate = 512 << 10
)

// errand is something for a partition's primary to do. It may arrive late and more
// than once.
type errand interface {
	write(*wire.Writer)
	serve(n *Node, to PartitionID, answer func(reply))
}

// An errand's encoding begins with one of these, which are never renumbered.
const (
	errandCommand = iota + 1
	errandVerify
	errandMarker
	errandElect
	errandAppend
	errandClaim
)

// calls are the errands that this broker waits for.
type calls struct {
	pending []*call // by id
	due     []*call // to send in this Flush
	lastID  uint64
}

type call struct {
	request
	done            func(reply)
	deadline, retry *timer
	sentTo          int32
	sentIn          uint32 // the view of sentTo
	sends           int
	bytes           int    // of the records that it carries
	heldBy          *link  // whose window it waits for
	reply           *reply // set once it is over, or the local image is catching up
}

type request struct {
	id     uint64
	to     PartitionID
	errand errand
}

type reply struct {
	id uint64
	// retry says that the errand did not reach a primary, or that its outcome is unknown.
	retry bool
	// offset has the meaning that the errand gives it. Only a command fills in more
	// of result than its error.
	offset int64
	result metadata.Result
	claim  partition.Claim
}

// call sends an errand to whichever broker leads a partition, until one answers. The
// reply has retry set if none has within the timeout.
func (n *Node) call(to PartitionID, e errand, timeout time.Duration, done func(reply)) *call {
	n.calls.lastID++
	c := &call{request: request{id: n.calls.lastID, to: to, errand: e}, done: done}
	c.deadline = n.after(timeout, func() { n.finishCall(c, reply{retry: true}) })
	n.calls.pending, n.calls.due = append(n.calls.pending, c), append(n.calls.due, c)
	return c
}

func (cs *calls) find(id uint64) (int, bool) {
	return slices.BinarySearchFunc(cs.pending, id, func(c *call, id uint64) int { return cmp.Compare(c.id, id) })
}

func (n *Node) finishCall(c *call, r reply) {
	if i, ok := n.calls.find(c.id); ok {
		// Calls mostly end in order, so the earlier ones are the fewer to shift.
		pending := n.calls.pending
		copy(pending[1:], pending[:i])
		pending[0], n.calls.pending, c.reply = nil, pending[1:], &r
		n.timers.stop(c.deadline)
		n.timers.stop(c.retry)
		c.stopWaiting()
		c.done(r)
	}
}

// advanceCalls follows a change of primaries or of the image.
func (n *Node) advanceCalls() {
	for _, c := range slices.Clone(n.calls.pending) {
		if c.reply == nil {
			n.sendCall(c)
		} else if n.image.Next() >= c.reply.offset {
			n.finishCall(c, *c.reply)
		}
	}
}

func (n *Node) sendDueCalls() {
	due := n.calls.due
	n.calls.due = nil
	for _, c := range due {
		if c.reply == nil {
			n.sendCall(c)
		}
	}
}

func (n *Node) sendCall(c *call) {
	primary := n.primary(c.to)
	if primary == nil && n.image.Deleted(c.to.Topic) {
		n.finishCall(c, reply{retry: true})
	}
	if primary == nil || c.retry != nil && c.sentTo == primary.broker && c.sentIn == primary.view {
		return
	}
	l := n.links.get(primary.broker)
	if c.bytes > 0 && l != nil && !l.flow.room() {
		c.waitFor(l)
		return
	}
	c.stopWaiting()
	c.sentTo, c.sentIn = primary.broker, primary.view
	n.retryAfter(c, callRetry+time.Duration(c.bytes)*time.Second/callRate)
	if primary.broker == n.cfg.ID {
		c.sends++
		c.serve(n, n.onReply)
	} else if l.session != 0 {
		c.sends, l.flow.sent = c.sends+1, l.flow.sent+uint64(c.bytes)
		l.packet().requests = append(l.packet().requests, c.request)
	}
}

func (n *Node) retryAfter(c *call, d time.Duration) {
	n.timers.stop(c.retry)
	c.retry = n.after(d, func() { c.retry, n.calls.due = nil, append(n.calls.due, c) })
}

func (req request) serve(n *Node, answer func(reply)) {
	id := req.id // a wait for the answer must not keep the errand's packet
	req.errand.serve(n, req.to, func(r reply) {
		r.id = id
		answer(r)
	})
}

func (n *Node) onRequest(l *link, req request) {
	boot := l.boot
	req.serve(n, func(r reply) {
		if l.boot == boot {
			l.packet().replies = append(l.packet().replies, r)
		}
	})
}

func (n *Node) onReply(r reply) {
	i, ok := n.calls.find(r.id)
	if !ok || n.calls.pending[i].reply != nil {
		return
	}
	switch c := n.calls.pending[i]; {
	case r.retry:
		n.retryAfter(c, refusedRetry)
	case c.to == MetadataID:
		n.timers.stop(c.retry)
		c.reply, n.leaders.changed = &r, true
	default:
		n.finishCall(c, r)
	}
}

func writeRequest(w *wire.Writer, req request) {
	w.Uint(req.id)
	writePartitionID(w, req.to)
	req.errand.write(w)
}

func readRequest(r *wire.Reader) request {
	req := request{id: r.Uint(), to: readPartitionID(r)}
	switch kind := r.Byte(); kind {
	case errandCommand:
		req.errand = commandErrand{metadata.ReadCommand(r)}
	case errandVerify:
		req.errand = readVerifyErrand(r)
	case errandMarker:
		req.errand = readMarkerErrand(r)
	case errandElect:
		req.errand = electErrand{r.Int32()}
	case errandAppend:
		req.errand = readAppendErrand(r)
	case errandClaim:
		req.errand = claimErrand{r.ID(), readClaim(r)}
	default:
		r.Fail(fmt.Errorf("unknown errand %d", kind))
	}
	return req
}
