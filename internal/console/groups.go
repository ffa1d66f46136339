package console

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/viewlog/viewlog/internal/survey"
)

// lag adds up what is known. Partial says that there is more.
type lag struct {
	Lag     int64 `json:"lag"`
	Partial bool  `json:"partial"`
}

func (l *lag) add(o lag) {
	addKnown(&l.Lag, o.Lag)
	l.Partial = l.Partial || o.Partial
}

type groupRow struct {
	Name    text   `json:"name"`
	Type    string `json:"type"`
	State   string `json:"state"`
	Members int    `json:"members"`
	Topics  int    `json:"topics"`
	lag
}

var groupOrders = map[string]func(*groupRow) float64{
	"members": func(g *groupRow) float64 { return float64(g.Members) },
	"lag":     func(g *groupRow) float64 { return float64(g.Lag) },
}

func groupRowOf(g *survey.Group, counts func(topic string) bool) *groupRow {
	row := &groupRow{Name: text(g.Name), Type: g.Type, State: g.State, Members: len(g.Members), lag: lag{Lag: unknown}}
	for _, t := range g.Topics {
		if counts(t.Name) {
			row.Topics++
			row.add(lag{t.Lag, t.Partial})
		}
	}
	return row
}

func (f *figures) hasTopic(name string) bool { return f.Topic(name) != nil }

func (f *figures) groupRows() []*groupRow {
	rows := make([]*groupRow, len(f.Groups))
	for i, g := range f.Groups {
		rows[i] = groupRowOf(g, f.hasTopic)
	}
	return rows
}

// readersOf returns the groups that are furthest behind in a topic.
func (f *figures) readersOf(topic string) []groupRow {
	var rows []*groupRow
	for _, g := range f.Groups {
		if row := groupRowOf(g, func(name string) bool { return name == topic }); row.Topics > 0 {
			rows = append(rows, row)
		}
	}
	largestFirst(rows, groupOrders["lag"])
	return firstFew(rows)
}

type groupList struct {
	reading
	Groups page[*groupRow] `json:"groups"`
}

func (r *request) groups() (*groupList, error) {
	f, err := r.visibleFigures()
	if err != nil {
		return nil, err
	}
	matches := r.filter()
	rows := slices.DeleteFunc(f.groupRows(), func(g *groupRow) bool { return !matches(string(g.Name)) })
	largestFirst(rows, groupOrders[r.arg("sort")])
	return &groupList{f.reading(), pageOf(r, "page", rows, itself)}, nil
}

type groupPage struct {
	reading
	Group       *groupRow        `json:"group"`
	Assignor    text             `json:"assignor"`
	Coordinator int32            `json:"coordinator"`
	Members     page[*memberRow] `json:"members"`
	Offsets     page[*offsetRow] `json:"offsets"`
}

type memberRow struct {
	ID         text  `json:"id"`
	Instance   text  `json:"instance"`
	Client     text  `json:"client"`
	Host       text  `json:"host"`
	Partitions int   `json:"partitions"`
	Lag        int64 `json:"lag"`
}

type offsetRow struct {
	Topic     string `json:"topic"`
	Partition int32  `json:"partition"`
	// Committed is whatever a client chose, which JavaScript's numbers could round.
	Committed int64      `json:"committed,string"`
	End       int64      `json:"end"`
	Lag       int64      `json:"lag"`
	Owner     *memberRow `json:"owner"`
}

func (r *request) group() (*groupPage, error) {
	f, err := r.visibleFigures()
	if err != nil {
		return nil, err
	}
	g := f.Group(r.arg("name"))
	if g == nil && !f.allGroups {
		return nil, errors.New("no coordinator that answers has this group, and not all of them answer")
	} else if g == nil {
		return nil, refuse(fasthttp.StatusNotFound, "there is no such group")
	}
	members, offsets := f.positionsOf(g)
	matches := r.filter()
	offsets = slices.DeleteFunc(offsets, func(o *offsetRow) bool { return !matches(o.Topic) })
	if r.arg("sort") == "lag" {
		largestFirst(offsets, func(o *offsetRow) float64 { return float64(o.Lag) })
	}
	return &groupPage{
		reading: f.reading(), Group: groupRowOf(g, f.hasTopic), Assignor: label(g.Assignor), Coordinator: g.Coordinator,
		Members: pageOf(r, "members", members, itself), Offsets: pageOf(r, "page", offsets, itself),
	}, nil
}

// positionsOf returns a group's members, and each partition in which it has a commit or an owner.
func (f *figures) positionsOf(g *survey.Group) (members []*memberRow, offsets []*offsetRow) {
	type place struct {
		topic     *survey.Topic
		partition int32
	}
	rows := map[place]*offsetRow{}
	rowAt := func(t *survey.Topic, partition int32) *offsetRow {
		if t == nil || partition < 0 || int(partition) >= len(t.Ends) {
			return nil
		}
		row := rows[place{t, partition}]
		if row == nil {
			row = &offsetRow{Topic: t.Name, Partition: partition, Committed: unknown, End: t.Ends[partition], Lag: unknown}
			rows[place{t, partition}], offsets = row, append(offsets, row)
		}
		return row
	}
	for _, committed := range g.Topics {
		t := f.Topic(committed.Name)
		for _, c := range committed.Commits {
			if row := rowAt(t, c.Partition); row != nil {
				row.Committed, row.Lag = c.Offset, t.Lag(c.Partition, c.Offset)
			}
		}
	}
	for _, m := range g.Members {
		member := &memberRow{ID: label(m.ID), Client: label(m.ClientID), Host: label(m.Host), Lag: unknown}
		if m.Instance != nil {
			member.Instance = label(*m.Instance)
		}
		for topic, partitions := range m.Assigned() {
			t := f.Topic(topic)
			for _, partition := range partitions {
				if row := rowAt(t, partition); row != nil && row.Owner != member {
					row.Owner = member
					member.Partitions++
					addKnown(&member.Lag, row.Lag)
				}
			}
		}
		members = append(members, member)
	}
	slices.SortFunc(members, func(a, b *memberRow) int { return cmp.Or(cmp.Compare(a.Client, b.Client), cmp.Compare(a.ID, b.ID)) })
	slices.SortFunc(offsets, func(a, b *offsetRow) int {
		return cmp.Or(strings.Compare(a.Topic, b.Topic), cmp.Compare(a.Partition, b.Partition))
	})
	return members, offsets
}
