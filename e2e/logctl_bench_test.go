package e2e

import (
	"strings"
	"testing"

	"github.com/viewlog/viewlog/internal/bench"
)

// logctlBenchBrief ends a run by its bytes, whatever the machine's speed.
const logctlBenchBrief = " --format json --warmup 0 --duration 0 --max-bytes 600KiB -p 4 "

func TestLogctlBenchReadsBackWhatItWrote(t *testing.T) {
	t.Parallel()
	l := logctlStart(t, 3)
	for _, flags := range []string{
		"produce --record-size 100KiB",
		"end-to-end --keyed --batch-size 1 --request-size 4KiB --producers 10",
		"end-to-end --payload json --record-size 400 -c compression.type=zstd",
		"end-to-end --rate 5MB",
	} {
		r := logctlJSON[bench.Result](t, l.ok("bench "+flags+logctlBenchBrief))
		if r.Written.Bytes < 580<<10 || r.Written.Bytes > 600<<10 || r.VerifiedRecords != r.TotalRecords || r.TotalRecords < r.Written.Records {
			t.Errorf("%s: wrote %+v, and verified %d of %d", flags, r.Written, r.VerifiedRecords, r.TotalRecords)
		}
		if paced := r.Config.Rate > 0; paced != (r.EndToEnd != nil) || paced && r.EndToEnd.Samples != r.Written.Records/15 {
			t.Errorf("%s: for %d records the latency is %+v", flags, r.Written.Records, r.EndToEnd)
		}
	}
	l.prints("topic list --format json", "[]\n")
	l.fails("bench produce --batch-size 2MiB", "max.message.bytes=")
}

func TestLogctlBenchCatchesUpOnItsOwnTopicsOnly(t *testing.T) {
	t.Parallel()
	l := logctlStart(t, 1)
	written := logctlJSON[bench.Result](t, l.ok("bench produce --topic old --keep --no-read-back"+logctlBenchBrief))
	read := logctlJSON[bench.Result](t, l.ok("bench catch-up --topic old --format json"))
	if stored := strings.Count(l.ok(`consume old -o :end -f %o\n`), "\n"); read.Read.Records != int64(stored) || written.TotalRecords != int64(stored) {
		t.Errorf("it wrote %d records and read %d, but the topic has %d", written.TotalRecords, read.Read.Records, stored)
	}
	l.fails("bench produce --topic old", "exists")
	l.fails("bench catch-up --topic old --payload json", "differs from the run that wrote them")
	l.feed("foreign\n", "produce old -p 1")
	l.fails("bench catch-up --topic old", "partition 1 is wrong at offset")
	l.fails("bench catch-up --topic absent", "does not exist")
}

func TestLogctlBenchOutlastsALeader(t *testing.T) {
	t.Parallel()
	l := logctlStart(t, 3)
	run := l.start(nil, "bench end-to-end --topic t -p 3 --rate 1MB --warmup 0 --duration 0 --max-bytes 2MB --format json")
	l.await("the load has begun", func() bool { return <-l.start(nil, "consume t -p 0 -o 30 -n 1").code == 0 })
	l.Crash(l.Leader("t", 0))
	if r := logctlJSON[bench.Result](t, run.exits(0, "")); r.Written.Records != 1950 || r.VerifiedRecords != r.TotalRecords {
		t.Errorf("it wrote %d records, and verified %d of %d", r.Written.Records, r.VerifiedRecords, r.TotalRecords)
	}
}
