package sim

import (
	"math/rand/v2"
	"time"

	"github.com/viewlog/viewlog/consumergroup"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/segment"
)

// mix is what a seed has chosen. Leaving most faults out of any one run lets
// the rest strike deeper than an even blend would.
type mix struct {
	founders, joiners int
	storm             time.Duration

	loss, repeat, straggle float64
	latency, diskLatency   time.Duration
	clockSkew              float64

	faults     []string
	faultEvery time.Duration
	// ambush is the chance that a broker is struck within moments of a promise,
	// a new view or a change of members.
	ambush float64
	// reckless allows a wipe that takes a partition's majority. The partition
	// must then stay offline rather than go wrong.
	reckless bool

	writeEvery time.Duration
	moveEvery  time.Duration // 0 for never
	dutyEvery  time.Duration // likewise
	node       node.Config

	// coordinated adds a consumer group and transactional producers.
	coordinated bool
	dialects    []dialect
	// These are the chances that a member is static, that a producer speaks KIP-890,
	// and that either gives up on a request early.
	static, kip890, impatience float64
	transactionTimeout         time.Duration
}

func drawMix(rng *rand.Rand) mix {
	const ms = time.Millisecond
	m := mix{
		founders: pick(rng, 1, 2, 3, 3, 3, 3, 3, 5, 5), joiners: pick(rng, 0, 0, 0, 1, 2),
		storm: pick(rng, 3000*ms, 6000*ms, 6000*ms, 12000*ms),

		loss: pick(rng, 0, 0, 0.01, 0.1, 0.3), repeat: pick(rng, 0, 0, 0.02, 0.2), straggle: pick(rng, 0, 0, 0.01, 0.1),
		latency: pick(rng, ms/10, ms, ms, 10*ms), diskLatency: pick(rng, ms/5, 2*ms, 2*ms, 20*ms),
		clockSkew: pick(rng, 0, 0.01, 0.25),

		faultEvery: pick(rng, 150*ms, 400*ms, 1000*ms), ambush: pick(rng, 0, 0.02, 0.1, 0.25), reckless: rng.IntN(8) == 0,

		writeEvery: pick(rng, 25*ms, 80*ms, 300*ms), moveEvery: pick(rng, 0, 0, 300*ms, 1500*ms),
		node: node.Config{
			Store: segment.Options{
				JournalFileBytes: pick[int64](rng, 32<<10, 64<<10), CheckpointBytes: pick[int64](rng, 64<<10, 256<<10, 1<<20),
				CheckpointInterval: pick(rng, 500*ms, 3000*ms), IndexBytes: pick[int64](rng, 256, 2048),
				MaxOpenFiles: pick(rng, 2, 64), ReserveBytes: 32 << 10,
			},
			Window: pick(rng, 1, 600, 4096, 0), CacheBytes: pick(rng, 1, 2048, 0),
			MaxSegmentBytes: pick[int64](rng, 1024, 4096, 4096, 1<<20), CompactionKeys: pick(rng, 16, 0),
			MetadataSegmentBytes: pick[int64](rng, 512, 0), MetadataDeleteRetention: pick(rng, ms, 0),
			SweepInterval: pick(rng, 100*ms, 500*ms), LeaveBehindAfter: pick(rng, 100*ms, 1000*ms, 0),
			ScrubInterval: pick(rng, 2000*ms, 0), SnapshotBytesPerSecond: pick(rng, 50_000, 0),
		},
	}
	m.node.UnsyncedBytes = m.node.CacheBytes
	m.coordinated = rng.IntN(4) > 0
	m.dialects = pick(rng, []dialect{eager}, []dialect{eager, cooperative}, []dialect{kip848}, []dialect{cooperative, cooperative, cooperative, kip848}, []dialect{eager, cooperative, kip848})
	m.static, m.kip890, m.impatience = pick(rng, 0, 0.3, 1), pick(rng, 0, 0.5, 1), pick(rng, 0, 0.03, 0.2)
	m.node.Store.BypassBytes = pick[int64](rng, 1, 400, 0)
	m.dutyEvery, m.node.ReturnPrimariesAfter = pick(rng, 0, 0, 400*ms, 1500*ms), pick(rng, 0, 300*ms)
	m.transactionTimeout = pick(rng, 1000*ms, 3000*ms)
	m.node.Coordinators = node.Coordinators{
		Partitions: pick(rng, 1, 1, 2),
		Groups:     consumergroup.Options{MinSessionTimeout: 100 * ms, SessionTimeout: pick(rng, 700*ms, 2000*ms), JoinDelay: 20 * ms},
	}
	for _, f := range faults {
		if rng.IntN(5) < 2 {
			m.faults = append(m.faults, f.name)
		}
	}
	return m
}
