//go:build linux

package chaos

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/twmb/franz-go/pkg/kadm"
)

// calm requires the cluster to mend itself and to serve every client again.
func (w *world) calm() {
	w.story.Printf("%v CALM", w.now())
	w.awaitHealth()
	w.story.Printf("%v HEALTHY", w.now())
	w.verifyReplicas()
	w.awaitHealth()
	w.story.Printf("%v WHOLE", w.now())
	w.awaitProgress()
	w.awaitGroups(w.endsOf(events))
	w.story.Printf("%v CAUGHT UP", w.now())
	if w.t.Failed() {
		w.t.FailNow()
	}
}

func (w *world) awaitHealth() {
	w.await("the cluster is healthy", func(ctx context.Context) error {
		_, err := w.logctl(ctx, "cluster", "health", "--exit-when-healthy", "--max-wait", "5s")
		return err
	})
}

// verifyReplicas has all damage found and mended. A replica that is moving cannot be checked for
// the moment, but two that differ are never right.
func (w *world) verifyReplicas() {
	w.await("all replicas are intact", func(ctx context.Context) error {
		out, err := w.logctl(ctx, "partition", "verify")
		if strings.Contains(out, "DIFFERS") {
			w.t.Fatal(out)
		} else if err != nil {
			w.story.Print(err)
		}
		return err
	})
}

func (w *world) endsOf(t topic) map[int32]int64 {
	ends := map[int32]int64{}
	w.withAdmin("the ends are known", func(ctx context.Context, admin *kadm.Client) error {
		listed, err := admin.ListEndOffsets(ctx, t.name)
		listed.Each(func(end kadm.ListedOffset) { ends[end.Partition] = end.Offset })
		return cmp.Or(err, listed.Error())
	})
	return ends
}

// awaitGroups waits until each group has committed these offsets of events, or later ones.
func (w *world) awaitGroups(goals map[int32]int64) {
	w.withAdmin("the groups have caught up", func(ctx context.Context, admin *kadm.Client) error {
		for _, group := range groups {
			offsets, err := admin.FetchOffsets(ctx, group)
			if err != nil {
				return err
			}
			for partition, goal := range goals {
				if got, _ := offsets.Lookup(events.name, partition); got.At < goal {
					return fmt.Errorf("%s is at %d in partition %d, short of %d", group, got.At, partition, goal)
				}
			}
		}
		return nil
	})
}
