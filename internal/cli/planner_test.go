package cli

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

// eachCluster runs a subtest per seed, so -run 'Name/seed=N$' replays one. The first
// brokers hold everything, as after growth. Racks are of equal size, if there are any.
func eachCluster(t *testing.T, test func(t *testing.T, rng *rand.Rand, r planRequest)) {
	for seed := range uint64(300) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			rng := rand.New(rand.NewPCG(seed, 0))
			racks := 1 + rng.IntN(3)
			n := racks * (1 + rng.IntN(9/racks))
			var r planRequest
			for i := range n {
				r.sites = append(r.sites, site{id: int32(10 * i), rack: fmt.Sprint(i % racks), open: true})
			}
			old := 1 + rng.IntN(n)
			for topic := range 1 + rng.IntN(6) {
				want := 1 + rng.IntN(min(old, 4))
				for index := range int32(1 + rng.IntN(12)) {
					h := holding{partitionID: partitionID{fmt.Sprint("t", topic), index}, bytes: rng.Int64N(1000), want: want}
					for _, s := range rng.Perm(old)[:want] {
						h.replicas = append(h.replicas, r.sites[s].id)
					}
					r.holdings = append(r.holdings, h)
				}
			}
			test(t, rng, r)
		})
	}
}

// applied returns the cluster after its plan, and how many replicas that copies.
func applied(t *testing.T, r planRequest) (after planRequest, copies int) {
	t.Helper()
	goals, err := r.plan()
	if err != nil {
		t.Fatal(err)
	}
	after, after.holdings = r, slices.Clone(r.holdings)
	for i, h := range r.holdings {
		distinct := len(slices.Compact(slices.Sorted(slices.Values(goals[i]))))
		if h.want == 0 && !slices.Equal(goals[i], h.replicas) || h.want > 0 && (distinct != h.want || len(goals[i]) != h.want) {
			t.Fatalf("%+v gets %v", h, goals[i])
		}
		after.holdings[i].replicas = goals[i]
		copies += len(without(goals[i], h.replicas))
	}
	return after, copies
}

// gap is the most that a broker has of one topic, or of all, less the fewest.
func gap(r planRequest, topic string, leads bool) int {
	counts := make([]int, len(r.sites))
	for _, h := range r.holdings {
		for i, id := range h.replicas {
			counts[id/10] += oneIf((topic == "" || topic == h.topic) && (!leads || i == 0))
		}
	}
	return slices.Max(counts) - slices.Min(counts)
}

func racksOf(r planRequest, keep func(site) bool) int {
	racks := map[string]bool{}
	for _, s := range r.sites {
		if keep(s) {
			racks[s.rack] = true
		}
	}
	return len(racks)
}

func (h holding) on(s site) bool { return slices.Contains(h.replicas, s.id) }

func TestBalanceEvensOutReplicasTopicsRacksAndPrimaries(t *testing.T) {
	eachCluster(t, func(t *testing.T, _ *rand.Rand, r planRequest) {
		r.balance = true
		after, _ := applied(t, r)
		if got := gap(after, "", false); got > 1 {
			t.Errorf("brokers differ by %d replicas", got)
		}
		racks, uniform := racksOf(r, func(site) bool { return true }), true
		for _, h := range after.holdings {
			uniform = uniform && h.want == after.holdings[0].want
			if got := racksOf(r, h.on); got != min(racks, h.want) {
				t.Errorf("%+v is in %d of %d racks", h, got, racks)
			}
			if got := gap(after, h.topic, false); got > 1+oneIf(racks > 1) {
				t.Fatalf("brokers differ by %d replicas of %s", got, h.topic)
			}
		}
		// Partitions of one replica leave no choice of primary, so a mixture may stay uneven.
		if got := gap(after, "", true); uniform && got > 1 {
			t.Errorf("brokers differ by %d preferred primaries", got)
		}
		if _, copies := applied(t, after); copies > 0 {
			t.Errorf("a second balance copies %d replicas", copies)
		}
	})
}

func TestBalanceKeepsToUnequalRacksAndSettles(t *testing.T) {
	eachCluster(t, func(t *testing.T, rng *rand.Rand, r planRequest) {
		r.balance = true
		for i := range r.sites {
			r.sites[i].rack = fmt.Sprint(rng.IntN(4))
		}
		after, _ := applied(t, r)
		racks := racksOf(r, func(site) bool { return true })
		for _, h := range after.holdings {
			if got := racksOf(r, h.on); got != min(racks, h.want) {
				t.Errorf("%+v is in %d of %d racks", h, got, racks)
			}
		}
		if _, copies := applied(t, after); copies > 0 {
			t.Errorf("a second balance copies %d replicas", copies)
		}
	})
}

func TestVacatingCopiesOnlyThatBrokersReplicas(t *testing.T) {
	eachCluster(t, func(t *testing.T, _ *rand.Rand, r planRequest) {
		r.sites[0].open, r.sites[0].vacate = false, true
		held, possible := 0, true
		for i, h := range r.holdings {
			held += oneIf(h.on(r.sites[0]))
			r.holdings[i].want *= oneIf(h.on(r.sites[0]))
			possible = possible && h.want < len(r.sites)
		}
		if !possible {
			if _, err := r.plan(); !errors.As(err, new(tooFewBrokers)) {
				t.Fatalf("with too few brokers: %v", err)
			}
			return
		}
		after, copies := applied(t, r)
		if copies != held {
			t.Errorf("%d copies for %d replicas", copies, held)
		}
		left := racksOf(r, func(s site) bool { return s.open })
		for i, h := range after.holdings {
			if h.on(r.sites[0]) || racksOf(r, h.on) < min(left, racksOf(r, r.holdings[i].on)) {
				t.Errorf("%+v gets %v", r.holdings[i], h.replicas)
			}
		}
	})
}

func TestChangingTheReplicaCountCopiesOnlyWhatIsAdded(t *testing.T) {
	eachCluster(t, func(t *testing.T, rng *rand.Rand, r planRequest) {
		want, added := 1+rng.IntN(len(r.sites)), 0
		for i, h := range r.holdings {
			r.holdings[i].want = want * oneIf(h.topic == "t0")
			added += max(0, r.holdings[i].want-len(h.replicas))
		}
		if _, copies := applied(t, r); copies != added {
			t.Errorf("%d copies for %d more replicas", copies, added)
		}
	})
}

func TestBalanceMovesTheFewestAndSmallestReplicas(t *testing.T) {
	r := planRequest{balance: true}
	for i := range int32(5) {
		r.sites = append(r.sites, site{id: 10 * i, open: true})
	}
	for i := range int32(1000) {
		r.holdings = append(r.holdings, holding{partitionID{fmt.Sprint("t", i%7), i}, []int32{0, 10, 20}, 1 + 1e9*int64(oneIf(i < 100)), 3})
	}
	after, copies := applied(t, r)
	if copies != 1200 || gap(after, "", true) != 0 {
		t.Errorf("%d copies, want 1200; primaries differ by %d", copies, gap(after, "", true))
	}
	for _, h := range after.holdings[:100] {
		if slices.Max(h.replicas) > 20 {
			t.Fatalf("the large partition %+v is copied", h)
		}
	}
}
