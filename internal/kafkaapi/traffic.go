package kafkaapi

import (
	"sync/atomic"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/latency"
	"github.com/viewlog/viewlog/protocol"
)

// traffic counts as requests pass, with neither locks nor allocation.
type traffic struct {
	apis                    []apiTraffic // in the order of Server.apis
	received, sent, refused atomic.Uint64
}

type apiTraffic struct {
	latency latency.Concurrent
	errors  [codeSlots]atomic.Uint64
}

// count notes a request whose reply is ready, or that gets none.
func (s *Server) count(r *request, reply kmsg.Response, err error) {
	i := 0
	for &s.apis[i] != r.api {
		i++
	}
	t := &s.traffic.apis[i]
	t.latency.Observe(s.uptime() - r.began)
	if r.produce != nil && r.produce.taken {
		reply = r.produce.resp // which acks=0 has too
	} else if err != nil {
		return // the loop may still be filling the reply in
	}
	for slot := range errorsIn(reply).slots {
		t.errors[slot].Add(1)
	}
}

// Traffic is what a Server has served since its start.
type Traffic struct {
	APIs                        []APITraffic
	ReceivedBytes, SentBytes    uint64
	Accepted, Refused           uint64
	Connections, MaxConnections int
	MemoryBytes, MaxMemoryBytes int64
}

// APITraffic is one API's part of it.
type APITraffic struct {
	Name    string
	Latency latency.Histogram
	// Errors counts the replies that held each code, however often.
	Errors map[protocol.ErrorCode]uint64
}

// Traffic returns the counts so far.
func (s *Server) Traffic() Traffic {
	t := Traffic{
		ReceivedBytes: s.traffic.received.Load(), SentBytes: s.traffic.sent.Load(), Refused: s.traffic.refused.Load(),
		MaxConnections: s.opts.MaxConnections, MemoryBytes: s.memory.Used(), MaxMemoryBytes: s.opts.MemoryBytes,
	}
	for i := range s.apis {
		counts := &s.traffic.apis[i]
		a := APITraffic{Name: s.apis[i].name(), Latency: counts.latency.Load(), Errors: map[protocol.ErrorCode]uint64{}}
		for slot := range counts.errors {
			if n := counts.errors[slot].Load(); n > 0 {
				a.Errors[codeInSlot(slot)] = n
			}
		}
		t.APIs = append(t.APIs, a)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	t.Connections, t.Accepted = len(s.conns), s.accepted
	return t
}
