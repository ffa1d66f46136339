package console

import (
	"slices"

	"github.com/valyala/fasthttp"

	"github.com/viewlog/viewlog/internal/metadata"
)

// shortList is how many topics and groups the overview names.
const shortList = 5

type overview struct {
	reading
	ClusterID string      `json:"clusterId"`
	Brokers   []brokerRow `json:"brokers"`
	// These leave out the internal topics, whose partitions Internal counts.
	Topics     int     `json:"topics"`
	Partitions int     `json:"partitions"`
	Rate       float64 `json:"rate"`
	Internal   int     `json:"internal"`

	Groups int `json:"groups"`
	lag
	// These are this broker's bytes per second.
	AppendRate float64 `json:"appendRate"`
	SendRate   float64 `json:"sendRate"`

	TopTopics []topicRow `json:"topTopics"`
	TopGroups []groupRow `json:"topGroups"`
}

type brokerRow struct {
	ID        int32   `json:"id"`
	Address   text    `json:"address"`
	Rack      text    `json:"rack"`
	Up        bool    `json:"up"`
	Duty      string  `json:"duty"`
	Primaries int     `json:"primaries"`
	Replicas  int     `json:"replicas"`
	Rate      float64 `json:"rate"`
	Stored    int64   `json:"stored"`
	Free      int64   `json:"free"`
}

var duties = map[metadata.Duty]string{metadata.Drained: "drained", metadata.Leaving: "leaving"}

// overview adds up only what the client may describe, so that no total gives the rest away.
func (r *request) overview() (*overview, error) {
	if !r.mayDescribeCluster() {
		return nil, refuse(fasthttp.StatusForbidden, "the overview needs the right to describe the cluster")
	}
	f, err := r.visibleFigures()
	if err != nil {
		return nil, err
	}
	o := &overview{
		reading: f.reading(), ClusterID: metadata.FormatID(r.now.Status.ClusterID), Brokers: r.brokerRows(f),
		Rate: unknown, Groups: len(f.Groups), AppendRate: f.appendRate, SendRate: f.sendRate,
	}
	if f.rated {
		o.Rate = 0
	}

	topics := r.topicRows(f)
	for _, t := range topics {
		if t.Internal {
			o.Internal += t.Partitions
		} else {
			o.Topics, o.Partitions = o.Topics+1, o.Partitions+t.Partitions
			addKnown(&o.Rate, t.Rate)
		}
	}
	topics = slices.DeleteFunc(topics, func(t *topicRow) bool { return t.Internal && t.Offline == 0 })
	largestFirst(topics, topicOrders["rate"])
	largestFirst(topics, topicOrders["health"])
	o.TopTopics = firstFew(topics)

	groups := f.groupRows()
	for _, g := range groups {
		o.add(g.lag)
	}
	largestFirst(groups, groupOrders["lag"])
	o.TopGroups = firstFew(groups)
	return o, nil
}

func firstFew[T any](rows []*T) []T {
	few := make([]T, min(len(rows), shortList))
	for i := range few {
		few[i] = *rows[i]
	}
	return few
}

func (r *request) brokerRows(f *figures) []brokerRow {
	rows, byID := make([]brokerRow, len(r.now.Brokers)), map[int32]*brokerRow{}
	for i, b := range r.now.Brokers {
		rows[i] = brokerRow{ID: b.ID, Address: label(b.Addr), Rack: label(b.Rack), Up: b.Up, Duty: duties[b.Duty], Rate: unknown, Stored: unknown, Free: unknown}
		if free, answered := f.free[b.ID]; answered && b.Up {
			if rows[i].Free, rows[i].Stored = free, 0; f.rated {
				rows[i].Rate = 0
			}
		}
		byID[b.ID] = &rows[i]
	}
	for _, t := range r.now.Topics {
		m := f.of(t)
		for broker, size := range m.stored {
			if row := byID[broker]; row != nil && row.Up {
				addKnown(&row.Stored, size)
			}
		}
		for i, p := range t.Partitions {
			for _, replica := range p.Replicas {
				if row := byID[replica.Broker]; row != nil {
					row.Replicas++
				}
			}
			if row := byID[t.Leaders[i].Leader]; row != nil && t.Live[i] {
				if row.Primaries++; !t.Internal() {
					addKnown(&row.Rate, at(m.rates, i))
				}
			}
		}
	}
	return rows
}
