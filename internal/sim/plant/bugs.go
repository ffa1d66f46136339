package main

// bug is one change that breaks the product: old occurs once in file.
type bug struct {
	name     string
	file     string
	old, new string
}

var bugs = []bug{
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
		"rep = n.createReplica(id, t.Name, n.nonce(), nil)",
		"rep = n.createReplica(id, t.Name, cmp.Or(p.Replicas[slices.Index(goal.Voters, n.cfg.ID)].Founder, n.nonce()), founders)",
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
}
