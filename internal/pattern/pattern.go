// Package pattern compiles the regular expressions that clients send. They are
// matched on a node's loop, so their size is bounded.
package pattern

import (
	"fmt"
	"regexp"
	"regexp/syntax"
)

const (
	// maxTerms holds a list of some hundreds of names.
	maxTerms = 2000
	// Plain text costs little to match, so this much of it counts as one term.
	runesPerTerm = 16
)

// Compile returns an RE2 expression that matches whole names only, as Kafka's do.
func Compile(expr string) (*regexp.Regexp, error) {
	tree, err := syntax.Parse(expr, syntax.Perl)
	if err != nil {
		return nil, err
	}
	if n := terms(tree); n > maxTerms {
		return nil, fmt.Errorf("the expression has %d terms with its repetitions written out, above the limit of %d", n, maxTerms)
	}
	re, err := regexp.Compile(`^(?:` + expr + `)$`)
	if err != nil {
		// The expression may end inside \Q, which has then taken the anchor for text.
		if closed, again := regexp.Compile(`^(?:` + expr + `\E)$`); again == nil {
			return closed, nil
		}
	}
	return re, err
}

// terms cannot overflow, since the parser bounds the product of nested repetitions.
func terms(re *syntax.Regexp) int {
	n := 1
	for _, sub := range re.Sub {
		n += terms(sub)
	}
	if re.Op == syntax.OpLiteral {
		n += len(re.Rune) / runesPerTerm
	}
	if re.Op == syntax.OpRepeat {
		n *= max(re.Min, re.Max, 1)
	}
	return n
}
