package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"
	"github.com/twmb/franz-go/pkg/kerr"

	"github.com/viewlog/viewlog/internal/kafkaapi/ownapi"
)

// forcesPerRequest keeps each request well within a broker's patience.
const forcesPerRequest = 500

// A recovery is the preview of a forced recovery, and then its report.
type recovery struct {
	Executed   bool                `json:"executed"`
	Partitions []partitionRecovery `json:"partitions"`
}

type partitionRecovery struct {
	Topic     string `json:"topic"`
	Partition int32  `json:"partition"`
	// Refused says why the partition is left alone.
	Refused string `json:"refused,omitempty"`
	// Broker has the best log. Records from EndOffset on, written after LastAppend, may be gone.
	Broker     *int32  `json:"broker"`
	Committed  int64   `json:"committed_offset"`
	EndOffset  int64   `json:"end_offset"`
	LastAppend int64   `json:"last_append_timestamp"`
	Missing    []int32 `json:"missing_brokers"`
	Obstacle   string  `json:"obstacle"`
	Recovered  bool    `json:"recovered"`

	addr string
	log  ownapi.LogEnd
}

func (p partitionRecovery) id() partitionID { return partitionID{p.Topic, p.Partition} }

func (a *app) recoverCommand() *cobra.Command {
	var scope partitionScope
	var execute bool
	cmd := &cobra.Command{
		Use: "recover [TOPIC]", Short: "Force partitions that lost their majority back into service, which may lose records",
		Long: `Force partitions that lost their majority back into service, from the best log that a live broker has.
Acknowledged records that only the missing brokers hold are lost for good, even if those brokers return.
Without --execute it only shows what may be lost. Without a topic it covers every stranded partition.`,
	}
	a.registerScope(cmd, &scope)
	cmd.Flags().BoolVar(&execute, "execute", false, "force the recovery, rather than show a preview")
	cmd.RunE = a.run(func(ctx context.Context, c *cluster, _ []string) error {
		planned, err := c.planRecovery(ctx, scope)
		if err != nil {
			return err
		}
		r := &recovery{execute, planned}
		if execute {
			err = r.execute(ctx, c)
		}
		if failed := report(a, r, r.print); failed != nil {
			return failed
		}
		if slices.ContainsFunc(planned, func(p partitionRecovery) bool { return p.id() == metadataID }) {
			a.notef("Changes of topics and brokers that %s loses are undone. Once it is recovered, run this again: more partitions may show.", metadataTopic)
		}
		if !execute && slices.ContainsFunc(planned, func(p partitionRecovery) bool { return p.Refused == "" }) {
			a.notef("This is a preview. If the missing brokers can come back, start them instead: that loses nothing. " +
				"With --execute, their copies of these partitions are discarded when they return.")
		}
		return err
	})
	return cmd
}

func (r *recovery) execute(ctx context.Context, c *cluster) error {
	rest := r.Partitions
	if len(rest) > 0 && rest[0].id() == metadataID {
		if c.force(ctx, rest[:1]); !rest[0].Recovered {
			for i := range rest[1:] {
				rest[1+i].Refused = "it waits for " + metadataTopic
			}
			return fmt.Errorf("%s is not recovered, and the others wait for it: %s", metadataTopic, rest[0].Refused)
		}
		rest = rest[1:]
	}
	c.force(ctx, rest)
	var failed []string
	for _, p := range r.Partitions {
		if !p.Recovered {
			failed = append(failed, p.id().String())
		}
	}
	if len(failed) > 0 {
		return fmt.Errorf("not recovered: %s", listSome(failed))
	}
	return nil
}

// force sets either Recovered or Refused in each of the partitions.
func (c *cluster) force(ctx context.Context, partitions []partitionRecovery) {
	at := map[string][]*partitionRecovery{}
	for i := range partitions {
		if p := &partitions[i]; p.Refused == "" {
			at[p.addr] = append(at[p.addr], p)
		}
	}
	for addr, all := range at {
		for some := range slices.Chunk(all, forcesPerRequest) {
			c.forceAt(ctx, addr, some)
		}
	}
}

func (c *cluster) forceAt(ctx context.Context, addr string, partitions []*partitionRecovery) {
	var req ownapi.RecoverRequest
	for _, p := range partitions {
		req.Force = append(req.Force, ownapi.Force{Topic: p.Topic, Partition: p.Partition, Log: p.log})
	}
	var resp ownapi.RecoverResponse
	err := c.retry(ctx, func() error {
		if err := c.askRecover(ctx, addr, &req, &resp); err != nil {
			return err
		}
		if len(resp.Forced) != len(partitions) {
			return errors.New("the reply is incomplete")
		}
		// A broker that has only just started refuses them all.
		if first := resp.Forced[0]; first.ErrorCode == kerr.BrokerNotAvailable.Code {
			return passingError{brokerError(first.ErrorCode, first.ErrorMessage)}
		}
		return nil
	})
	forced := map[partitionID]*partitionRecovery{}
	for i, p := range partitions {
		if err != nil {
			p.Refused = fmt.Sprintf("it may or may not have been forced (%v): run this again", err)
		} else if refusal := brokerError(resp.Forced[i].ErrorCode, resp.Forced[i].ErrorMessage); refusal != nil {
			p.Refused = refusal.Error()
		} else {
			forced[p.id()], p.Refused = p, "it was forced, but has no primary yet: see 'logctl cluster health'"
		}
	}
	// The broker's own list needs no metadata, which may be what is being recovered.
	for began := time.Now(); len(forced) > 0 && time.Since(began) < c.timeout && pause(ctx, retryDelay/2); {
		if c.askRecover(ctx, addr, new(ownapi.RecoverRequest), &resp) != nil {
			continue
		}
		waiting := map[partitionID]*partitionRecovery{}
		for _, s := range resp.Stranded {
			if id := (partitionID{s.Topic, s.Partition}); forced[id] != nil {
				waiting[id] = forced[id]
			}
		}
		for id, p := range forced {
			if waiting[id] == nil {
				p.Recovered, p.Refused = true, ""
			}
		}
		forced = waiting
	}
}

func (r *recovery) print(t *table) {
	if len(r.Partitions) == 0 {
		t.row("no partition is stranded")
		return
	}
	t.row("TOPIC", "PARTITION", "BEST LOG ON", "MISSING BROKERS", "MAY LOSE FROM OFFSET", "WRITTEN AFTER", "STATUS")
	for _, p := range r.Partitions {
		status, end, after := p.Obstacle, &p.EndOffset, "-"
		if p.Recovered {
			status = "recovered"
		} else if p.Refused != "" {
			status = "refused: " + p.Refused
		}
		if p.Broker == nil {
			end = nil
		} else if p.LastAppend > 0 {
			after = time.UnixMilli(p.LastAppend).UTC().Format(time.RFC3339)
		}
		t.row(p.Topic, number(&p.Partition), number(p.Broker), listIDs(p.Missing), number(end), after, status)
	}
}
