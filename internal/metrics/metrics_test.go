package metrics

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/viewlog/viewlog/internal/kafkaapi"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/internal/survey"
)

func TestHTTPTrafficIsServedWhileTheBrokerRecovers(t *testing.T) {
	page, err := New(Source{
		Surveyor:  &survey.Surveyor{Alive: t.Context(), Visit: func(context.Context, func(*node.Node)) error { return errors.New("recovering") }},
		Traffic:   func() kafkaapi.Traffic { return kafkaapi.Traffic{} },
		FreeBytes: func() (int64, error) { return 0, nil },
		HTTP:      func() HTTPTraffic { return HTTPTraffic{Requests: map[int]uint64{200: 7, 413: 2}, Records: 90} },
	}).Metrics()
	if err != nil {
		t.Fatal(err)
	}
	for _, line := range []string{
		`http_requests_total{status="200"} 7`, `http_requests_total{status="413"} 2`, `http_requests_total{status="503"} 0`, "http_produced_records_total 90", "ready 0",
	} {
		if !strings.Contains(string(page), "\nviewlog_"+line+"\n") {
			t.Errorf("the page lacks %s", line)
		}
	}
}
