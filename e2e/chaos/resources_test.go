//go:build linux

package chaos

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
)

// direct asks brokers past the faults of the network, and keeps no connection that a sample would count.
var direct = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: 10 * time.Second}

// A sample is what one broker holds.
type sample struct {
	id                                                    int32
	goroutines, files, sockets, deleted, requestMemory    int
	resident, heapGoal, uptime, viewChanges, mendedBlocks int
}

func (s sample) String() string {
	return fmt.Sprintf("\nbroker %d: up %ds, %d MiB resident, %d MiB heap goal, %d goroutines, %d open files (%d sockets, %d deleted), %d view changes, %d repairs",
		s.id, s.uptime, s.resident>>20, s.heapGoal>>20, s.goroutines, s.files, s.sockets, s.deleted, s.viewChanges, s.mendedBlocks)
}

func (w *world) sample(id int32) (sample, error) {
	resp, err := direct.Get("http://" + w.HTTPAddr(id) + "/metrics")
	if err != nil {
		return sample{}, err
	}
	defer func() { _ = resp.Body.Close() }()
	parser := expfmt.NewTextParser(model.UTF8Validation)
	families, err := parser.TextToMetricFamilies(resp.Body)
	if err != nil {
		return sample{}, err
	}
	value := func(name string) int {
		metrics := families[name].GetMetric()
		if len(metrics) != 1 {
			err = fmt.Errorf("broker %d has %d series of %s", id, len(metrics), name)
			return 0
		}
		return int(metrics[0].GetGauge().GetValue() + metrics[0].GetCounter().GetValue())
	}
	s := sample{
		id: id, goroutines: value("go_goroutines"), requestMemory: value("viewlog_request_memory_bytes"),
		resident: value("process_resident_memory_bytes"), heapGoal: value("go_memstats_next_gc_bytes"),
		uptime: int(time.Now().Unix()) - value("process_start_time_seconds"), viewChanges: value("viewlog_view_changes_total"), mendedBlocks: value("viewlog_repairs_total"),
	}
	for _, name := range w.OpenFiles(id) {
		if s.files++; strings.HasPrefix(name, "socket:") {
			s.sockets++
		} else if strings.HasSuffix(name, " (deleted)") {
			s.deleted++
		}
	}
	return s, err
}

func (w *world) sampleAll() (samples []sample) {
	for _, id := range w.IDs() {
		w.await("a broker gives its metrics", func(context.Context) error {
			s, err := w.sample(id)
			if err == nil {
				samples = append(samples, s)
			}
			return err
		})
	}
	return samples
}

// idleWorkers is how many goroutines a broker keeps for its tasks after a burst.
const idleWorkers = 32

// awaitIdle requires that brokers without clients have only their own sockets, hold no deleted file and no memory
// for requests, and have no more goroutines than they had in any earlier samples.
func (w *world) awaitIdle(earlier []sample) (samples []sample) {
	ownSockets := 3 + 4*(len(w.IDs())-1) // the listeners, and two connections each way with each peer
	for i, id := range w.IDs() {
		w.await("a broker is idle", func(context.Context) error {
			s, err := w.sample(id)
			if err != nil {
				return err
			}
			if s.sockets != ownSockets || s.deleted > 0 || s.requestMemory > 0 || earlier != nil && s.goroutines > earlier[i].goroutines+idleWorkers {
				return fmt.Errorf("%d bytes for requests, and %v\nearlier: %v", s.requestMemory, s, earlier)
			}
			samples = append(samples, s)
			return nil
		})
	}
	w.t.Logf("idle: %v", samples)
	return samples
}
