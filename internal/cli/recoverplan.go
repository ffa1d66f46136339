package cli

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/viewlog/viewlog/internal/kafkaapi/ownapi"
)

// A witness is a live broker's account of what has no primary.
type witness struct {
	addr     string
	view     *ownapi.BrokersResponse
	stranded map[partitionID]ownapi.Stranded
	// holds has the partitions of which it has a replica.
	holds map[partitionID]int64
}

// witnesses asks every broker that is given or registered. One that is not ready may answer only viewlog's own requests.
func (c *cluster) witnesses(ctx context.Context) (map[int32]witness, error) {
	if _, err := askAny(ctx, c, c.brokersAt); err != nil {
		return nil, err
	}
	_, _ = askAny(ctx, c, c.describeCluster) // teaches the addresses, if any broker can
	addrs := map[string]string{}
	for _, addr := range c.known() {
		addrs[addr] = addr
	}
	live := map[int32]witness{}
	var denial atomic.Pointer[error]
	for _, w := range askEach(addrs, func(addr string) (w witness, err error) {
		var resp ownapi.RecoverResponse
		if w.view, err = c.brokersAt(ctx, addr); err == nil {
			err = c.askRecover(ctx, addr, new(ownapi.RecoverRequest), &resp)
		}
		if isDenial(err) {
			denial.Store(new(err))
		}
		w.addr, w.stranded = addr, map[partitionID]ownapi.Stranded{}
		for _, s := range resp.Stranded {
			w.stranded[partitionID{s.Topic, s.Partition}] = s
		}
		if err == nil {
			w.holds = c.disks(ctx, map[int32]string{0: addr})[0].sizes
		}
		return w, err
	}) {
		live[w.view.Self] = w
	}
	if err := denial.Load(); err != nil {
		return nil, *err
	}
	for _, w := range live {
		for _, b := range w.view.Brokers {
			if _, ok := live[b.ID]; b.Up && !ok {
				return nil, fmt.Errorf("broker %d is up and may have the best log, but does not answer logctl: add its address to --brokers, or stop it", b.ID)
			}
		}
	}
	return live, ctx.Err()
}

// planRecovery lists the partitions in scope that lack a primary, the metadata partition first.
func (c *cluster) planRecovery(ctx context.Context, scope partitionScope) ([]partitionRecovery, error) {
	live, err := c.witnesses(ctx)
	if err != nil {
		return nil, err
	}
	replicas, stranded := map[partitionID][]int32{}, map[partitionID]bool{}
	for _, w := range live {
		for id := range w.stranded {
			stranded[id] = true
		}
		for _, b := range w.view.Brokers {
			if b.Voter && !slices.Contains(replicas[metadataID], b.ID) {
				replicas[metadataID] = append(replicas[metadataID], b.ID)
			}
		}
	}
	metadataStranded := stranded[metadataID] && judgeRecovery(metadataID, replicas[metadataID], live).Refused == ""
	if metadataStranded && !scope.includes(metadataID) {
		return nil, fmt.Errorf("%s is stranded too, and comes first: see 'logctl partition recover %[1]s'", metadataTopic)
	}
	if scope.topic != metadataTopic {
		_, partitions, err := c.partitions(ctx, scope.topic, scope.indexes)
		if err != nil && !stranded[metadataID] {
			return nil, err
		}
		for _, p := range partitions {
			replicas[p.partitionID] = p.replicas
			if !slices.ContainsFunc(p.replicas, func(id int32) bool { return live[id].view != nil }) {
				stranded[p.partitionID] = true
			}
		}
	}
	planned := []partitionRecovery{}
	for id := range stranded {
		if scope.includes(id) {
			planned = append(planned, judgeRecovery(id, replicas[id], live))
		}
	}
	slices.SortFunc(planned, func(a, b partitionRecovery) int {
		return cmp.Or(oneIf(b.id() == metadataID)-oneIf(a.id() == metadataID), a.id().compare(b.id()))
	})
	return planned, nil
}

// judgeRecovery picks the best log, and refuses unless every live replica has given up hope of a primary.
func judgeRecovery(id partitionID, replicas []int32, live map[int32]witness) partitionRecovery {
	brokers := slices.Sorted(maps.Keys(live))
	p := partitionRecovery{Topic: id.topic, Partition: id.index, Missing: without(replicas, brokers)}
	for _, broker := range brokers {
		w := live[broker]
		s, isStranded := w.stranded[id]
		_, holds := w.holds[id]
		switch {
		case !isStranded && (holds || id == metadataID && len(w.view.Brokers) > 0):
			p.Refused = fmt.Sprintf("broker %d knows a primary", broker)
		case !isStranded:
		case s.Obstacle == "":
			p.Refused = cmp.Or(p.Refused, fmt.Sprintf("broker %d finds that a majority may still choose a primary", broker))
		}
		for _, other := range w.view.Brokers {
			if _, too := live[other.ID].stranded[id]; isStranded && too && other.ID != broker && !other.Linked {
				p.Refused = cmp.Or(p.Refused, fmt.Sprintf("brokers %d and %d both run but have no link: mend that first", broker, other.ID))
			}
		}
		if isStranded && (p.Broker == nil || cmp.Or(cmp.Compare(s.Log.Incarnation, p.log.Incarnation), cmp.Compare(s.Log.View, p.log.View), cmp.Compare(s.Log.Op, p.log.Op)) > 0) {
			p.Broker, p.addr, p.log, p.Obstacle = &broker, w.addr, s.Log, s.Obstacle
			p.Committed, p.EndOffset, p.LastAppend = s.Committed, s.EndOffset, s.LastAppend
		}
	}
	if p.Broker == nil {
		p.Refused = "no live broker has a replica: start one of the missing ones, if need be on an empty directory, or delete the topic"
	}
	return p
}
