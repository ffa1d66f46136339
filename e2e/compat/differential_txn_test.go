//go:build compat

package compat

import (
	"github.com/twmb/franz-go/pkg/kmsg"
)

func initProducer(id string) *kmsg.InitProducerIDRequest {
	return &kmsg.InitProducerIDRequest{TransactionalID: &id, TransactionTimeoutMillis: 600_000, ProducerID: -1, ProducerEpoch: -1}
}

// A transactor is a transactional producer that writes to the topic ~t.
type transactor struct {
	*script
	name  string
	id    int64
	epoch int16
}

func (s *script) transactor(step, name string) *transactor {
	resp := s.ask(step, initProducer(name)).(*kmsg.InitProducerIDResponse)
	return &transactor{s, name, resp.ProducerID, resp.ProducerEpoch}
}

func (s *script) useOldTransactions() {
	s.within(kmsg.Produce, 3, 11)
	s.within(kmsg.EndTxn, 0, 4)
	s.within(kmsg.TxnOffsetCommit, 0, 4)
}

func (p *transactor) but(change func(*transactor)) *transactor { return with(new(*p), change) }

func (p *transactor) resume() kmsg.Request {
	return with(initProducer(p.name), func(r *kmsg.InitProducerIDRequest) { r.ProducerID, r.ProducerEpoch = p.id, p.epoch })
}

func (p *transactor) add(topic string, partitions ...int32) kmsg.Request {
	return &kmsg.AddPartitionsToTxnRequest{TransactionalID: p.name, ProducerID: p.id, ProducerEpoch: p.epoch, Topics: []kmsg.AddPartitionsToTxnRequestTopic{{Topic: topic, Partitions: partitions}}}
}

func (p *transactor) addGroup(group string) kmsg.Request {
	return &kmsg.AddOffsetsToTxnRequest{TransactionalID: p.name, ProducerID: p.id, ProducerEpoch: p.epoch, Group: group}
}

func (p *transactor) write(partition, sequence int32) kmsg.Request {
	return with(produce("~t", partition, batch(1, sequenced(p.id, p.epoch, sequence), attributes(transactionalBatch))), func(r *kmsg.ProduceRequest) { r.TransactionID = new(p.name) })
}

func (p *transactor) commitOffset(topic string, partition int32, offset int64) *kmsg.TxnOffsetCommitRequest {
	return &kmsg.TxnOffsetCommitRequest{TransactionalID: p.name, Group: "~g", ProducerID: p.id, ProducerEpoch: p.epoch, Generation: -1, Topics: []kmsg.TxnOffsetCommitRequestTopic{
		{Topic: topic, Partitions: []kmsg.TxnOffsetCommitRequestTopicPartition{{Partition: partition, Offset: offset, LeaderEpoch: -1}}},
	}}
}

// end takes on the new epoch, if the reply has one.
func (p *transactor) end(step string, commit bool) {
	resp := p.ask(step, &kmsg.EndTxnRequest{TransactionalID: p.name, ProducerID: p.id, ProducerEpoch: p.epoch, Commit: commit}).(*kmsg.EndTxnResponse)
	if resp.ErrorCode == 0 && resp.Version >= 5 {
		p.id, p.epoch = resp.ProducerID, resp.ProducerEpoch
	}
}

// try sends each request of a transaction, for a producer that has no right to.
func (p *transactor) try(step string) {
	p.ask(step, p.add("~t", 0))
	p.ask(step, p.addGroup("~g"))
	p.ask(step, p.write(2, 0))
	p.ask(step, p.commitOffset("~t", 0, 1))
	new(*p).end(step+", commit", true)
	new(*p).end(step+", abort", false)
}

func (p *transactor) look(step string) {
	p.askOn(p.main, step, &kmsg.DescribeTransactionsRequest{TransactionalIDs: []string{p.name}})
	p.askOn(p.main, step, describeProducers("~t", 0))
	p.askOn(p.main, step, with(fetch(from("~t", 0, 0)), committedOnly))
	p.askAt(p.main, step+", stable end", 7, with(listOffsets("~t", 0, -1), func(r *kmsg.ListOffsetsRequest) { r.IsolationLevel = 1 }))
	p.askAt(p.main, step+", by time", 7, with(listOffsets("~t", 0, 0), func(r *kmsg.ListOffsetsRequest) { r.IsolationLevel = 1 }))
}

func (p *transactor) tryImpostors() {
	p.but(func(p *transactor) { p.epoch += 5 }).try("later epoch")
	p.but(func(p *transactor) { p.id += 1 << 40 }).try("other producer")
	p.but(func(p *transactor) { p.name = "~none" }).try("unknown id")
	p.but(func(p *transactor) { p.name = "" }).try("empty id")
}

func playOldTransactions(s *script) {
	s.useOldTransactions()
	s.topic("~t", 3)
	s.ask("empty id", initProducer(""))
	s.ask("no timeout", with(initProducer("~x"), func(r *kmsg.InitProducerIDRequest) { r.TransactionTimeoutMillis = 0 }))
	s.ask("long timeout", with(initProducer("~x"), func(r *kmsg.InitProducerIDRequest) { r.TransactionTimeoutMillis = 900_001 }))
	p := s.transactor("init", "~x")
	p.look("new")
	p.end("commit nothing", true)
	p.end("abort nothing", false)
	s.ask("not begun", p.write(0, 0))
	s.ask("unknown partition", p.add("~t", 0, 9))
	s.ask("unknown topic", p.add("~none", 0))
	s.ask("begin", p.add("~t", 0))
	s.ask("again", p.add("~t", 0, 0))
	s.ask("not added", p.write(1, 0))
	s.ask("first", p.write(0, 0))
	s.ask("repeat", p.write(0, 0))
	s.ask("gap", p.write(0, 5))
	s.ask("outside the transaction", produce("~t", 0, batch(1, sequenced(p.id, p.epoch, 1))))
	p.look("open")
	s.askOn(s.main, "open, uncommitted", fetch(from("~t", 0, 0)))
	p.tryImpostors()
	p.end("commit", true)
	p.end("commit again", true)
	p.end("abort after the commit", false)
	s.ask("after the commit", p.write(0, 1))
	p.look("committed")

	s.ask("second", p.add("~t", 0, 1))
	s.ask("second", p.write(0, 1))
	p.end("abort", false)
	p.end("abort again", false)
	p.end("commit after the abort", true)
	p.look("aborted")
	s.askOn(s.main, "aborted, uncommitted", fetch(from("~t", 0, 0)))
	s.askOn(s.main, "past the aborted", with(fetch(from("~t", 0, 4)), committedOnly))

	s.ask("third", p.add("~t", 0))
	s.ask("third", p.write(0, 2))
	successor := s.transactor("successor", "~x")
	p.try("fenced")
	s.ask("fenced, where it wrote", p.write(0, 3))
	successor.look("fenced")
	s.askFrom(3, "fenced", p.resume())
	s.askFrom(3, "resume", successor.resume())
	s.askFrom(3, "resume again", successor.resume())
	s.askFrom(3, "resume as another", successor.but(func(p *transactor) { p.id += 1 << 40 }).resume())
	s.askFrom(3, "resume an unknown id", successor.but(func(p *transactor) { p.name = "~y" }).resume())
}

func playNewTransactions(s *script) {
	s.within(kmsg.Produce, 12, topLevel)
	s.within(kmsg.EndTxn, 5, topLevel)
	s.within(kmsg.TxnOffsetCommit, 5, topLevel)
	s.within(kmsg.InitProducerID, 3, topLevel)
	s.topic("~t", 4)
	p := s.transactor("init", "~x")
	p.end("commit nothing", true)
	p.end("abort nothing", false)
	p.look("nothing aborted")
	s.ask("unknown partition", p.write(9, 0))
	s.ask("first", p.write(0, 0))
	s.ask("repeat", p.write(0, 0))
	s.ask("first in a partition, not from 0", p.write(3, 5))
	s.ask("offset", p.commitOffset("~t", 0, 7))
	p.look("open")
	p.tryImpostors()
	old := new(*p)
	p.end("commit", true)
	new(*old).end("commit again", true)
	new(*old).end("abort after the commit", false)
	s.ask("late", old.write(0, 1))
	s.ask("late, elsewhere", old.write(1, 0))
	s.ask("late", old.commitOffset("~t", 0, 8))
	p.end("commit nothing after the commit", true)
	p.look("committed")
	s.ask("committed", fetchOffsets("~g", "~t"))

	s.ask("second, not from 0", p.write(0, 1))
	s.ask("second", p.write(0, 0))
	new(*old).end("commit of the first again", true)
	old = new(*p)
	p.end("abort", false)
	new(*old).end("abort again", false)
	new(*old).end("commit after the abort", true)
	p.end("abort nothing after the abort", false)
	p.look("aborted")

	s.ask("third", p.write(0, 0))
	successor := s.transactor("successor", "~x")
	p.try("fenced")
	s.ask("fenced", p.resume())
	successor.look("fenced")
	s.ask("fourth", successor.write(0, 0))
	s.ask("resume while open", successor.resume())
	successor.look("resumed")
}

func playTransactionalOffsets(s *script) {
	s.useOldTransactions()
	s.topic("~t", 2)
	stable := func(step string) {
		s.askOn(s.main, step, fetchOffsets("~g", "~t"))
		s.askFrom(7, step+", stable", with(fetchOffsets("~g", "~t"), func(r *kmsg.OffsetFetchRequest) { r.RequireStable = true }))
		s.askFrom(7, step+", all stable", with(fetchOffsets("~g"), func(r *kmsg.OffsetFetchRequest) { r.RequireStable = true }))
	}
	p := s.transactor("init", "~x")
	s.ask("not added", p.commitOffset("~t", 0, 1))
	s.ask("add", p.addGroup("~g"))
	s.ask("unknown partition", p.commitOffset("~t", 9, 1))
	s.ask("unknown topic", p.commitOffset("~none", 0, 1))
	type request = kmsg.TxnOffsetCommitRequest
	s.askFrom(3, "no group, with a generation", with(p.commitOffset("~t", 0, 1), func(r *request) { r.Generation, r.MemberID = 1, "someone" }))
	s.ask("too much metadata", with(p.commitOffset("~t", 0, 1), func(r *request) { r.Topics[0].Partitions[0].Metadata = new(string(make([]byte, 4097))) }))
	s.ask("first", p.commitOffset("~t", 0, 1))
	stable("pending")
	s.do(p.add("~t", 0))
	s.do(p.write(0, 0))
	p.end("commit", true)
	stable("committed")
	s.ask("repeat after the commit", p.write(0, 0))

	m := s.classicMember("a")
	m.beginJoin("member")()
	s.do(m.sync(m))
	s.ask("add again", p.addGroup("~g"))
	as := func(member string, generation int32) kmsg.Request {
		return with(p.commitOffset("~t", 0, 2), func(r *request) { r.MemberID, r.Generation = member, generation })
	}
	s.ask("no member", as("", -1))
	s.askFrom(3, "member", as(m.id, m.generation))
	s.askFrom(3, "other generation", as(m.id, m.generation+1))
	s.askFrom(3, "stranger", as("stranger", m.generation))
	stable("pending again")
	p.end("abort", false)
	stable("aborted")

	s.do(m.leave())
	s.ask("add a third time", p.addGroup("~g"))
	s.ask("overtaken", p.commitOffset("~t", 0, 3))
	s.do(commitOffsets("~g", -1, "", offsetAt("~t", 0, 4)))
	p.end("commit the overtaken", true)
	stable("overtaken")
}

func playTransactionAdmin(s *script) {
	s.useOldTransactions()
	s.topic("~t", 3)
	p, idle := s.transactor("init", "~x"), s.transactor("init another", "~y")
	s.do(p.add("~t", 0, 1))
	s.do(p.write(0, 0))
	s.ask("several", &kmsg.DescribeTransactionsRequest{TransactionalIDs: []string{"~x", "~y", "~none", "", "~x"}})
	type request = kmsg.ListTransactionsRequest
	list := func(version int16, step string, change func(*request)) {
		s.askFrom(version, step, with(&request{DurationFilterMillis: -1}, change))
	}
	list(0, "all", func(*request) {})
	list(0, "by state", func(r *request) { r.StateFilters = []string{"Ongoing", "empty", "what"} })
	list(0, "by unknown state", func(r *request) { r.StateFilters = []string{"what"} })
	list(0, "by producer", func(r *request) { r.ProducerIDFilters = []int64{idle.id} })
	list(1, "by duration", func(r *request) { r.DurationFilterMillis = 3_600_000 })
	list(2, "by pattern", func(r *request) { r.TransactionalIDPattern = new(".*y") })
	list(2, "by part of the id", func(r *request) { r.TransactionalIDPattern = new("y") })
	list(2, "by empty pattern", func(r *request) { r.TransactionalIDPattern = new("") })
	list(2, "by bad pattern", func(r *request) { r.TransactionalIDPattern = new("(") })

	abort := func(topic string, partition int32, epoch int16, coordinator int32) kmsg.Request {
		return &kmsg.WriteTxnMarkersRequest{Markers: []kmsg.WriteTxnMarkersRequestMarker{{
			ProducerID: p.id, ProducerEpoch: epoch, CoordinatorEpoch: coordinator, Topics: []kmsg.WriteTxnMarkersRequestMarkerTopic{{Topic: topic, Partitions: []int32{partition}}},
		}}}
	}
	s.ask("unknown topic", abort("~none", 0, 0, 5))
	s.ask("unknown partition", abort("~t", 9, 0, 5))
	s.ask("abort", abort("~t", 0, 1, 5))
	s.ask("earlier epoch", abort("~t", 0, 0, 5))
	s.ask("earlier coordinator", abort("~t", 0, 1, 4))
	s.ask("again", abort("~t", 0, 1, 5))
	s.ask("never written to", abort("~t", 2, 0, 5))
	p.look("forced")

	late := s.ask("short timeout", with(initProducer("~y"), func(r *kmsg.InitProducerIDRequest) { r.TransactionTimeoutMillis = 1 })).(*kmsg.InitProducerIDResponse)
	idle.epoch = late.ProducerEpoch
	s.do(idle.add("~t", 2))
	s.until("the transaction has timed out", &kmsg.DescribeTransactionsRequest{TransactionalIDs: []string{"~y"}}, func(resp kmsg.Response) bool {
		return resp.(*kmsg.DescribeTransactionsResponse).TransactionStates[0].State == "CompleteAbort"
	})
	idle.try("timed out")
	s.askFrom(3, "timed out", idle.resume())
}
