package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/viewlog/viewlog/internal/bytesize"
	"github.com/viewlog/viewlog/internal/kafkaapi/ownapi"
)

// shownMoves bounds the text report. JSON has them all.
const shownMoves = 100

// A movePlan is the preview of some moves, and then their report.
type movePlan struct {
	Executed bool          `json:"executed"`
	Bytes    int64         `json:"bytes_to_copy"`
	Moves    []replicaMove `json:"moves"`
	Brokers  []brokerShare `json:"brokers"`
}

type replicaMove struct {
	Topic     string  `json:"topic"`
	Partition int32   `json:"partition"`
	From      []int32 `json:"from"`
	To        []int32 `json:"to"`
	Bytes     int64   `json:"bytes_to_copy"`
	// Begun says that the cluster was already making this move.
	Begun bool `json:"begun"`
}

func (m replicaMove) id() partitionID { return partitionID{m.Topic, m.Partition} }
func (m replicaMove) adding() []int32 { return without(m.To, m.From) }

// A brokerShare counts a broker's replicas and preferred primaries, before and after.
type brokerShare struct {
	ID              int32 `json:"id"`
	ReplicasBefore  int   `json:"replicas_before"`
	Replicas        int   `json:"replicas"`
	PreferredBefore int   `json:"preferred_before"`
	Preferred       int   `json:"preferred"`
}

// moveOptions are the flags of every command that moves replicas.
type moveOptions struct {
	execute  bool
	rate     int64
	maxMoves int
	flags    *pflag.FlagSet
}

func (o *moveOptions) register(cmd *cobra.Command) {
	o.flags = cmd.Flags()
	o.flags.Var(bytesize.Flag(&o.rate), "rate", "from now on, each broker copies moving replicas in at this `SIZE` per second at most; 0 lifts the limit")
	o.flags.Lookup("rate").DefValue = ""
	o.flags.IntVar(&o.maxMoves, "max-moves", 32, "copy at most `N` partitions at a time")
}

func (o *moveOptions) registerWithPreview(cmd *cobra.Command) {
	o.register(cmd)
	o.flags.BoolVar(&o.execute, "execute", false, "do it and wait for the end, rather than show a preview")
}

func (o *moveOptions) check() error {
	if o.maxMoves < 1 {
		return usagef("--max-moves must be 1 or more")
	}
	return nil
}

// request starts a plan in which nothing may change yet.
func (s *survey) request(sizes disks) planRequest {
	var r planRequest
	for _, b := range s.brokers {
		r.sites = append(r.sites, site{id: b.ID, rack: b.Rack, open: b.Up && b.Duty != ownapi.Leaving})
	}
	for _, p := range s.partitions {
		r.holdings = append(r.holdings, holding{partitionID: p.partitionID, replicas: p.goal(), bytes: sizes.size(p.partitionID)})
	}
	return r
}

func (r planRequest) vacate(id int32) {
	for i := range r.sites {
		if s := &r.sites[i]; s.id == id {
			s.open, s.vacate = false, true
		}
	}
}

// planMoves lets the planner change the partitions for which want is not 0.
func (s *survey) planMoves(r planRequest, want func(surveyedPartition) int) (*movePlan, error) {
	for i, p := range s.partitions {
		r.holdings[i].want = want(p)
	}
	goals, err := r.plan()
	if err != nil {
		return nil, err
	}
	return s.movesTo(r.holdings, goals)
}

// movesTo includes the wanted moves that are under way, so that a command that is run again waits for them.
func (s *survey) movesTo(holdings []holding, goals [][]int32) (*movePlan, error) {
	plan := &movePlan{Moves: []replicaMove{}, Brokers: make([]brokerShare, len(s.brokers))}
	var offline []string
	for i, p := range s.partitions {
		m := replicaMove{Topic: p.topic, Partition: p.index, From: without(p.replicas, p.adding), To: goals[i]}
		for j, b := range s.brokers {
			share := &plan.Brokers[j]
			share.ID = b.ID
			share.ReplicasBefore += oneIf(slices.Contains(m.From, b.ID))
			share.Replicas += oneIf(slices.Contains(m.To, b.ID))
			share.PreferredBefore += oneIf(slices.Index(m.From, b.ID) == 0)
			share.Preferred += oneIf(slices.Index(m.To, b.ID) == 0)
		}
		if m.Begun = slices.Equal(m.To, p.goal()); holdings[i].want == 0 || m.Begun && !p.moving {
			continue
		}
		if p.offline() {
			offline = append(offline, p.String())
		}
		m.Bytes = holdings[i].bytes * int64(len(m.adding()))
		plan.Moves, plan.Bytes = append(plan.Moves, m), plan.Bytes+m.Bytes
	}
	if len(offline) > 0 {
		return nil, fmt.Errorf("a partition without a primary cannot move (%s): start its brokers, or see 'logctl partition recover'", listSome(offline))
	}
	return plan, nil
}

// surveyForMoves refuses a cluster whose metadata cannot change, since its answers may be old too.
func (c *cluster) surveyForMoves(ctx context.Context) (*survey, planRequest, error) {
	s, err := c.survey(ctx)
	if err != nil {
		return nil, planRequest{}, err
	}
	if err := s.metadata.quorum.err; err != nil {
		return nil, planRequest{}, fmt.Errorf("the cluster's metadata cannot change (%w): see 'logctl cluster doctor'", err)
	}
	return s, s.request(c.disks(ctx, s.up())), nil
}

// previewOrMove ends a command that has nothing to do but its moves.
func (a *app) previewOrMove(ctx context.Context, c *cluster, plan *movePlan, o moveOptions) error {
	if o.execute {
		if err := a.move(ctx, c, plan, o); err != nil {
			return err
		}
	} else if len(plan.Moves) > 0 || o.flags.Changed("rate") {
		defer a.notef("This is a preview: add --execute to make these changes.")
	}
	return report(a, plan, plan.print)
}

func (plan *movePlan) print(t *table) {
	if len(plan.Moves) == 0 {
		t.row("nothing to move")
		return
	}
	t.row("TOPIC", "PARTITION", "FROM", "TO", "COPY")
	for _, m := range plan.Moves[:min(len(plan.Moves), shownMoves)] {
		t.row(m.Topic, number(&m.Partition), listIDs(m.From), listIDs(m.To), byteSize(&m.Bytes))
	}
	if more := len(plan.Moves) - shownMoves; more > 0 {
		t.row(fmt.Sprintf("and %d more; --format json lists all", more))
	}
	t.row()
	t.row("BROKER", "REPLICAS", "PREFERRED PRIMARIES")
	for _, b := range plan.Brokers {
		t.row(strconv.Itoa(int(b.ID)), fmt.Sprintf("%d -> %d", b.ReplicasBefore, b.Replicas), fmt.Sprintf("%d -> %d", b.PreferredBefore, b.Preferred))
	}
	t.row()
	words := map[bool]string{false: "%s to move, about %s to copy", true: "%s moved, about %s copied"}
	t.row(fmt.Sprintf(words[plan.Executed], count(len(plan.Moves), "partition"), byteSize(&plan.Bytes)))
}

// withRemedy adds what to do about too few brokers.
func withRemedy(err error) error {
	if few := (tooFewBrokers{}); errors.As(err, &few) && few.have > 0 {
		return fmt.Errorf("%w: add or start a broker, or run 'logctl topic alter %s -r %d'", err, few.topic, few.have)
	}
	return err
}
