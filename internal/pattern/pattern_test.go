package pattern

import (
	"fmt"
	"strings"
	"testing"
)

func TestOrdinaryExpressionsMatchWholeNames(t *testing.T) {
	var names []string
	for i := range 500 {
		names = append(names, fmt.Sprintf("team-%d.orders.created.v1", i))
	}
	list := strings.ReplaceAll(strings.Join(names, "|"), ".", `\.`)
	for _, expr := range []string{`team|team-7\..*1`, `[a-z0-9.-]{1,249}`, list} {
		re, err := Compile(expr)
		if err != nil {
			t.Fatalf("%.40s: %v", expr, err)
		}
		if !re.MatchString(names[7]) || re.MatchString("_"+names[7]) || re.MatchString(names[7]+"_") {
			t.Errorf("%.40s must match %s, and no longer name", expr, names[7])
		}
	}
}

func TestCostlyExpressionsAreRefused(t *testing.T) {
	for _, expr := range []string{strings.Repeat(".{1000}", 3000), strings.Repeat(".?", 5000), "(" + strings.Repeat("a", 1000) + "){1000}"} {
		if _, err := Compile(expr); err == nil || !strings.Contains(err.Error(), "above the limit") {
			t.Errorf("%.40s: got %v, want a refusal for its size", expr, err)
		}
	}
}

func TestQuoteWithoutItsEndRunsToTheEndOfTheExpression(t *testing.T) {
	re, err := Compile(`logs-\d\Q.eu`)
	if err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string]bool{"logs-1.eu": true, "logs-1xeu": false, "logs-1.eu2": false} {
		if got := re.MatchString(name); got != want {
			t.Errorf("matching %q gives %t, want %t", name, got, want)
		}
	}
}
