package e2e

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/protocol"
)

// samples holds a page's values by their series, as the page spells those.
type samples map[string]float64

// httpGet asks for gzip, as Prometheus does.
func httpGet(ctx context.Context, dial func(context.Context, string, string) (net.Conn, error), url string) (string, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return "", err
	}
	resp, err := (&http.Client{Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}}).Do(req)
	if err != nil {
		return "", err
	}
	defer func() { _ = resp.Body.Close() }()
	body, err := io.ReadAll(resp.Body)
	if err == nil && resp.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s: %s", url, resp.Status, body)
	}
	return string(body), err
}

func scrape(t testing.TB, c *cluster.Cluster, broker int32, path string) samples {
	t.Helper()
	page, err := httpGet(t.Context(), c.Dial, "http://"+c.HTTPAddr(broker)+path)
	storageCheck(t, err)
	return parseSamples(t, page)
}

func parseSamples(t testing.TB, page string) samples {
	t.Helper()
	parser := expfmt.NewTextParser(model.LegacyValidation)
	_, err := parser.TextToMetricFamilies(strings.NewReader(page))
	storageCheck(t, err)
	all := samples{}
	for line := range strings.Lines(page) {
		if at := strings.LastIndexByte(line, ' '); line[0] != '#' {
			if _, twice := all[line[:at]]; twice {
				t.Fatalf("the page has %s twice", line[:at])
			}
			all[line[:at]], err = strconv.ParseFloat(strings.TrimSpace(line[at:]), 64)
			storageCheck(t, err)
		}
	}
	return all
}

// absent is the value of a series that must not be served.
const absent = -1

func (s samples) require(t *testing.T, want samples) {
	t.Helper()
	for series, value := range want {
		if got, served := s[series]; served != (value != absent) || served && got != value {
			t.Errorf("%s is %v (served: %t), want %v", series, got, served, value)
		}
	}
}

// metricTotal adds a series up over some brokers.
func metricTotal(t *testing.T, c *cluster.Cluster, series string, brokers ...int32) (sum float64) {
	t.Helper()
	for _, id := range brokers {
		sum += scrape(t, c, id, "/metrics")[series]
	}
	return sum
}

func awaitMetric(t *testing.T, c *cluster.Cluster, series string, want float64, brokers ...int32) {
	t.Helper()
	kafkaEventually(t, fmt.Sprint(series, " is ", want, " over brokers ", brokers), func() bool { return metricTotal(t, c, series, brokers...) == want })
}

// commitOffsets commits offsets[i] in partition i, as a tool does.
func commitOffsets(t *testing.T, c *cluster.Cluster, group, topic string, offsets ...int64) {
	t.Helper()
	req := &kmsg.OffsetCommitRequest{Version: 8, Group: group, Generation: -1, Topics: []kmsg.OffsetCommitRequestTopic{{Topic: topic}}}
	for i, offset := range offsets {
		req.Topics[0].Partitions = append(req.Topics[0].Partitions, kmsg.OffsetCommitRequestTopicPartition{Partition: int32(i), Offset: offset, LeaderEpoch: -1})
	}
	for _, p := range kafkaAsk[*kmsg.OffsetCommitResponse](kafkaDial(t, c, c.GroupCoordinator(group)), req).Topics[0].Partitions {
		kafkaCode(t, "commit", p.ErrorCode, protocol.None)
	}
}
