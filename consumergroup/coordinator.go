package consumergroup

import (
	"cmp"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/viewlog/viewlog/protocol"
)

// Client is who sent a request. Tools show its ID and Host, and Principal is for [Coordinator.Restrict].
type Client struct{ ID, Host, Principal string }

// Options configure a Coordinator. Zero values mean the defaults.
type Options struct {
	// Seed makes member ids, and must differ from that of every other Coordinator.
	Seed   [32]byte
	Logger *slog.Logger
	// A classic member's session timeout must lie between these (6 s and 30 min).
	MinSessionTimeout, MaxSessionTimeout time.Duration
	// JoinDelay is how long an empty classic group waits for a further member after
	// each one that joins (100 ms).
	JoinDelay time.Duration
	// SessionTimeout (45 s) and HeartbeatInterval (1 s) are the consumer protocol's.
	SessionTimeout, HeartbeatInterval time.Duration
	// OffsetRetention is how long offsets outlive their last use (7 days).
	OffsetRetention time.Duration
	// MaxMembers bounds one group (10,000).
	MaxMembers int
}

// Coordinator serves the groups of one partition for one view of its primary.
type Coordinator struct {
	state  *State
	host   Host
	topics Topics
	opts   Options
	rng    *rand.Rand
	sight  func(Client) func(topic string) bool // nil if members see all topics

	// These hold the groups that have members, or are about to.
	classic  map[string]*classicGroup
	consumer map[string]*consumerGroup
}

// NewCoordinator takes over the groups in state as they stand, with no rebalance.
// Each member gets a whole session timeout in which to find its new coordinator.
func NewCoordinator(state *State, host Host, topics Topics, opts Options) *Coordinator {
	opts.Logger = cmp.Or(opts.Logger, slog.New(slog.DiscardHandler))
	opts.MinSessionTimeout = cmp.Or(opts.MinSessionTimeout, 6*time.Second)
	opts.MaxSessionTimeout = cmp.Or(opts.MaxSessionTimeout, 30*time.Minute)
	opts.JoinDelay = cmp.Or(opts.JoinDelay, 100*time.Millisecond)
	opts.SessionTimeout = cmp.Or(opts.SessionTimeout, 45*time.Second)
	opts.HeartbeatInterval = min(cmp.Or(opts.HeartbeatInterval, time.Second), opts.SessionTimeout/3)
	opts.OffsetRetention = cmp.Or(opts.OffsetRetention, 7*24*time.Hour)
	opts.MaxMembers = cmp.Or(opts.MaxMembers, 10_000)
	c := &Coordinator{
		state: state, host: host, topics: topics, opts: opts, rng: rand.New(rand.NewChaCha8(opts.Seed)),
		classic: map[string]*classicGroup{}, consumer: map[string]*consumerGroup{},
	}
	var active []string
	for id, g := range state.groups {
		if len(g.profiles) > 0 || g.classic != nil && len(g.classic.Members) > 0 {
			active = append(active, id)
		}
	}
	for _, id := range slices.Sorted(slices.Values(active)) {
		if state.groups[id].consumer != nil {
			c.loadConsumer(id)
		} else {
			c.loadClassic(id)
		}
	}
	c.scheduleExpiry()
	return c
}

// Restrict keeps the members of consumer groups from being assigned topics that they may
// not know of. sight gets a Client without its ID, and without a Principal where none is
// stored. Its answers may change only with the version of the Topics.
func (c *Coordinator) Restrict(sight func(Client) func(topic string) bool) {
	if c.sight == nil {
		for _, g := range c.consumer {
			g.subscriptions.resolved = false
		}
	}
	c.sight = sight
}

// Close fails the joins and syncs that wait. The host calls it when the view ends.
func (c *Coordinator) Close() {
	err := protocol.Errorf(protocol.NotCoordinator, "this broker no longer coordinates the group")
	for _, id := range sortedKeys(c.classic) {
		for _, m := range c.classic[id].members {
			if m.joining != nil {
				m.joining.done(nil, err)
			}
			if m.syncing != nil {
				m.syncing.done(nil, err)
			}
		}
	}
	clear(c.classic)
	clear(c.consumer)
}

// noGroup stands for a group without records. Nothing writes to it.
var noGroup = &storedGroup{}

func (c *Coordinator) stored(id string) *storedGroup { return cmp.Or(c.state.groups[id], noGroup) }

func (c *Coordinator) exists(id string) bool {
	return c.state.groups[id] != nil || c.classic[id] != nil
}

// hasMembers also counts those that are not yet in the log.
func (c *Coordinator) hasMembers(id string) bool {
	return c.consumer[id] != nil || c.classic[id] != nil && len(c.classic[id].members) > 0
}

// reply sends a response once the state that it rests on has committed.
func reply[R any](c *Coordinator, done func(R, error), resp R) {
	c.host.AfterCommit(func(err error) {
		if err != nil {
			var none R
			done(none, err)
			return
		}
		done(resp, nil)
	})
}

// newMemberID returns Kafka's form: a name for people to recognise, and a UUID.
func (c *Coordinator) newMemberID(name string) string {
	const maxName = 200
	a, b := c.rng.Uint64(), c.rng.Uint64()
	name = strings.ToValidUTF8(name[:min(len(name), maxName)], "")
	return fmt.Sprintf("%s-%08x-%04x-%04x-%04x-%012x", name, a>>32, uint16(a>>16), uint16(a), b>>48, b<<16>>16)
}

// alarm is a timer that is set at most once at a time.
type alarm struct{ stop func() }

func (a *alarm) set(c *Coordinator, d time.Duration, fn func()) {
	a.clear()
	a.stop = c.host.After(d, func() {
		a.stop = nil
		fn()
	})
}

func (a *alarm) isSet() bool { return a.stop != nil }

func (a *alarm) clear() {
	if a.stop != nil {
		a.stop()
		a.stop = nil
	}
}

func millis(ms int32) time.Duration { return time.Duration(ms) * time.Millisecond }

func sortedKeys[V any](m map[string]V) []string { return slices.Sorted(maps.Keys(m)) }
