package console

import (
	"slices"

	"github.com/valyala/fasthttp"

	"github.com/viewlog/viewlog/internal/survey"
)

type topicRow struct {
	Name       string `json:"name"`
	Internal   bool   `json:"internal"`
	Compacted  bool   `json:"compacted"`
	Partitions int    `json:"partitions"`
	Replicas   int    `json:"replicas"`
	trouble
	Offsets int64   `json:"offsets"`
	Size    int64   `json:"size"`
	Rate    float64 `json:"rate"`
}

var topicOrders = map[string]func(*topicRow) float64{
	"partitions": func(t *topicRow) float64 { return float64(t.Partitions) },
	"offsets":    func(t *topicRow) float64 { return float64(t.Offsets) },
	"size":       func(t *topicRow) float64 { return float64(t.Size) },
	"rate":       func(t *topicRow) float64 { return t.Rate },
	"health":     func(t *topicRow) float64 { return float64(t.Offline)*1e9 + float64(t.UnderReplicated) },
}

// topicRow leaves out the size unless told otherwise: as in Kafka, that is for those who may describe the cluster.
func (r *request) topicRow(f *figures, t *survey.Topic, sized bool) *topicRow {
	m := f.of(t)
	row := &topicRow{
		Name: t.Name, Internal: t.Internal(), Compacted: t.Settings.Compact, Partitions: len(t.Partitions),
		trouble: r.now.ailing[t.ID], Offsets: m.offsets, Size: unknown, Rate: m.rate,
	}
	if len(t.Partitions) > 0 {
		row.Replicas = len(t.Partitions[0].Replicas)
	}
	if sized {
		row.Size = m.size
	}
	return row
}

func (r *request) topicRows(f *figures) []*topicRow {
	rows, sized := make([]*topicRow, len(r.now.Topics)), r.mayDescribeCluster()
	for i, t := range r.now.Topics {
		rows[i] = r.topicRow(f, t, sized)
	}
	return rows
}

type topicList struct {
	reading
	Topics page[*topicRow] `json:"topics"`
}

func (r *request) topics() (*topicList, error) {
	f, err := r.visibleFigures()
	if err != nil {
		return nil, err
	}
	matches, internal, ailing := r.filter(), r.args.Has("internal"), r.args.Has("ailing")
	rows := slices.DeleteFunc(r.topicRows(f), func(t *topicRow) bool {
		return !matches(t.Name) || ailing && t.trouble == trouble{} || t.Internal && !internal && !ailing
	})
	largestFirst(rows, topicOrders[r.arg("sort")])
	return &topicList{f.reading(), pageOf(r, "page", rows, itself)}, nil
}

// namedTopic gives the same answer for a hidden topic as for a missing one. The metadata's
// own is in no outline, and so is always missing.
func (r *request) namedTopic() (*survey.Topic, error) {
	if t := r.now.Topic(r.arg("name")); t != nil {
		return t, nil
	}
	return nil, refuse(fasthttp.StatusNotFound, "there is no such topic")
}
