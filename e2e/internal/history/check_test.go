package history

import (
	"slices"
	"testing"
	"time"
)

var (
	plain   = Log{"plain", 0}
	other   = Log{"plain", 1}
	table   = Log{"table", 0}
	rolling = Log{"rolling", 0}
	copies  = Log{"copies", 0}
)

func id(writer string, n int) ID { return ID{writer, n} }

// story builds a correct history, which a test then spoils.
type story struct {
	History
	now time.Duration
}

func (s *story) tick() time.Duration {
	s.now += time.Millisecond
	return s.now
}

// store sends a record and puts it at the end of its final log.
func (s *story) store(send Send, visible bool) {
	final := s.Finals[send.Log]
	r := Record{Offset: final.End, ID: send.ID, At: time.Hour}
	if final.All = append(final.All, r); visible {
		final.Committed = append(final.Committed, r)
	}
	final.End++
	s.Finals[send.Log] = final
	if send.ID != (ID{}) {
		send.Offset, send.Began, send.Ended = r.Offset, s.tick(), s.tick()
		s.Sends = append(s.Sends, send)
	}
}

func (s *story) transact(name ID, outcome Outcome, visible bool, sends ...Send) {
	for _, send := range sends {
		send.Transaction, send.Outcome = name, Done
		s.store(send, visible)
	}
	s.Transactions[name] = Transaction{outcome, s.tick()}
	for _, send := range sends {
		s.store(Send{Log: send.Log}, false)
	}
}

func (s *story) read(reader, group string, log Log, committed bool) {
	records := s.Finals[log].All
	if committed {
		records = s.Finals[log].Committed
	}
	records = slices.Clone(records)
	for i := range records {
		records[i].At = s.tick()
	}
	s.Reads = append(s.Reads, Read{reader, group, log, committed, records})
}

func (s *story) offset(commit bool, offset int64, outcome Outcome) {
	s.Offsets = append(s.Offsets, OffsetOp{"g", commit, offset, outcome, s.tick(), s.tick()})
}

func (s *story) send(name ID) *Send {
	return &s.Sends[slices.IndexFunc(s.Sends, func(send Send) bool { return send.ID == name })]
}

func (s *story) reader(name string) *Read {
	return &s.Reads[slices.IndexFunc(s.Reads, func(r Read) bool { return r.Reader == name })]
}

func (s *story) change(log Log, edit func(*Final)) {
	final := s.Finals[log]
	edit(&final)
	s.Finals[log] = final
}

func without(records []Record, name ID) []Record {
	return slices.DeleteFunc(records, func(r Record) bool { return r.ID == name })
}

func (s *story) hide(name ID) {
	s.change(s.send(name).Log, func(f *Final) { f.Committed = without(f.Committed, name) })
}

func (s *story) remove(name ID) {
	s.hide(name)
	s.change(s.send(name).Log, func(f *Final) { f.All = without(f.All, name) })
}

// correct has every doubt and every removal that a correct cluster may leave.
func correct() *story {
	s := &story{History: History{
		Transactions: map[ID]Transaction{}, Groups: map[string][]string{"g": {"plain"}}, Copied: []string{"plain"},
		Finals: map[Log]Final{table: {Compacted: true}, rolling: {Expiring: true}},
	}}
	for n := range 3 {
		s.store(Send{ID: id("p", n), Log: plain, Stream: id("p", 0), Outcome: Done}, true)
	}
	s.store(Send{ID: id("stored", 0), Log: plain}, true)
	s.Sends = append(s.Sends, Send{ID: id("absent", 0), Log: plain}, Send{ID: id("refused", 0), Log: plain, Outcome: Refused})
	s.transact(id("committed", 0), Done, true, Send{ID: id("c", 0), Log: plain}, Send{ID: id("c", 1), Log: other}, Send{ID: id("c", 2), Log: table, Key: "a"})
	s.transact(id("aborted", 0), Refused, false, Send{ID: id("a", 0), Log: plain}, Send{ID: id("a", 1), Log: table, Key: "b"})
	s.transact(id("doubtful", 0), Unknown, true, Send{ID: id("d", 0), Log: plain}, Send{ID: id("d", 1), Log: other})
	s.transact(id("doubtful", 1), Unknown, false, Send{ID: id("d", 2), Log: other})
	s.store(Send{ID: id("p", 3), Log: plain, Stream: id("p", 0), Outcome: Done}, true)

	for n, send := range []Send{{Key: "a"}, {Key: "b"}, {Key: "b", Tombstone: true}, {Key: "c"}, {Key: "d"}} {
		send.ID, send.Log, send.Outcome = id("t", n), table, Done
		s.store(send, true)
	}
	s.transact(id("aborted", 1), Refused, false, Send{ID: id("a", 2), Log: table, Key: "c"})
	s.read("of the table", "", table, true)
	for _, name := range []ID{id("c", 2), id("a", 1), id("t", 1), id("t", 2)} {
		s.remove(name)
	}

	for n := range 4 {
		s.store(Send{ID: id("r", n), Log: rolling, Outcome: Done}, true)
	}
	s.read("overtaken", "", rolling, false)
	s.reader("overtaken").Records = without(s.reader("overtaken").Records, id("r", 1))
	s.change(rolling, func(f *Final) { f.Start, f.All, f.Committed = 2, f.All[2:], f.Committed[2:] })

	for i, r := range slices.Concat(s.Finals[plain].Committed, s.Finals[other].Committed) {
		s.transact(id("failed copy", i), Refused, false, Send{ID: id("failed", i), Log: copies, Source: r.ID})
		s.transact(id("copying", i), Done, true, Send{ID: id("copy", i), Log: copies, Source: r.ID})
	}
	s.read("all", "", plain, false)
	s.read("committed", "", plain, true)
	s.read("member", "g", plain, true)
	s.read("other member", "g", other, true)
	s.Ends = []End{{plain, 0, 0, s.tick()}, {plain, s.Finals[plain].End, s.tick(), s.tick()}}

	s.offset(false, -1, Done)
	s.offset(true, 1, Done)
	s.offset(true, 2, Unknown) // takes effect after the next
	s.offset(true, 3, Done)
	s.offset(true, 4, Refused)
	s.offset(true, 5, Unknown)
	s.offset(false, 0, Unknown)
	s.offset(false, 3, Done)
	s.offset(false, 2, Done)
	return s
}

func TestACorrectHistoryHasNoAnomaly(t *testing.T) {
	if found := Check(correct().History); len(found) > 0 {
		t.Errorf("found %q", found)
	}
}

func TestEachPlantedAnomalyIsFound(t *testing.T) {
	// extra is a log that no group or pipeline reads.
	extra := Log{"extra", 0}
	for _, tc := range []struct {
		name  string
		plant func(*story)
		want  []Kind
	}{
		{"an acknowledged record is not there", func(s *story) {
			s.store(Send{ID: id("x", 0), Log: extra, Outcome: Done}, true)
			s.remove(id("x", 0))
		}, []Kind{Lost}},
		{"a record that was only read is not there", func(s *story) {
			s.store(Send{ID: id("x", 0), Log: extra}, true)
			s.read("x", "", extra, true)
			s.remove(id("x", 0))
		}, []Kind{Lost}},
		{"a committed transaction is hidden", func(s *story) {
			s.transact(id("x", 0), Done, false, Send{ID: id("x", 1), Log: extra})
		}, []Kind{Lost}},
		{"a log without retention loses its beginning", func(s *story) { s.change(rolling, func(f *Final) { f.Expiring = false }) }, []Kind{Lost}},
		{"retention takes more than it says", func(s *story) { s.remove(id("r", 2)) }, []Kind{Lost}},
		{"a log has become shorter", func(s *story) { s.Ends[1].Offset++ }, []Kind{Lost}},
		{"compaction takes a key's last value", func(s *story) { s.remove(id("t", 4)) }, []Kind{Lost}},
		{"an aborted record replaces a value", func(s *story) { s.remove(id("t", 3)) }, []Kind{Lost}},
		{"a deleted key comes back", func(s *story) {
			s.store(Send{ID: id("x", 0), Log: table, Key: "d", Tombstone: true, Outcome: Done}, true)
			s.remove(id("x", 0))
		}, []Kind{Resurrected}},
		{"a group never gets a record", func(s *story) { s.reader("member").Records = s.reader("member").Records[1:] }, []Kind{Unseen}},
		{"two readers get different values at an offset", func(s *story) { s.reader("all").Records[3].ID = id("absent", 0) }, []Kind{Conflict, Lost}},
		{"two writers are told one offset", func(s *story) {
			s.Sends = append(s.Sends, Send{ID: id("x", 0), Log: rolling, Outcome: Done, Ended: s.tick()})
		}, []Kind{Conflict}},
		{"a retry is stored again", func(s *story) {
			s.store(Send{ID: id("x", 0), Log: extra, Outcome: Done}, true)
			s.store(*s.send(id("x", 0)), true)
			s.Sends = s.Sends[:len(s.Sends)-1]
		}, []Kind{Duplicate}},
		{"a record that nobody sent", func(s *story) {
			s.store(Send{ID: id("x", 0), Log: extra}, true)
			s.Sends = s.Sends[:len(s.Sends)-1]
		}, []Kind{Phantom}},
		{"a record in another log", func(s *story) { s.send(id("stored", 0)).Log = other }, []Kind{Phantom}},
		{"a refused record is stored", func(s *story) { s.send(id("stored", 0)).Outcome = Refused }, []Kind{Phantom}},
		{"damaged bytes are served", func(s *story) { s.reader("all").Records[0].Garbled = true }, []Kind{Phantom}},
		{"an aborted transaction is read", func(s *story) {
			s.transact(id("x", 0), Refused, true, Send{ID: id("x", 1), Log: extra})
		}, []Kind{AbortedRead}},
		{"an abandoned transaction is read", func(s *story) { delete(s.Transactions, id("doubtful", 0)) }, []Kind{AbortedRead}},
		{"an open transaction is read", func(s *story) {
			s.Transactions[id("committed", 0)] = Transaction{Done, s.tick()}
		}, []Kind{UncommittedRead}},
		{"half of a doubtful transaction is visible", func(s *story) {
			s.transact(id("x", 0), Unknown, true, Send{ID: id("x", 1), Log: extra}, Send{ID: id("x", 2), Log: Log{"extra", 1}})
			s.hide(id("x", 2))
		}, []Kind{Torn}},
		{"a transaction is read, and aborts after all", func(s *story) {
			s.transact(id("x", 0), Unknown, true, Send{ID: id("x", 1), Log: extra})
			s.read("x", "", extra, true)
			s.hide(id("x", 1))
		}, []Kind{Torn}},
		{"a poll skips a record", func(s *story) {
			s.reader("committed").Records = without(s.reader("committed").Records, id("p", 1))
		}, []Kind{PollSkips}},
		{"a poll skips the markers", func(s *story) { s.reader("all").Records = without(s.reader("all").Records, ID{}) }, []Kind{PollSkips}},
		{"a poll skips a key's last value", func(s *story) {
			s.reader("of the table").Records = without(s.reader("of the table").Records, id("t", 3))
		}, []Kind{PollSkips}},
		{"a poll repeats a record", func(s *story) {
			r := s.reader("committed")
			r.Records = slices.Insert(r.Records, 1, r.Records[0])
		}, []Kind{PollGoesBack}},
		{"a producer's record is left out", func(s *story) {
			s.Sends = append(s.Sends, Send{ID: id("x", 0), Log: extra, Stream: id("x", 0)})
			s.store(Send{ID: id("x", 1), Log: extra, Stream: id("x", 0)}, true)
		}, []Kind{SendSkips}},
		{"a producer's records change places", func(s *story) {
			s.store(Send{ID: id("x", 1), Log: extra, Stream: id("x", 0)}, true)
			s.store(Send{ID: id("x", 0), Log: extra, Stream: id("x", 0)}, true)
		}, []Kind{SendGoesBack}},
		{"a send lands before one that was acknowledged first", func(s *story) { s.send(id("r", 2)).Began = s.send(id("r", 3)).Ended + 1 }, []Kind{SendGoesBack}},
		{"a deposed leader gives its end", func(s *story) { s.Ends[1].Offset-- }, []Kind{StaleEnd}},
		{"a pipeline copies twice", func(s *story) {
			s.transact(id("x", 0), Done, true, Send{ID: id("x", 1), Log: copies, Source: id("p", 0)})
		}, []Kind{WrongCopies}},
		{"a pipeline misses a record", func(s *story) { s.send(id("copy", 0)).Source = ID{} }, []Kind{WrongCopies}},
		{"a pipeline copies an aborted record", func(s *story) {
			s.transact(id("x", 0), Done, true, Send{ID: id("x", 1), Log: copies, Source: id("a", 0)})
		}, []Kind{WrongCopies}},
		{"a deposed coordinator gives an old offset", func(s *story) { s.offset(false, 3, Done) }, []Kind{NotLinearizable}},
		{"a committed offset is forgotten", func(s *story) { s.offset(false, -1, Done) }, []Kind{NotLinearizable}},
		{"a refused offset takes effect", func(s *story) { s.offset(false, 4, Done) }, []Kind{NotLinearizable}},
		{"an offset is fetched before its commit", func(s *story) {
			s.offset(false, 6, Done)
			s.offset(true, 6, Unknown)
		}, []Kind{NotLinearizable}},
	} {
		t.Run(tc.name, func(t *testing.T) {
			s := correct()
			tc.plant(s)
			found := Check(s.History)
			var kinds []Kind
			for _, a := range found {
				kinds = append(kinds, a.Kind)
			}
			if !slices.Equal(slices.Compact(kinds), tc.want) {
				t.Errorf("want only %q, found %q", tc.want, found)
			}
		})
	}
}
