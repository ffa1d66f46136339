package console

import (
	"context"
	"slices"
	"time"

	"github.com/viewlog/viewlog/internal/auth"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/survey"
)

// An outline is who leads what. It needs no other broker, so it stays current while one is silent.
type outline struct {
	*survey.Survey
	// ailing has the topics that have any trouble.
	ailing map[metadata.TopicID]trouble
}

type trouble struct {
	Offline         int `json:"offline"`
	UnderReplicated int `json:"underReplicated"`
}

func (t *trouble) add(o trouble) {
	t.Offline, t.UnderReplicated = t.Offline+o.Offline, t.UnderReplicated+o.UnderReplicated
}

func troubleOf(t *survey.Topic, partition int) trouble {
	switch {
	case !t.Live[partition]:
		return trouble{Offline: 1}
	case len(t.Leaders[partition].InSync) < len(t.Partitions[partition].Replicas):
		return trouble{UnderReplicated: 1}
	}
	return trouble{}
}

func (c *Console) outline(ctx context.Context) (*outline, error) {
	return c.outlines.get(ctx, func(*outline) (*outline, time.Duration, error) {
		ctx, cancel := context.WithTimeout(c.cluster.Alive, survey.Timeout)
		defer cancel()
		v, err := c.cluster.Outline(ctx)
		if err != nil {
			return nil, 0, err
		}
		o, partitions := &outline{Survey: v, ailing: map[metadata.TopicID]trouble{}}, 0
		for _, t := range v.Topics {
			var sum trouble
			for i := range t.Partitions {
				sum.add(troubleOf(t, i))
			}
			if partitions += len(t.Partitions); sum != (trouble{}) {
				o.ailing[t.ID] = sum
			}
		}
		return o, rest(partitions, 10_000) / 3, nil
	})
}

func (o *outline) visibleTo(may auth.Rights) *outline { return &outline{o.For(may), o.ailing} }

func (o *outline) up(broker int32) bool { return slices.Contains(o.Status.Up, broker) }

// health is the cluster as this broker sees it.
type health struct {
	Broker      int32 `json:"broker"`
	NotReady    text  `json:"notReady"`
	Controller  int32 `json:"controller"`
	Brokers     int   `json:"brokers"`
	BrokersDown int   `json:"brokersDown"`
	trouble
}

// health returns nil to a client that may not describe the cluster.
func (r *request) health() *health {
	if !r.mayDescribeCluster() {
		return nil
	}
	s := r.now.Status
	h := &health{Broker: s.ID, NotReady: text(s.Reason), Controller: s.Controller, Brokers: len(r.now.Brokers)}
	for _, b := range r.now.Brokers {
		if !b.Up {
			h.BrokersDown++
		}
	}
	for _, t := range r.now.Topics {
		h.add(r.now.ailing[t.ID])
	}
	return h
}
