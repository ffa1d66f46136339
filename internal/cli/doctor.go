package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/viewlog/viewlog/internal/kafkaapi/ownapi"
)

// An examination is all that the doctor has learned. Its findings follow from it alone.
type examination struct {
	*survey
	visits    map[int32]brokerVisit // of the brokers that are up
	disks     disks
	minInSync map[string]int
	stuck     []stuckTxn
	forgotten []forgottenTopic
	// unchecked says what could not be learned.
	unchecked []error
}

// A brokerVisit is the outcome of dialling a broker's advertised address.
type brokerVisit struct {
	view *ownapi.BrokersResponse
	err  error
	// ahead is its clock less logctl's, give or take doubt.
	ahead, doubt time.Duration
}

type stuckTxn struct {
	openTxn
	owner *txnDescription // nil if no coordinator will end it
}

func (a *app) doctorCommand() *cobra.Command {
	var txnAge time.Duration
	cmd := &cobra.Command{
		Use: "doctor", Short: "Look for common mistakes and troubles, and name their cures", Args: noArgs, ValidArgsFunction: cobra.NoFileCompletions,
		Long: "Look for common mistakes and troubles, and name their cures. It changes nothing.\n" +
			"Run it where your clients run, since it tries the addresses that they are given. The exit code is 0 only if it finds nothing.",
	}
	cmd.Flags().DurationVar(&txnAge, "stuck-after", 5*time.Minute, "an open transaction is stuck once it has written nothing for this `DURATION`")
	cmd.RunE = a.run(func(ctx context.Context, c *cluster, _ []string) error {
		if txnAge < 0 {
			return usagef("--stuck-after cannot be negative")
		}
		e, err := c.examine(ctx, txnAge)
		if err != nil {
			return err
		}
		found := e.findings()
		err = report(a, found, func(t *table) {
			if len(found) == 0 {
				t.row(fmt.Sprintf("found nothing wrong with %s and %s", count(len(e.brokers), "broker"), count(len(e.partitions), "partition")))
			}
			for i, f := range found {
				if i > 0 {
					t.row()
				}
				t.row("Finding", f.Kind)
				t.row("Cause", f.Cause)
				t.row("Cure", f.Cure)
			}
		})
		if err != nil || len(found) == 0 {
			return err
		}
		return fmt.Errorf("found %s", count(len(found), "problem"))
	})
	return cmd
}

func (c *cluster) examine(ctx context.Context, txnAge time.Duration) (*examination, error) {
	s, err := c.survey(ctx)
	if err != nil {
		return nil, err
	}
	e := &examination{survey: s}
	e.visits = askEach(s.up(), func(addr string) (v brokerVisit, _ error) {
		began := time.Now()
		if v.view, v.err = c.brokersAt(ctx, addr); v.err == nil {
			v.doubt = time.Since(began) / 2
			v.ahead = time.UnixMilli(v.view.Clock).Sub(began.Add(v.doubt))
		}
		return v, nil
	})
	reached := s.up()
	for id := range reached {
		if !e.reached(id) {
			delete(reached, id)
		}
	}
	e.disks = c.disks(ctx, reached)
	if e.forgotten, err = c.forgottenTopics(ctx, reached); err != nil && !errors.Is(err, errNotListed) {
		e.unchecked = append(e.unchecked, fmt.Errorf("forgotten topics: %w", err))
	}
	if e.minInSync, err = c.minInSync(ctx, s.partitions); err != nil {
		e.unchecked = append(e.unchecked, fmt.Errorf("the topics' configs: %w", err))
	}
	if e.stuck, err = c.stuckTransactions(ctx, s, txnAge); err != nil {
		e.unchecked = append(e.unchecked, fmt.Errorf("open transactions: %w", err))
	}
	return e, ctx.Err()
}

func (e *examination) reached(id int32) bool {
	view := e.visits[id].view
	return view != nil && view.Self == id
}

// stuckTransactions passes over partitions without a primary, which are a finding of their own.
func (c *cluster) stuckTransactions(ctx context.Context, s *survey, age time.Duration) (stuck []stuckTxn, err error) {
	var served []partitionLayout
	for _, p := range s.partitions {
		if !p.offline() {
			served = append(served, p.partitionLayout)
		}
	}
	idle := func() (open []openTxn) {
		answers := c.openIn(ctx, &layout{brokers: s.up()}, served)
		for _, p := range served {
			open = append(open, answers[p.partitionID].value...)
		}
		return slices.DeleteFunc(open, func(t openTxn) bool { return t.IdleSeconds < age.Seconds() })
	}
	open := idle()
	if len(open) == 0 {
		return nil, nil
	}
	owners, err := c.owners(ctx, open)
	if err != nil {
		return nil, err
	}
	// One that ended while the coordinators were asked is unknown to them too.
	still := idle()
	for _, t := range open {
		if slices.ContainsFunc(still, t.is) {
			stuck = append(stuck, stuckTxn{t, owners[t]})
		}
	}
	return stuck, nil
}
