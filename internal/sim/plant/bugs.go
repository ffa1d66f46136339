package main

// bug is one change that breaks the product: old occurs once in file.
type bug struct {
	name     string
	file     string
	old, new string
}

var bugs = []bug{
	{
		"a keyed batch that is not yet committed is stored again", "partition/once.go",
		"offset, stored = k.parts[key]", "offset = 0",
	},
	{
		"a checkpoint forgets the keys", "partition/state.go",
		"if c.keys.len() == 0 {", "if true {",
	},
	{
		"a backup acknowledges before its sync", "vr/download.go",
		"op := min(rc.matched, r.synced)", "op := rc.matched",
	},
	{
		"the primary counts itself before its sync", "vr/normal.go",
		"r.agreed(r.synced, ", "r.agreed(r.history.last.Op, ",
	},
	{
		"entries commit before the View block", "vr/normal.go",
		"if op < r.lead.viewOp {", "if op == 0 {",
	},
	{
		"a backup cuts its log to the commit number", "vr/download.go",
		"rc.owesStart, rc.broken = true, m.Stream", "rc.owesStart, rc.broken, rc.matched = true, m.Stream, 0; r.cut(r.commit)",
	},
	{
		"a restart forgets the promise", "vr/replica.go",
		"r.log.Save(r.state)", "r.log.Save(State{Promise: Promise{View: r.history.last.View}, Plan: r.state.Plan})",
	},
	{
		"a replica speaks before its promise is synced", "vr/replica.go",
		"r.saves++", "",
	},
	{
		"a restarted primary leads its view again", "vr/replica.go",
		"if !opts.Fresh {", "if !opts.Fresh { if r.state.Promise.Primary == r.self { r.election = &election{} }",
	},
	{
		"a sync counts for entries that replaced its own", "vr/replica.go",
		"if s.cuts == r.cuts {", "if s.last.Op = min(s.last.Op, r.history.last.Op); true {",
	},
	{
		"a candidate ignores better logs", "vr/viewchange.go",
		"v != nil && v.last.compare(log.last) <= 0", "v != nil",
	},
	{
		"changes of members overlap", "vr/reconfigure.go",
		"if r.commit < r.lead.viewOp || r.commit < r.membersOp() {\n\t\treturn false", "if r.commit < r.lead.viewOp {\n\t\treturn false",
	},
	{
		"a wiped replica votes", "internal/node/reconcile.go",
		"partition.Origin{Nonce: n.nonce(), ",
		"partition.Origin{Nonce: cmp.Or(p.Replicas[slices.Index(goal.Voters, n.cfg.ID)].Founder, n.nonce()), Founders: founders, ",
	},
	{
		"a restored replica votes", "internal/node/directory.go",
		"rep.Renew(n.nonce())", "",
	},
	{
		"a replica is deleted before its move has settled", "internal/node/reconcile.go",
		"!wanted && !p.Moving && ", "!wanted && ",
	},
	{
		"the latest offset is given without a majority's word", "partition/leader.go",
		"case c.round <= confirmed && (", "case (",
	},
	{
		"a writer is answered for another view's records", "partition/leader.go",
		"r.answerCommitted()",
		"r.lead.committedEnd = r.committed.end; r.answerCommitted(); if !r.vr.Status().Serving && !r.closed { return }",
	},
	{
		"a checkpoint forgets the producers", "partition/state.go",
		"c.producers.write(w, version)", "(&producers{}).write(w, version)",
	},
	{
		"compaction drops a tombstone and keeps what it deleted", "partition/rewrite.go",
		"case record.Offset >= w.cleanEnd:\n\t\treturn true", "case record.Offset >= w.cleanEnd:\n\t\treturn record.Value != nil",
	},
	{
		"a download begins below the floor", "partition/vrhost.go",
		"if floor := l.log.Floor(); from <= floor {", "if floor := l.log.Floor(); from == 1 && floor > 0 {",
	},
	{
		"a journal round is not synced", "segment/journal.go",
		"return afterSync(w.file.Sync())", "return nil",
	},
	{
		"a payload is read without its checksum", "segment/block.go",
		"case le.Uint32(buf[atPayloadCRC:]) != checksum(0, buf[start:]):", "case false:",
	},
	{
		"a coordinator replies before its records commit", "internal/coord/term.go",
		"t.holds[0].next <= t.committed && ", "",
	},
	{
		"a coordinator replies without confirming its view", "internal/coord/term.go",
		"confirmed := new(wrote)", "confirmed := new(true)",
	},
	{
		"a partition is handed over before it is revoked", "consumergroup/reconcile.go",
		"owned.mayOwn(lost) && old.epoch > 0", "owned.mayOwn(lost) && old.epoch < 0",
	},
	{
		"an upgrade frees what a member is yet to give up", "consumergroup/convert.go",
		"split(func(p slot) bool { return taken[p] })", "split(func(slot) bool { return true })",
	},
	{
		"a member commits in a stale epoch", "consumergroup/commit.go",
		"case by.generation == g.standings[by.member].epoch:", "case by.generation <= g.standings[by.member].epoch:",
	},
	{
		"a new coordinator forgets the generation", "consumergroup/classic.go",
		"g.generation, g.protocolType, g.protocol = v.Generation, ", "g.generation, g.protocolType, g.protocol = 0, ",
	},
	{
		"an aborted transaction's offsets take effect", "consumergroup/state.go",
		"m.Commit && (!ok || old.record < o.record)", "!ok || old.record < o.record",
	},
	{
		"a fetch of stable offsets ignores transactions", "consumergroup/fetch.go",
		"requireStable && g.unstable(p)", "false",
	},
	{
		"a verification is not checked again at the append", "internal/node/opening.go",
		"ended := err == nil && o.decision > since", "ended := false",
	},
	{
		"a stale marker ends the next transaction", "partition/transaction.go",
		" || p.open && p.since >= decision", "",
	},
	{
		"the stable offset passes open transactions", "partition/transaction.go",
		"max(c.producers.firstOpen(c.end), c.start)", "c.end",
	},
	{
		"an aborted record replaces a value in compaction", "partition/rewrite.go",
		" || w.outcomes.aborted(batch) {", " {",
	},
	{
		"the aborted list lacks what ends after the read", "partition/aborted.go",
		"if t.first < to {", "if t.marker < to {",
	},
	{
		"a new coordinator leaves a decided transaction", "txn/coordinator.go",
		"c.finish(c.session(id), e)", "",
	},
	{
		"a new coordinator does not time a transaction", "txn/coordinator.go",
		"c.startTimeout(c.session(id), e)", "",
	},
	{
		"markers leave before the decision commits", "txn/decide.go",
		"c.host.AfterCommit(func(err error) {", "func(fn func(error)) { fn(nil) }(func(err error) {",
	},
	{
		"an old connection's request is carried out", "txn/request.go",
		"conn < s.conn {", "false {",
	},
	{
		"an assignment is sent only once", "consumergroup/heartbeat.go",
		"!g.knowsAssignment(member) || full", "full",
	},
}
