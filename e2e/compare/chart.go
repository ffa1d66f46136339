//go:build linux

package main

import (
	"fmt"
	"html"
	"math"
	"strings"
)

// The colours stay apart for readers who confuse red and green.
var sideColours = map[string]string{sideOurs: "#0072b2", sideKafka: "#e69f00", sideFlush: "#999999"}

// chart draws a group of bars for each line that has a target. Each group has its own scale, since the units differ.
func (r *results) chart() string {
	const width, margin, barsAt, barsWidth, barHeight = 860, 16, 360, 400, 16
	var body strings.Builder
	text := func(x, y float64, style, words string) {
		fmt.Fprintf(&body, `<text x="%.0f" y="%.0f"%s>%s</text>`+"\n", x, y, style, html.EscapeString(words))
	}
	bar := func(x, y, length float64, side string) {
		fmt.Fprintf(&body, `<rect x="%.0f" y="%.0f" width="%.1f" height="%d" fill="%s"/>`+"\n", x, y, max(length, 1), barHeight-2, sideColours[side])
	}
	const grey = ` fill="#555"`

	text(margin, 28, grey, "Medians; a line spans all rounds")
	for i, side := range allSides {
		bar(barsAt+float64(i)*110, 16, barHeight-2, side)
		text(barsAt+float64(i)*110+20, 28, "", sideTitles[side])
	}
	y := 52.0
	for _, l := range r.Lines {
		if l.Row == "cross-check" {
			continue
		}
		longest := math.SmallestNonzeroFloat64
		for _, s := range l.Sides {
			longest = max(longest, s.Max)
		}
		scale := func(value float64) float64 { return value / longest * barsWidth }
		text(margin, y+12, "", l.Title)
		text(margin, y+28, grey, l.Unit+map[bool]string{true: ", less is better", false: ", more is better"}[l.LowerIsBest])
		top := y
		for _, side := range allSides {
			if s, ok := l.Sides[side]; ok {
				bar(barsAt, y, scale(s.Median), side)
				fmt.Fprintf(&body, `<path d="M%.1f %.0fH%.1f" stroke="#000"/>`+"\n", barsAt+scale(s.Min), y+barHeight/2-1, barsAt+scale(s.Max))
				text(barsAt+scale(s.Max)+6, y+12, "", digits(s.Median))
				y += barHeight
			}
		}
		y = max(y, top+2*barHeight) + 14
	}
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%.0f" font-family="sans-serif" font-size="13">`+"\n"+
		`<title>viewlog beside Apache Kafka</title>`+"\n"+`<rect width="100%%" height="100%%" fill="#fff"/>`+"\n%s</svg>\n", width, y, &body)
}
