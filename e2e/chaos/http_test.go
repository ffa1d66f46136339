//go:build linux

package chaos

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"github.com/viewlog/viewlog/e2e/internal/history"
)

type httpRecord struct {
	Key       []byte            `json:"key,omitempty"`
	Value     []byte            `json:"value"`
	Partition int32             `json:"partition"`
	Headers   map[string][]byte `json:"headers"`
}

type httpReply struct {
	status  int
	Message string
	Offsets []struct {
		Offset  *int64
		Outcome string
	}
}

// httpWriter repeats a request with an Idempotency-Key through any broker until it is stored, and sends one without it once.
func httpWriter(keyed bool) func(*worker) error {
	return func(wk *worker) error {
		client := &http.Client{Transport: &http.Transport{DialContext: wk.dial}, Timeout: 2 * requestTimeout}
		defer client.CloseIdleConnections()
		for wk.pause(50 * time.Millisecond) {
			to, stream := pick(wk.random, events, events, table, pairs), wk.nextID()
			var sends []history.Send
			var records []httpRecord
			for range 1 + wk.random.IntN(5) {
				s := wk.newSend(to.anyLog(wk.random))
				s.Stream = stream
				sends = append(sends, s)
				records = append(records, httpRecord{[]byte(s.Key), valueOf(s.ID, to.name), s.Log.Partition, map[string][]byte{idHeader: []byte(s.ID.String())}})
			}
			body, err := json.Marshal(map[string][]httpRecord{"records": records})
			if err != nil {
				return err
			}
			key := ""
			if keyed {
				key = stream.String()
			}
			// A key's second answer must be its first, so some requests are repeated for no reason.
			for again := true; again && wk.ctx.Err() == nil; wk.pause(20 * time.Millisecond) {
				reply, err := wk.post(client, to.name, key, body)
				if err == nil {
					wk.heed(reply, sends, keyed)
				}
				again = keyed && (err != nil || reply.status != http.StatusOK || wk.random.IntN(5) == 0)
			}
			wk.recorded.noteSends(sends...)
		}
		return nil
	}
}

func (wk *worker) post(client *http.Client, topic, key string, body []byte) (httpReply, error) {
	url := fmt.Sprintf("http://%s/topics/%s", wk.HTTPAddr(pick(wk.random, wk.IDs()...)), topic)
	req, err := http.NewRequestWithContext(wk.ctx, http.MethodPost, url, bytes.NewReader(body))
	if err != nil {
		return httpReply{}, err
	}
	req.Header.Set("Content-Type", "application/vnd.kafka.binary.v2+json")
	if key != "" {
		req.Header.Set("Idempotency-Key", key)
	}
	resp, err := client.Do(req)
	if err != nil {
		return httpReply{}, err
	}
	defer func() { _ = resp.Body.Close() }()
	reply := httpReply{status: resp.StatusCode}
	return reply, json.NewDecoder(resp.Body).Decode(&reply)
}

// heed takes a reply at its word. With a key, what one try has not stored an earlier or a later one may.
func (wk *worker) heed(reply httpReply, sends []history.Send, keyed bool) {
	retriable := reply.status == http.StatusTooManyRequests || reply.status == http.StatusServiceUnavailable
	if !retriable && reply.status != http.StatusOK || len(reply.Offsets) != len(sends) && (!retriable || len(reply.Offsets) > 0) {
		wk.fail(fmt.Errorf("the answer to %v is %+v", sends[0].Stream, reply))
		return
	}
	for i, s := range sends {
		switch {
		case len(reply.Offsets) > 0 && reply.Offsets[i].Offset != nil:
			if offset := *reply.Offsets[i].Offset; s.Outcome != history.Done {
				sends[i] = wk.settle(s, offset, nil)
			} else if offset != s.Offset {
				wk.fail(fmt.Errorf("%v was stored at %d in %v, and a retry says %d", s.ID, s.Offset, s.Log, offset))
			}
		case !retriable:
			wk.fail(fmt.Errorf("a 200 has no offset for %v", s.ID))
		case !keyed && (len(reply.Offsets) == 0 || reply.Offsets[i].Outcome == "not_stored"):
			sends[i].Outcome = history.Refused
		}
	}
	if !retriable {
		wk.successes.Add(1)
	}
}
