package partition

import (
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/viewlog/viewlog/internal/memfs"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/segment"
	"github.com/viewlog/viewlog/vr"
)

// failer is what testing.T and rapid.T have in common.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

// solo hosts the only replica of a partition, on a fake disk.
type solo struct {
	*Replica
	t        failer
	fs       *memfs.FS
	store    *segment.Store
	opts     Options
	settings Settings
	now      time.Time
	tasks    []Task
	space    segment.Space
	// A trio puts its own in the place of these.
	host     Host
	founders []vr.Member
}

func (*solo) Send(Message)                { panic("a sole replica has nobody to talk to") }
func (*solo) Link(int32) vr.Link          { return vr.Link{Session: 1} }
func (*solo) Reaches(_, _ int32) bool     { return true }
func (*solo) Room(int32) bool             { return true }
func (*solo) Reserve(int32, int)          {}
func (s *solo) Space(int32) segment.Space { return s.space }
func (*solo) Wrote()                      {}
func (s *solo) Go(t Task)                 { s.tasks = append(s.tasks, t) }

func newSolo(t failer, settings Settings, opts Options) *solo {
	s := &solo{t: t, fs: memfs.New(), opts: opts, settings: settings, now: time.UnixMilli(1_000_000)}
	s.opts.Broker, s.host, s.founders = 1, s, []vr.Member{{Broker: 1, Nonce: 1}}
	s.restart()
	return s
}

func (s *solo) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatalf("%v", err)
	}
}

// restart kills the process, if there is one, and starts the next view.
func (s *solo) restart() {
	s.fs.Kill()
	s.tasks = nil
	s.opts.Host, s.opts.Logger, s.opts.Shared = s.host, slog.New(slog.DiscardHandler), NewShared(SharedOptions{CacheBytes: 1024})
	var err error
	s.store, err = segment.Open(s.fs, segment.Options{
		JournalFileBytes: 64 << 10, CheckpointInterval: time.Second, ReserveBytes: -1, Salt: uint64(s.now.UnixNano()),
		Snapshot: func(segment.LogID) []byte { return s.Snapshot() },
	})
	s.must(err)
	if logs := s.store.Logs(); len(logs) > 0 {
		s.Replica, err = Open(logs[0], s.opts, 2)
		s.must(err)
	} else {
		s.Replica = Create(s.store.Create(segment.LogID{}, "t", []byte{}), s.opts, Origin{Nonce: 1, Founders: s.founders})
	}
	s.Configure(s.settings)
	s.run()
}

// run does all the work that there is at the present time.
func (s *solo) run() {
	for busy := true; busy; {
		s.Settle(s.now)
		stamp, round := s.Stamp(), s.store.Pending()
		io, _ := s.store.Tasks(s.now)
		for _, task := range io {
			task.Run()
			s.must(s.store.Finish(task))
		}
		if s.store.Synced() >= round {
			s.Synced(s.now, stamp)
		}
		tasks := s.tasks
		s.tasks = nil
		for _, task := range tasks {
			task.Run()
			task.Done()
		}
		busy = len(io)+len(tasks) > 0
	}
}

// pass lets time pass, and then cleans until nothing more is due.
func (s *solo) pass(d time.Duration) {
	s.now = s.now.Add(d)
	s.run()
	for orders := 0; s.Sweep(s.now); orders++ {
		if s.run(); orders > 1000 {
			s.t.Fatalf("cleaning never ends")
		}
	}
}

func (s *solo) append(opts protocol.BatchOptions, records ...protocol.Record) (stored Produced, err error) {
	s.t.Helper()
	answered := false
	s.Append(s.now, protocol.BuildBatch(records, opts), AppendOptions{}, func(p Produced, e error) { stored, err, answered = p, e, true })
	if s.run(); !answered {
		s.t.Fatalf("the batch got no answer")
	}
	return stored, err
}

func (s *solo) firstSegmentFile() string {
	files := s.fs.Files()
	return files[slices.IndexFunc(files, func(f string) bool { return strings.HasSuffix(f, ".seg") })]
}

// put stores one record at the present time, or a tombstone if value is empty.
func (s *solo) put(key, value string) {
	s.t.Helper()
	record := protocol.Record{Timestamp: s.now.UnixMilli(), Key: []byte(key)}
	if value != "" {
		record.Value = []byte(value)
	}
	_, err := s.append(protocol.BatchOptions{}, record)
	s.must(err)
}

// records reads the whole log as a consumer does.
func (s *solo) records() (all []protocol.Record) {
	s.t.Helper()
	for offset := s.Status().StartOffset; offset < s.Status().EndOffset; {
		parts, err := s.Reader(offset, 300).Batches(offset, 300, true)
		if s.must(err); len(parts) == 0 {
			s.t.Fatalf("nothing to read at %d, before the end", offset)
		}
		for _, rest := range parts {
			for len(rest) > 0 {
				var b protocol.Batch
				b, rest, err = protocol.NextBatch(rest)
				s.must(err)
				records, err := b.Records()
				s.must(err)
				for _, r := range records {
					if r.Offset >= offset {
						all = append(all, r)
					}
				}
				offset = b.LastOffset() + 1
			}
		}
	}
	return all
}
