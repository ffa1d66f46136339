//go:build linux

package main

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

var sideTitles = map[string]string{sideOurs: "viewlog", sideKafka: "Kafka", sideFlush: "Kafka, flush.messages=1"}

// digits shows three significant digits, or all of a larger whole number.
func digits(x float64) string {
	if x == 0 {
		return "0"
	}
	return strconv.FormatFloat(x, 'f', min(5, max(0, 2-int(math.Floor(math.Log10(x))))), 64)
}

func (s spread) String() string {
	switch s.Rounds {
	case 0:
		return ""
	case 1:
		return digits(s.Median)
	}
	return fmt.Sprintf("%s (%s–%s)", digits(s.Median), digits(s.Min), digits(s.Max))
}

func (l line) ratioCell(side string) string {
	r, ok := l.Ratios[side]
	switch {
	case !ok:
		return ""
	case r.Target == 0:
		return digits(r.Value)
	}
	return fmt.Sprintf("**%s** (%s %.2g: %s)", digits(r.Value),
		map[bool]string{true: "≤", false: "≥"}[l.LowerIsBest], r.Target, map[bool]string{true: "met", false: "missed"}[r.Met])
}

// perGB sets CPU time against the bytes that went from end to end.
func (t *trial) perGB(cpuSeconds float64) float64 {
	return cpuSeconds / (float64(max(1, t.moved().Bytes)) / 1e9)
}

// summary is a trial's line in the progress.
func (t *trial) summary(r row) string {
	if t.Error != "" {
		return "FAILED: " + t.Error
	}
	var parts []string
	for _, f := range r.figures {
		parts = append(parts, digits(f.of(t))+" "+f.unit)
	}
	if t.PeakBytes > 0 {
		parts = append(parts, fmt.Sprintf("CPU s/GB %s in the brokers and %s in the client", digits(t.perGB(t.BrokerCPUSeconds)), digits(t.perGB(t.Result.ClientCPUSeconds))))
	}
	return strings.Join(parts, ", ")
}

func (r *results) markdown() string {
	var out strings.Builder
	row := func(cells ...string) { out.WriteString("| " + strings.Join(cells, " | ") + " |\n") }
	header := func(cells ...string) {
		row(cells...)
		out.WriteString(strings.Repeat("|---", len(cells)) + "|\n")
	}

	m, o := r.Machine, r.Options
	fmt.Fprintf(&out, "%d cores (%s), %.0f GiB, Linux %s, shared by all brokers and the client. Loopback copies %s MB/s.\n"+
		"Three files that are synced at once take %s MB/s each in writes of 1 MiB, and %s MB/s in writes of 16 KiB.\n",
		m.Cores, m.CPU, float64(m.MemoryBytes)/(1<<30), m.Kernel, digits(m.LoopbackMBps), digits(m.SyncedMBps), digits(m.SmallSyncedMBps))
	if r.KafkaTuning != nil {
		fmt.Fprintf(&out, "Kafka is %s with a heap of %s, warmed up by %.0f s of load.\n", o.KafkaVersion, o.KafkaHeap, r.KafkaWarmupSeconds)
	}
	fmt.Fprintf(&out, "Figures are the median and range over rounds of %g s. A ratio is viewlog's median over Kafka's, beside its target.\n\n", o.Seconds)

	header("Work", "Unit", "Rounds", sideTitles[sideOurs], sideTitles[sideKafka], "Ratio", sideTitles[sideFlush], "Ratio")
	for _, l := range r.Lines {
		rounds := o.Rounds
		for _, s := range l.Sides {
			rounds = min(rounds, s.Rounds)
		}
		row(l.Title, l.Unit, strconv.Itoa(rounds), l.Sides[sideOurs].String(),
			l.Sides[sideKafka].String(), l.ratioCell(sideKafka), l.Sides[sideFlush].String(), l.ratioCell(sideFlush))
	}

	out.WriteString("\n")
	header("Row", "Side", "MB/s", "Brokers' CPU, s per GB", "Client's CPU, s per GB", "Cores busy", "Of those, the idle side's", "JVM compilers'",
		"Peak MiB", "Acknowledged p50, ms", "p99, ms", "Retries")
	for _, each := range rows {
		for _, side := range allSides {
			trials := slices.DeleteFunc(r.trials(each.name, side), func(t *trial) bool { return t.PeakBytes == 0 })
			if len(trials) > 0 {
				row(append([]string{each.name, side}, costs(trials)...)...)
			}
		}
	}
	for _, t := range r.Trials {
		if t.Error != "" {
			fmt.Fprintf(&out, "\nRound %d of %s failed on %s: %s\n", t.Round, t.Row, t.Side, t.Error)
		}
	}
	return out.String()
}

// costs returns the cells of the second table, which are medians but for the last.
func costs(trials []*trial) []string {
	median := func(of func(*trial) float64) string { return digits(summarize(trials, of).Median) }
	p50, p99, retries := "", "", int64(0)
	if !slices.ContainsFunc(trials, func(t *trial) bool { return t.Result.Acknowledged == nil }) {
		p50 = median(func(t *trial) float64 { return t.Result.Acknowledged.P50 })
		p99 = median(func(t *trial) float64 { return t.Result.Acknowledged.P99 })
	}
	for _, t := range trials {
		retries += t.Result.Retries
	}
	return []string{
		median((*trial).mbPerSecond),
		median(func(t *trial) float64 { return t.perGB(t.BrokerCPUSeconds) }),
		median(func(t *trial) float64 { return t.perGB(t.Result.ClientCPUSeconds) }),
		median(func(t *trial) float64 {
			return (t.BrokerCPUSeconds + t.Result.ClientCPUSeconds + t.IdleCPUSeconds) / t.Result.Seconds
		}),
		median(func(t *trial) float64 { return t.IdleCPUSeconds / t.Result.Seconds }),
		median((*trial).compilingCores),
		median(func(t *trial) float64 { return float64(t.PeakBytes) / (1 << 20) }),
		p50, p99, strconv.FormatInt(retries, 10),
	}
}
