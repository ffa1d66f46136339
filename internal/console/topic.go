package console

import (
	"slices"
	"strconv"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/survey"
)

type topicPage struct {
	reading
	Topic *topicRow `json:"topic"`
	// Configs has the overrides, for a client that may describe them.
	Configs    map[string]text     `json:"configs"`
	Readers    []groupRow          `json:"readers"`
	Partitions page[*partitionRow] `json:"partitions"`
}

type partitionRow struct {
	ID int32 `json:"id"`
	// Primary is -1 while there is none. View is then the last one known, or -1.
	Primary  int32        `json:"primary"`
	View     int32        `json:"view"`
	Moving   bool         `json:"moving"`
	Replicas []replicaRow `json:"replicas"`
	Start    int64        `json:"start"`
	End      int64        `json:"end"`
	Size     int64        `json:"size"`
	Rate     float64      `json:"rate"`
}

func (r *request) topic() (*topicPage, error) {
	t, err := r.namedTopic()
	if err != nil {
		return nil, err
	}
	f, err := r.visibleFigures()
	if err != nil {
		return nil, err
	}
	m, sized := f.of(t), r.mayDescribeCluster()
	p := &topicPage{reading: f.reading(), Topic: r.topicRow(f, t, sized), Readers: f.readersOf(t.Name), Configs: map[string]text{}}
	if r.may(kmsg.ACLOperationDescribeConfigs, kmsg.ACLResourceTypeTopic, t.Name) {
		for name, value := range t.Configs {
			p.Configs[name] = label(value)
		}
	}

	p.Partitions = pageOf(r, "page", r.wantedPartitions(t), func(i int) *partitionRow {
		row := &partitionRow{
			ID: int32(i), Primary: unknown, View: t.Leaders[i].Epoch, Moving: t.Partitions[i].Moving,
			Start: at(m.starts, i), End: at(m.ends, i), Size: unknown, Rate: at(m.rates, i),
		}
		if t.Live[i] {
			row.Primary = t.Leaders[i].Leader
		}
		if sized {
			row.Size = at(m.sizes, i)
		}
		return row
	})
	quorums := r.quorumsOf(t, p.Partitions.Rows)
	for _, row := range p.Partitions.Rows {
		q := quorums[row.ID]
		if q != nil {
			row.View, row.End = q.LeaderEpoch, max(row.End, q.HighWatermark)
		}
		row.Replicas = r.now.replicaRows(t, row, q)
	}
	return p, nil
}

func (r *request) wantedPartitions(t *survey.Topic) []int {
	q, ailing := r.arg("q"), r.args.Has("ailing")
	wanted := make([]int, len(t.Partitions))
	for i := range wanted {
		wanted[i] = i
	}
	only, err := strconv.Atoi(q)
	return slices.DeleteFunc(wanted, func(i int) bool {
		return q != "" && (err != nil || i != only) || ailing && troubleOf(t, i) == trouble{}
	})
}
