//go:build linux

package main

import (
	"encoding/xml"
	"strings"
	"testing"

	"github.com/viewlog/viewlog/internal/bench"
)

func TestRatiosAreOfMediansAndFaceTheirTargets(t *testing.T) {
	r := results{Options: &options{Rounds: 3}}
	add := func(side string, written, read float64, peakMiB int64, failure string) {
		moved := func(mb float64) *bench.Throughput { return &bench.Throughput{Bytes: int64(mb * 1e6), MBPerSecond: mb} }
		result := &bench.Result{Seconds: 1, Written: moved(written), Read: moved(read)}
		r.Trials = append(r.Trials, &trial{Row: "small", Side: side, Result: result, PeakBytes: peakMiB << 20, Error: failure})
	}
	add(sideOurs, 900, 300, 100, "")
	add(sideOurs, 150, 160, 100, "")
	add(sideOurs, 200, 200, 100, "")
	add(sideKafka, 90, 90, 400, "")
	add(sideKafka, 110, 110, 400, "")
	add(sideKafka, 1, 1, 1, "it broke")
	add(sideFlush, 50, 50, 400, "")
	r.tabulate()

	for _, want := range []string{
		"| 200 (150–300) | 100 (90.0–110) | **2.00** (≥ 1.5: met) | 50.0 | **4.00** (≥ 5: missed) |",
		"**0.250** (≤ 0.2: missed)",
		"failed on kafka: it broke",
	} {
		if !strings.Contains(r.markdown(), want) {
			t.Errorf("want %q in\n%s", want, r.markdown())
		}
	}
	var chart struct {
		Bars []struct {
			Width string `xml:"width,attr"`
		} `xml:"rect"`
	}
	// After the background and the legend come ours and Kafka's, on a scale where 300 is 400 wide.
	if err := xml.Unmarshal([]byte(r.chart()), &chart); err != nil || chart.Bars[4].Width != "266.7" || chart.Bars[5].Width != "133.3" {
		t.Errorf("the chart has the bars %v, and %v", chart.Bars, err)
	}
}

func TestBadOptionsNameTheCause(t *testing.T) {
	for args, want := range map[string]string{
		"--rows smal":       `no row "smal"`,
		"--sides ours":      `no side "ours"`,
		"--max-bytes 6GB":   "under 20 GB",
		"--rounds 0":        "above zero",
		"--broker-env GOGC": "NAME=VALUE",
	} {
		if _, err := parseOptions(strings.Fields("--dir d --broker b " + args)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", args, err, want)
		}
	}
}
