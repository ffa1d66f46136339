//go:build compat

package compat

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/viewlog/viewlog/e2e/internal/ports"
	"github.com/viewlog/viewlog/e2e/internal/procs"
)

// connectNoise matches what a Connect worker logs of itself, whatever the broker.
const connectNoise = `Catching up to assignment's config offset`

func TestConnect(t *testing.T) {
	item(t, fullPart, "Two Connect workers copy a file through a topic while each, and a broker, is killed")
	jars := streamsJars(t)
	program := javaProgram{jars, jars.ClassPath()}
	c := procs.Start(t, 3)
	workers := map[string]*procs.Process{}
	var everyWorker []*procs.Process
	start := func(addr string) {
		settings := javaFile(t, "bootstrap.servers="+javaBootstrap(c), "group.id=workers", "listeners=http://"+addr, "plugin.discovery=service_load",
			"config.storage.topic=connect-configs", "offset.storage.topic=connect-offsets", "status.storage.topic=connect-status",
			"key.converter=org.apache.kafka.connect.storage.StringConverter", "value.converter=org.apache.kafka.connect.storage.StringConverter",
			"exactly.once.source.support=enabled", "consumer.isolation.level=read_committed", "consumer.session.timeout.ms=10000",
			"offset.flush.interval.ms=1000", "scheduled.rebalance.max.delay.ms=0")
		workers[addr] = procs.Background(t, "the worker on "+addr, program.command(t, "org.apache.kafka.connect.cli.ConnectDistributed", settings))
		everyWorker = append(everyWorker, workers[addr])
	}
	addrs := []string{ports.Reserve(t), ports.Reserve(t)}
	for _, addr := range addrs {
		start(addr)
	}
	for _, addr := range addrs {
		connectAsk(t, addr, "GET /health", nil, &struct{}{})
	}

	in, out := filepath.Join(t.TempDir(), "in"), filepath.Join(t.TempDir(), "out")
	source, err := os.Create(in)
	must(t, err)
	defer func() { _ = source.Close() }()
	connectAsk(t, addrs[0], "PUT /connectors/source/config", map[string]string{"connector.class": "FileStreamSource", "file": in, "topic": "lines",
		"exactly.once.support": "required", "topic.creation.default.partitions": "1", "topic.creation.default.replication.factor": "3"}, &struct{}{})
	connectAsk(t, addrs[1], "PUT /connectors/sink/config", map[string]string{"connector.class": "FileStreamSink", "file": out, "topics": "lines"}, &struct{}{})

	var want []string
	write := func() {
		for range 500 {
			want = append(want, strconv.Itoa(len(want)))
		}
		_, err := source.WriteString(strings.Join(want[len(want)-500:], "\n") + "\n")
		must(t, err)
	}
	sunk := func() []string {
		text, _ := os.ReadFile(out) // the sink creates it
		return strings.Fields(string(text))
	}
	flows := func(when string) {
		t.Helper()
		write()
		await(t, "the lines reach the sink "+when, func() bool { return slices.Contains(sunk(), want[len(want)-1]) })
	}
	flows("at first")
	for _, worker := range everyWorker {
		javaCleanLog(t, worker.Log(), connectNoise)
	}
	c.Kill(1)
	flows("without a broker")
	c.Restart(1)
	c.AwaitHealthy()
	// Each worker dies once and the other does all the work, so each task is killed at least once.
	for i, addr := range addrs {
		write()
		workers[addr].Kill()
		flows("without a worker")
		for _, connector := range []string{"source", "sink"} {
			connectAwaitTask(t, addrs[1-i], connector, addrs[1-i])
		}
		start(addr)
		connectAsk(t, addr, "GET /health", nil, &struct{}{})
	}
	flows("in the end")

	topic := javaFollow(t, c.Addrs(), "lines", kgo.ReadCommitted())
	var got []string
	await(t, "the topic is read", func() bool {
		got = got[:0]
		for _, r := range topic.all() {
			got = append(got, string(r.Value))
		}
		return slices.Contains(got, want[len(want)-1])
	})
	javaEqual(t, "the topic, which has each line exactly once", got, want)
	info, err := source.Stat()
	must(t, err)
	connectAwaitOffset(t, addrs[0], "source", "position", info.Size())
	connectAwaitOffset(t, addrs[1], "sink", "kafka_offset", topic.all()[len(want)-1].Offset+1)
	// A sink starts again from its last commit: it may go back, but never skips.
	next := 0
	for _, line := range sunk() {
		n, err := strconv.Atoi(line)
		if err != nil || n > next {
			t.Fatalf("the sink has %q where %d is due", line, next)
		}
		next = n + 1
	}
	for _, worker := range everyWorker {
		javaCleanLog(t, worker.Log(), connectNoise, streamsOutage)
	}
	remark(t, "%d lines, exactly once in the topic; the sink repeats %d", len(want), len(sunk())-len(want))
}

// connectAsk repeats a request to a worker until it succeeds, since workers refuse while they start or rebalance.
func connectAsk[R any](t testing.TB, addr, request string, config map[string]string, reply *R) {
	t.Helper()
	method, path, _ := strings.Cut(request, " ")
	var body []byte
	if config != nil {
		var err error
		body, err = json.Marshal(config)
		must(t, err)
	}
	client := http.Client{Timeout: procs.Patience, Transport: &http.Transport{DisableKeepAlives: true}}
	var last string
	await(t, request+" succeeds", func() bool {
		req, err := http.NewRequestWithContext(t.Context(), method, "http://"+addr+path, bytes.NewReader(body))
		must(t, err)
		req.Header.Set("Content-Type", "application/json")
		resp, err := client.Do(req)
		if err != nil {
			return false
		}
		defer func() { _ = resp.Body.Close() }()
		text, err := io.ReadAll(resp.Body)
		if resp.StatusCode >= 300 && json.Valid(text) && string(text) != last {
			last = string(text)
			t.Logf("%s: %s", request, text)
		}
		return err == nil && resp.StatusCode < 300 && json.Unmarshal(text, reply) == nil
	})
}

func connectAwaitTask(t testing.TB, addr, connector, worker string) {
	t.Helper()
	await(t, "the "+connector+"'s task runs on "+worker, func() bool {
		var status struct {
			Tasks []struct {
				State  string
				Worker string `json:"worker_id"`
			}
		}
		connectAsk(t, addr, "GET /connectors/"+connector+"/status", nil, &status)
		return len(status.Tasks) == 1 && status.Tasks[0].State == "RUNNING" && status.Tasks[0].Worker == worker
	})
}

// connectAwaitOffset waits for a connector's only offset to reach a value. A sink's may pass it, by a transaction's marker.
func connectAwaitOffset(t testing.TB, addr, connector, field string, want int64) {
	t.Helper()
	await(t, fmt.Sprintf("the %s's %s is %d", connector, field, want), func() bool {
		var reply struct {
			Offsets []struct{ Offset map[string]int64 }
		}
		connectAsk(t, addr, "GET /connectors/"+connector+"/offsets", nil, &reply)
		return len(reply.Offsets) == 1 && reply.Offsets[0].Offset[field] >= want
	})
}
