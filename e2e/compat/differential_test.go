//go:build compat

package compat

import (
	"flag"
	"fmt"
	"maps"
	"math"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"
	"golang.org/x/sync/errgroup"

	"github.com/viewlog/viewlog/e2e/internal/apachekafka"
)

var runningKafka = flag.String("kafka", "", "`ADDR,SASL-ADDR` of a Kafka that runs with differentialKafka's options, to use instead of starting one")

// A scenario is a sequence of requests. It runs against each broker in turn, at each level.
//
// None sends what Kafka 4.2.0 never answers (null records, a config resource twice, a null list
// of SCRAM users without the right), or an unknown config operation, at which its controller resigns.
type scenario struct {
	name string
	play func(*script)
}

var scenarios = []scenario{
	{"versions", playVersions},
	{"metadata", playMetadata},
	{"cluster", playCluster},
	{"create", playCreate},
	{"grow", playGrow},
	{"delete", playDelete},
	{"moves", playMoves},
	{"configs", playConfigs},
	{"values", playValues},
	{"broker-configs", playBrokerConfigs},
	{"produce", playProduce},
	{"batches", playBatches},
	{"idempotence", playIdempotence},
	{"fetch", playFetch},
	{"sessions", playSessions},
	{"lookups", playLookups},
	{"trim", playTrim},
	{"offsets", playOffsets},
	{"classic", playClassic},
	{"static", playStatic},
	{"consumer", playConsumer},
	{"mixed", playMixed},
	{"txn-old", playOldTransactions},
	{"txn-new", playNewTransactions},
	{"txn-offsets", playTransactionalOffsets},
	{"txn-admin", playTransactionAdmin},
	{"sasl", playSASL},
	{"users", playUsers},
	{"acls", playACLs},
	{"rights", playRights},
	{"quotas", playQuotas},
}

// A level says how far above its lowest common version each API is asked.
const topLevel = math.MaxInt8

func TestDifferential(t *testing.T) {
	item(t, quickPart, "The same requests to Kafka "+apachekafka.Version+" and to viewlog, replies compared field by field")
	known := readKnownDifferences(t)
	c := &comparison{run: strconv.FormatInt(time.Now().UnixMilli(), 36), asked: map[apiVersion]bool{}, found: map[string][]int16{}}
	c.kafka, c.ours = startKafkaSide(t, c.run), startOurSide(t, c.run)
	c.common = commonVersions(c.kafka.versions, c.ours.versions)

	var g errgroup.Group
	g.SetLimit(6)
	for i, sc := range scenarios {
		g.Go(func() error {
			t.Run(sc.name, func(t *testing.T) { c.compare(t, i) })
			return nil
		})
	}
	must(t, g.Wait())

	unlisted := 0
	for _, difference := range slices.Sorted(maps.Keys(c.found)) {
		if !known.match(difference) {
			unlisted++
			t.Errorf("%s  (versions %v)", difference, c.found[difference])
		}
	}
	remark(t, "%d replies compared, in %d versions of %d APIs; %d known kinds of difference, and %d unlisted ones", c.replies, len(c.asked), len(c.common), len(known.kinds), unlisted)
	if c.finished < len(scenarios) {
		remark(t, "only %d of %d scenarios ran to their end", c.finished, len(scenarios))
		return
	}
	known.requireAllSeen(t)
	requireDocumentedAPIs(t, c.kafka.versions, c.ours.versions)
	c.requireCoverage(t)
}

type apiVersion struct {
	key     kmsg.Key
	version int16
}

type versionRange struct{ min, max int16 }

func commonVersions(a, b map[kmsg.Key]versionRange) map[kmsg.Key]versionRange {
	common := map[kmsg.Key]versionRange{}
	for key, r := range a {
		if other, ok := b[key]; ok {
			common[key] = versionRange{max(r.min, other.min), min(r.max, other.max)}
		}
	}
	return common
}

type comparison struct {
	run         string
	kafka, ours *side
	common      map[kmsg.Key]versionRange

	mu                sync.Mutex
	asked             map[apiVersion]bool
	found             map[string][]int16 // the versions in which each difference occurs
	replies, finished int
}

// compare plays a scenario at the lowest level, and then at the top or at each further one.
func (c *comparison) compare(t *testing.T, index int) {
	defer func() {
		if failure := recover(); failure != nil {
			t.Errorf("%v\n%s", failure, debug.Stack())
		}
	}()
	sc := scenarios[index]
	for level, more := int16(0), true; more; level++ {
		if *quick && level > 0 {
			level = topLevel
		}
		prefix := fmt.Sprintf("%s%s-%d-%d-", nameMark, c.run, index, level)
		theirs, ours := newScript(t, c.kafka, c.common, level, prefix), newScript(t, c.ours, c.common, level, prefix)
		theirs.play(sc.play)
		ours.play(sc.play)
		c.note(t, sc.name, theirs.transcript, ours.transcript)
		more = ours.belowTop
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.finished++
}

func (c *comparison) note(t *testing.T, scenario string, theirs, ours []exchange) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !slices.EqualFunc(theirs, ours, func(a, b exchange) bool { return a.step == b.step && a.apiVersion == b.apiVersion }) {
		steps := func(all []exchange) (names []string) {
			for _, e := range all {
				names = append(names, e.step)
			}
			return names
		}
		t.Fatalf("the scenario takes other steps against Kafka:\n%q\nthan against viewlog:\n%q", steps(theirs), steps(ours))
	}
	for i, e := range theirs {
		c.replies++
		c.asked[e.apiVersion] = true
		for _, d := range differences("", e.reply, ours[i].reply) {
			line := strings.Join([]string{scenario, e.step, e.key.Name(), d}, " | ")
			if !slices.Contains(c.found[line], e.version) {
				c.found[line] = append(c.found[line], e.version)
			}
		}
	}
}

// requireCoverage fails if an API that viewlog advertises was not compared at both ends of the common range, or in a full run all along it.
func (c *comparison) requireCoverage(t *testing.T) {
	for key := range c.ours.versions {
		r, ok := c.common[key]
		if !ok {
			t.Errorf("viewlog advertises %s, and Kafka does not", key.Name())
		}
		for v := r.min; ok && v <= r.max; v++ {
			if !c.asked[apiVersion{key, v}] && (!*quick || v == r.min || v == r.max) {
				t.Errorf("no scenario sends %s in version %d", key.Name(), v)
			}
		}
	}
}
