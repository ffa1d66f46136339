package kafkaapi

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/protocol"
)

const (
	// catchUpTimeout bounds the wait before a topic is called unknown.
	catchUpTimeout = 2 * time.Second
	// freshenTimeout bounds the wait before a listing, which may be stale.
	freshenTimeout = 250 * time.Millisecond
)

// A topicRef is how a request names a topic: by id in newer versions, else by name.
type topicRef struct {
	name string
	id   metadata.TopicID
	byID bool
}

type partitionRef struct {
	topic     topicRef
	partition int32
}

func (r topicRef) in(image *metadata.Image) *metadata.Topic {
	if r.byID {
		return image.TopicByID(r.id)
	}
	return image.Topic(r.name)
}

// mayAppear reports whether a newer image could hold what this one lacks.
func (r topicRef) mayAppear(image *metadata.Image) bool {
	if r.byID {
		return !image.Deleted(r.id)
	}
	return metadata.CheckName(r.name) == nil && r.name != metadata.TopicName
}

// A resolver looks up the topics of one request. Before it calls any unknown it
// catches up with the metadata partition, once: the topic may just have been
// created through another broker.
type resolver struct {
	conn     *conn
	guard    *guard
	image    *metadata.Image
	caughtUp bool
	seesAny  *bool // whether the client may describe any topic, once that is known
	// damage is set if this broker cannot read all of the metadata.
	damage *protocol.Error
	// The last topic found, since requests list a topic's partitions together.
	lastRef topicRef
	last    *metadata.Topic
}

func (c *conn) resolver() *resolver { return c.guard().resolver() }

func (g *guard) resolver() *resolver { return &resolver{conn: g.conn, guard: g, image: g.conn.image()} }

// sync waits for what the metadata partition has committed. If that fails, what
// this broker knows has to do.
func (r *resolver) sync(timeout time.Duration, onlyIfLed bool) {
	var damage atomic.Pointer[protocol.Error] // the callback may outlive a dead connection
	// A dead connection or broker also fails the request's next step.
	_ = r.conn.visit(func(v *visit) {
		if onlyIfLed && v.Status().Controller < 0 {
			return
		}
		v.expect()
		v.Submit(metadata.Sync{}, timeout, func(res metadata.Result) {
			if res.Err != nil && res.Err.Code == errcode.KafkaStorageError {
				damage.Store(res.Err)
			}
			v.done()
		})
	})
	r.image, r.last, r.damage = r.conn.image(), nil, damage.Load()
}

// freshen is a brief attempt to see changes made through other brokers, for
// answers in which nothing would show that they are missing.
func (r *resolver) freshen() { r.sync(freshenTimeout, true) }

// catchUp reports whether the image is worth another look.
func (r *resolver) catchUp() bool {
	if r.caughtUp {
		return false
	}
	r.caughtUp = true
	r.sync(catchUpTimeout, false)
	return true
}

func (r *resolver) topic(ref topicRef) (*metadata.Topic, *protocol.Error) {
	if r.last != nil && r.lastRef == ref {
		return r.last, nil
	}
	if err := r.refusal(ref); err != nil {
		return nil, err
	}
	t := ref.in(r.image)
	if t == nil && ref.mayAppear(r.image) && r.catchUp() {
		t = ref.in(r.image)
	}
	if t == nil {
		return nil, r.unknown(ref)
	}
	r.lastRef, r.last = ref, t
	return t, nil
}

func (r *resolver) unknown(ref topicRef) *protocol.Error {
	switch {
	case r.damage != nil:
		return r.damage
	case ref.byID:
		return protocol.Errorf(errcode.UnknownTopicID, "no topic has id %s", metadata.FormatID(ref.id))
	}
	return protocol.Errorf(errcode.UnknownTopicOrPartition, "topic %.80q does not exist", ref.name)
}

// refusal returns the error for a topic on which the client lacks what the API needs.
// Unless the client may describe it, that is the same whether or not it exists.
func (r *resolver) refusal(ref topicRef) *protocol.Error {
	g := r.guard
	switch {
	case g.restricted == nil:
		return nil
	case !ref.byID:
		return g.check(onTopic, ref.name)
	}
	permitted := func() bool {
		t := ref.in(r.image)
		return t != nil && g.permits(onTopic, t.Name) || g.excused(onTopic)
	}
	if permitted() || ref.mayAppear(r.image) && r.catchUp() && permitted() {
		return nil
	}
	// ACLs know no ids, so an id without a topic has to look like that of a hidden one.
	if t := ref.in(r.image); t != nil && g.may(opDescribe, onTopic, t.Name) || !r.seesSome() {
		return g.deny(g.needs.topic, onTopic, metadata.FormatID(ref.id))
	}
	return r.unknown(ref)
}

func (r *resolver) seesSome() bool {
	if r.seesAny == nil {
		r.seesAny = new(r.guard.mayAny(opDescribe, onTopic))
	}
	return *r.seesAny
}

// screen returns the items whose topics a coordinator may hear of, and refuses the others.
func screen[T any](topics *resolver, items []T, refOf func(T) topicRef, refuse func(item T, code int16)) []T {
	if topics.guard.restricted == nil {
		return items
	}
	return slices.DeleteFunc(slices.Clone(items), func(item T) bool {
		err := topics.refusal(refOf(item))
		if err != nil {
			refuse(item, int16(err.Code))
		}
		return err != nil
	})
}

// visible returns all topics on which the client has what the API needs.
func (r *resolver) visible() []*metadata.Topic {
	if r.guard.restricted == nil {
		return r.image.Topics()
	}
	return slices.DeleteFunc(slices.Clone(r.image.Topics()), func(t *metadata.Topic) bool { return !r.guard.permits(onTopic, t.Name) })
}

func (r *resolver) partition(ref topicRef, partition int32) (*metadata.Topic, node.PartitionID, error) {
	t, err := r.topic(ref)
	if err == nil && int(partition) >= len(t.Partitions) && r.catchUp() {
		t, err = r.topic(ref)
	}
	switch {
	case err != nil:
		return nil, node.PartitionID{}, err
	case partition < 0 || int(partition) >= len(t.Partitions):
		return nil, node.PartitionID{}, protocol.Errorf(errcode.UnknownTopicOrPartition, "topic %s has no partition %d", t.Name, partition)
	}
	return t, node.PartitionID{Topic: t.ID, Partition: partition}, nil
}

// meet catches up with the metadata if it lacks a partition, since a coordinator
// refuses what it does not know.
func (r *resolver) meet(ref topicRef, partition int32) { _, _, _ = r.partition(ref, partition) }
