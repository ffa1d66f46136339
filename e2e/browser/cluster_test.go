//go:build browser

package browser

import (
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/internal/memfs"
	"github.com/viewlog/viewlog/segment"
)

// A world is a cluster with its disks in memory, and a client that writes where it is told.
type world struct {
	*cluster.Cluster
	t      *testing.T
	client *kgo.Client
}

func start(t *testing.T, brokers int) *world {
	t.Helper()
	findBrowser(t)
	w := &world{t: t, Cluster: cluster.Start(t, cluster.Options{Brokers: brokers, Disk: func(int32) segment.FS { return memfs.New() }})}
	w.client = w.connect(kgo.RecordPartitioner(kgo.ManualPartitioner()))
	return w
}

func (w *world) connect(opts ...kgo.Opt) *kgo.Client {
	w.t.Helper()
	client, err := kgo.NewClient(append(opts, kgo.SeedBrokers(w.Addrs()...), kgo.MetadataMinAge(50*time.Millisecond), kgo.AlwaysRetryEOF())...)
	check(w.t, err)
	w.t.Cleanup(client.Close)
	return client
}

func (w *world) open(broker int32, hash string) *tab {
	w.t.Helper()
	return open(w.t, "http://"+w.HTTPAddr(broker)+"/"+hash)
}

func (w *world) produce(records ...*kgo.Record) {
	w.t.Helper()
	check(w.t, w.client.ProduceSync(w.t.Context(), records...).FirstErr())
}

func (w *world) commit(group, topic string, offset int64) {
	w.t.Helper()
	var offsets kadm.Offsets
	offsets.AddOffset(topic, 0, offset, -1)
	check(w.t, kadm.NewClient(w.client).CommitAllOffsets(w.t.Context(), group, offsets))
}
