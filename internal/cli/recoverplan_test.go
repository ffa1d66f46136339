package cli

import (
	"slices"
	"strings"
	"testing"

	"github.com/viewlog/viewlog/internal/kafkaapi/ownapi"
)

func TestRecoveryTakesTheBestLogAndOnlyWhenAllHaveGivenUp(t *testing.T) {
	id := partitionID{"t", 0}
	unlinked := func(w witness) witness {
		w.view = &ownapi.BrokersResponse{Brokers: []ownapi.Broker{{ID: 1}}}
		return w
	}
	linked := &ownapi.BrokersResponse{Brokers: []ownapi.Broker{{ID: 1, Linked: true}, {ID: 2, Linked: true}, {ID: 3}}}
	stranded := func(incarnation int64, view int32, op int64, obstacle string) witness {
		log := ownapi.LogEnd{Incarnation: incarnation, View: view, Op: op}
		return witness{view: linked, stranded: map[partitionID]ownapi.Stranded{id: {Log: log, EndOffset: 10 * op, Obstacle: obstacle}}}
	}
	for name, c := range map[string]struct {
		second  witness
		best    int32
		refused string
	}{
		"longer":              {second: stranded(1, 2, 6, "lost"), best: 2},
		"longer, older view":  {second: stranded(1, 1, 9, "lost"), best: 1},
		"later incarnation":   {second: stranded(2, 0, 1, "lost"), best: 2},
		"holds no replica":    {second: witness{view: linked}, best: 1},
		"cut off":             {second: unlinked(stranded(1, 2, 4, "lost")), best: 1, refused: "have no link"},
		"still hopes":         {second: stranded(1, 2, 4, ""), best: 1, refused: "may still choose"},
		"follows its primary": {second: witness{view: linked, holds: map[partitionID]int64{id: 0}}, best: 1, refused: "knows a primary"},
	} {
		live := map[int32]witness{1: stranded(1, 2, 5, "lost"), 2: c.second}
		p := judgeRecovery(id, []int32{1, 2, 3, 4, 5}, live)
		if *p.Broker != c.best || p.EndOffset != live[c.best].stranded[id].EndOffset || !slices.Equal(p.Missing, []int32{3, 4, 5}) ||
			!strings.Contains(p.Refused, c.refused) || c.refused == "" && p.Refused != "" {
			t.Errorf("%s: broker %d, %+v", name, *p.Broker, p)
		}
	}
}
