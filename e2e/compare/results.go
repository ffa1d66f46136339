//go:build linux

package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"
)

type results struct {
	Began              time.Time `json:"began"`
	Seconds            float64   `json:"seconds"`
	Machine            machine   `json:"machine"`
	Options            *options  `json:"options"`
	KafkaTuning        []string  `json:"kafka_tuning,omitempty"`
	KafkaWarmupSeconds float64   `json:"kafka_warmup_seconds,omitempty"`
	Lines              []line    `json:"table"`
	Trials             []*trial  `json:"trials"`
}

// A line is a figure over all rounds.
type line struct {
	Row         string            `json:"row"`
	Title       string            `json:"title"`
	Unit        string            `json:"unit"`
	LowerIsBest bool              `json:"lower_is_best"`
	Sides       map[string]spread `json:"sides"`
	Ratios      map[string]ratio  `json:"ratios"`
}

type spread struct {
	Median float64 `json:"median"`
	Min    float64 `json:"min"`
	Max    float64 `json:"max"`
	Rounds int     `json:"rounds"`
}

// A ratio is our median over another side's.
type ratio struct {
	Value  float64 `json:"value"`
	Target float64 `json:"target,omitempty"`
	Met    bool    `json:"met"`
}

// sides returns ours, and those that any of the row's figures is set against.
func (r row) sides() []string {
	return slices.DeleteFunc(slices.Clone(allSides), func(side string) bool {
		return side != sideOurs && !slices.ContainsFunc(r.figures, func(f figure) bool { _, ok := f.targets[side]; return ok })
	})
}

// trials returns those that succeeded.
func (r *results) trials(row, side string) []*trial {
	return slices.DeleteFunc(slices.Clone(r.Trials), func(t *trial) bool { return t.Row != row || t.Side != side || t.Error != "" })
}

func summarize(trials []*trial, of func(*trial) float64) spread {
	var values []float64
	for _, t := range trials {
		values = append(values, of(t))
	}
	slices.Sort(values)
	n := len(values)
	return spread{(values[(n-1)/2] + values[n/2]) / 2, values[0], values[n-1], n}
}

func (r *results) tabulate() {
	r.Lines = []line{}
	for _, row := range rows {
		for _, f := range row.figures {
			l := line{row.name, f.title, f.unit, f.lowerIsBest, map[string]spread{}, map[string]ratio{}}
			for _, side := range allSides {
				if trials := r.trials(row.name, side); len(trials) > 0 {
					l.Sides[side] = summarize(trials, f.of)
				}
			}
			for side, target := range f.targets {
				if ours, theirs := l.Sides[sideOurs], l.Sides[side]; ours.Rounds > 0 && theirs.Median > 0 {
					value := ours.Median / theirs.Median
					l.Ratios[side] = ratio{value, target, target > 0 && (value == target || value < target == f.lowerIsBest)}
				}
			}
			if len(l.Sides) > 0 {
				r.Lines = append(r.Lines, l)
			}
		}
	}
}

// write also prints the tables.
func (r *results) write(dir string) error {
	r.tabulate()
	tables := r.markdown()
	fmt.Print(tables)
	encoded, err := json.MarshalIndent(r, "", "  ")
	err = errors.Join(err, os.MkdirAll(dir, 0o755))
	for name, text := range map[string]string{"results.json": string(encoded) + "\n", "results.md": tables, "results.svg": r.chart()} {
		err = errors.Join(err, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o644))
	}
	return err
}
