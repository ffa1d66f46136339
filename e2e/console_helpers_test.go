package e2e

import (
	"encoding/json"
	"fmt"
	"testing"

	"github.com/viewlog/viewlog/e2e/cluster"
)

// consoleAsk returns what the console's page would be told.
func consoleAsk[T any](t testing.TB, c *cluster.Cluster, broker int32, format string, args ...any) T {
	t.Helper()
	body, err := httpGet(t.Context(), c.Dial, "http://"+c.HTTPAddr(broker)+"/console/api/"+fmt.Sprintf(format, args...))
	storageCheck(t, err)
	var reply struct{ Data T }
	storageCheck(t, json.Unmarshal([]byte(body), &reply))
	return reply.Data
}

type consolePage[T any] struct {
	Rows        []T
	Page, Total int
}

type consoleTopic struct {
	Topic struct {
		Offline, UnderReplicated int
		Offsets                  int64
		Rate                     float64
	}
	Partitions consolePage[consolePartition]
}

type consolePartition struct {
	ID, Primary, View int32
	End               int64
	Replicas          []struct {
		Broker int32
		State  string
		Lag    int64
	}
}

func (p consolePartition) state(broker int32) string {
	for _, r := range p.Replicas {
		if r.Broker == broker {
			return fmt.Sprint(r.State, " ", r.Lag)
		}
	}
	return "absent"
}

type consoleRecords struct {
	Rows                  []consoleRecord
	Before, After         string
	Older, Newer, Skipped int64
	Problems              []struct{ Partition int32 }
}

type consoleRecord struct {
	Partition         int32
	Offset, Timestamp int64
	Value             *struct {
		Bytes []byte
		Size  int
	}
	Headers     []struct{}
	HeaderCount int
	Cut, Marker bool
	Fate        string
}

// consoleWalk pages through a topic from either end, and returns its records with the oldest first.
func consoleWalk(t *testing.T, c *cluster.Cluster, topic string, forward bool) (all []consoleRecord) {
	t.Helper()
	for cursor, pages := "-1", 0; pages < 200; pages++ {
		if forward {
			p := consoleAsk[consoleRecords](t, c, 1, "records?name=%s&after=%s", topic, cursor)
			if all, cursor = append(all, p.Rows...), p.After; p.Newer == 0 {
				return all
			}
		} else {
			p := consoleAsk[consoleRecords](t, c, 1, "records?name=%s&before=%s", topic, cursor)
			if all, cursor = append(p.Rows, all...), p.Before; p.Older == 0 {
				return all
			}
		}
	}
	t.Fatal("the pages do not end")
	return nil
}
