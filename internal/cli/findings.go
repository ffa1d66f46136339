package cli

import (
	"fmt"
	"slices"
	"time"

	"github.com/viewlog/viewlog/internal/kafkaapi/ownapi"
)

const (
	maxClockSkew = 2 * time.Second
	// fillingPercent is the share of a disk in use from which it counts as filling.
	fillingPercent = 85
)

type finding struct {
	Kind  string `json:"kind"`
	Cause string `json:"cause"`
	Cure  string `json:"cure"`
}

// findings puts causes before what follows from them.
func (e *examination) findings() []finding {
	found := []finding{}
	for _, b := range e.brokers {
		found = slices.Concat(found, e.ofAddress(b), e.ofLinks(b), ofDuty(b), e.ofDisk(b))
	}
	found = slices.Concat(found, e.ofClocks(), e.ofPartitions(), e.ofTopics(), e.ofForgotten(), e.ofTransactions())
	for _, err := range e.unchecked {
		found = append(found, finding{"unchecked", fmt.Sprintf("could not check %v", err), "cure the other findings, and run this again"})
	}
	return append([]finding{}, found...)
}

func (e *examination) ofAddress(b surveyedBroker) []finding {
	cure := fmt.Sprintf("restart broker %d with --advertise HOST:PORT as clients here reach it. In a container that is the host's name and "+
		"the published port; clients on several networks need a listener each (--listen NAME=..., --advertise NAME=...)", b.ID)
	var cause string
	switch v := e.visits[b.ID]; {
	case !b.Up:
		return []finding{{"broker-down", fmt.Sprintf("no broker hears broker %d at its peer address %s", b.ID, b.PeerAddr),
			fmt.Sprintf("start it; if it runs, check --peer-advertise and the firewall; if it is gone for good, run 'logctl broker decommission %d'", b.ID)}}
	case e.reached(b.ID):
		return nil
	case b.addr == "":
		cause = fmt.Sprintf("broker %d has no listener of the name that logctl came through, so clients here are given no address for it", b.ID)
	case v.err != nil:
		cause = fmt.Sprintf("broker %d is up, but the address that it advertises to clients does not work from here (%v)", b.ID, v.err)
	default:
		cause = fmt.Sprintf("broker %d advertises %s, which from here leads to broker %d", b.ID, b.addr, v.view.Self)
	}
	return []finding{{"advertised-address", cause, cure}}
}

func (e *examination) ofLinks(b surveyedBroker) []finding {
	if !e.reached(b.ID) {
		return nil
	}
	var found []finding
	for _, other := range e.visits[b.ID].view.Brokers {
		if _, up := e.visits[other.ID]; up && other.ID != b.ID && !other.Linked {
			found = append(found, finding{"broken-link", fmt.Sprintf("broker %d has no link to broker %d, although both are up", b.ID, other.ID),
				fmt.Sprintf("let traffic pass both ways between their peer addresses, %s and %s: check --peer-advertise, names and firewalls", b.PeerAddr, other.PeerAddr)})
		}
	}
	return found
}

func ofDuty(b surveyedBroker) []finding {
	switch {
	case b.Duty == ownapi.Drained && b.Up:
		return []finding{{"drained", fmt.Sprintf("broker %d is up but drained, so the others lead its partitions", b.ID),
			fmt.Sprintf("once its maintenance is over, run 'logctl broker undrain %d'", b.ID)}}
	case b.Duty == ownapi.Leaving:
		return []finding{{"leaving", fmt.Sprintf("the decommission of broker %d has begun and not ended", b.ID),
			fmt.Sprintf("unless it still runs, finish it with 'logctl broker decommission %d --execute', or cancel it with 'logctl broker undrain %[1]d'", b.ID)}}
	}
	return nil
}

func (e *examination) ofDisk(b surveyedBroker) []finding {
	cure := fmt.Sprintf("enlarge it, lower a topic's retention.ms or retention.bytes, run 'logctl topic trim', or run 'logctl partition move TOPIC --off %d'", b.ID)
	switch d, ok := e.disks[b.ID]; {
	case ok && d.usable == 0:
		return []finding{{"disk-full", fmt.Sprintf("the disk of broker %d is full, so it takes no records", b.ID), cure}}
	case ok && d.total > 0 && d.usable > 0 && (d.total-d.usable)*100/d.total >= fillingPercent:
		return []finding{{"disk-filling", fmt.Sprintf("the disk of broker %d is %d%% full, with %s left", b.ID, (d.total-d.usable)*100/d.total, byteSize(&d.usable)), cure}}
	}
	return nil
}

// ofClocks takes the middle clock for right, counting logctl's as one of them.
func (e *examination) ofClocks() (found []finding) {
	type clock struct {
		owner string
		brokerVisit
	}
	clocks := []clock{{owner: "the machine that logctl runs on"}}
	for _, b := range e.brokers {
		if e.reached(b.ID) {
			clocks = append(clocks, clock{fmt.Sprint("broker ", b.ID), e.visits[b.ID]})
		}
	}
	middle := slices.SortedStableFunc(slices.Values(clocks), func(a, b clock) int { return int((a.ahead - b.ahead).Milliseconds()) })[len(clocks)/2]
	for _, c := range clocks {
		if skew := c.ahead - middle.ahead; skew.Abs() > maxClockSkew+c.doubt+middle.doubt {
			side := map[bool]string{true: "ahead of", false: "behind"}[skew > 0]
			found = append(found, finding{"clock-skew", fmt.Sprintf("the clock of %s is %v %s that of %s", c.owner, skew.Abs().Round(100*time.Millisecond), side, middle.owner),
				"keep the clocks right with NTP. Replication does not depend on them, but timestamps, retention and timeouts do"})
		}
	}
	return found
}

func (e *examination) ofPartitions() (found []finding) {
	var offline, under []string
	for _, p := range e.all() {
		_, leaderUp := e.visits[p.leader]
		switch {
		case p.offline() && leaderUp && !e.reached(p.leader): // only logctl may be unable to reach its primary
		case p.offline():
			offline = append(offline, p.String())
		case p.underReplicated():
			under = append(under, p.String())
		}
	}
	if len(offline) > 0 {
		found = append(found, finding{"offline", "no majority of replicas has chosen a primary for " + listSome(offline),
			"start the brokers that are down. If they are gone for good, 'logctl partition recover' shows what forcing it may lose"})
	}
	if len(under) > 0 {
		found = append(found, finding{"under-replicated", "a replica is down or behind in " + listSome(under),
			"start the brokers that are down, and wait with 'logctl cluster health --exit-when-healthy'"})
	}
	if len(e.metadata.replicas) == 2 {
		found = append(found, finding{"two-voters", "two brokers vote on the metadata, so no topic can change while either is down", "add a third broker"})
	}
	return found
}

func (e *examination) ofTopics() (found []finding) {
	var two, one, strict []string
	for _, p := range e.partitions {
		switch n := len(p.goal()); {
		case n < e.minInSync[p.topic]:
			strict = append(strict, p.topic)
		case n == 2:
			two = append(two, p.topic)
		case n == 1 && len(e.brokers) >= 3:
			one = append(one, p.topic)
		}
	}
	note := func(topics []string, kind, cause, cure string) {
		if topics = slices.Compact(topics); len(topics) > 0 {
			found = append(found, finding{kind, cause + ": " + listSome(topics), fmt.Sprintf(cure, topics[0])})
		}
	}
	note(strict, "min-insync-replicas", "min.insync.replicas is above the number of replicas", "lower it, as in 'logctl topic alter %s --unset min.insync.replicas', or add replicas with -r")
	note(two, "two-replicas", "two replicas tolerate no failure, since a write needs both", "give each topic three, as in 'logctl topic alter %s -r 3'")
	note(one, "one-replica", "a single replica is offline with its broker, and lost with its disk", "give each topic three, as in 'logctl topic alter %s -r 3'")
	return found
}

func (e *examination) ofForgotten() (found []finding) {
	for _, f := range e.forgotten[:min(len(e.forgotten), shownProblems)] {
		found = append(found, finding{"forgotten-topic",
			fmt.Sprintf("a forced recovery of the metadata forgot a topic %q, whose files take %s on brokers %s", f.Topic, byteSize(&f.Size), listIDs(f.Brokers)),
			fmt.Sprintf("save what you need with 'logctl segment dump --records', then run 'logctl topic forgotten --delete=%s'", f.ID)})
	}
	return found
}

func (e *examination) ofTransactions() (found []finding) {
	for _, t := range e.stuck[:min(len(e.stuck), shownProblems)] {
		who := fmt.Sprintf("producer %d, which no coordinator will end,", t.ProducerID)
		if t.owner != nil {
			who = fmt.Sprintf("transactional id %q", t.owner.ID)
		}
		found = append(found, finding{"stuck-transaction",
			fmt.Sprintf("a transaction of %s has written nothing for %.0f s, and holds read_committed consumers of %s at offset %d", who, t.IdleSeconds, t.id(), t.Offset),
			fmt.Sprintf("restart its producer, or run 'logctl txn abort --topic %s -p %d --offset %d'", t.Topic, t.Partition, t.Offset)})
	}
	return found
}
