package metadata

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// The parsers of config values. Each error completes "it must be".

func between(lowest, highest int64) func(string) (string, error) {
	return func(value string) (string, error) {
		n, err := strconv.ParseInt(value, 10, 64)
		if err != nil || n < lowest || n > highest {
			return "", fmt.Errorf("a whole number from %d to %d", lowest, highest)
		}
		return strconv.FormatInt(n, 10), nil
	}
}

func intFrom(lowest int64) func(string) (string, error) { return between(lowest, math.MaxInt32) }

func longFrom(lowest int64) func(string) (string, error) { return between(lowest, math.MaxInt64) }

func gzipLevel(value string) (string, error) {
	level, err := between(-1, 9)(value)
	if err != nil || level == "0" {
		return "", errors.New("a whole number from 1 to 9, or -1")
	}
	return level, nil
}

func ratio(value string) (string, error) {
	f, err := strconv.ParseFloat(value, 64)
	if err != nil || math.IsNaN(f) || f < 0 || f > 1 {
		return "", errors.New("a number from 0 to 1")
	}
	// Tools compare the text with what they wrote, and expect it back as Java prints it.
	digits, exponent := strconv.FormatFloat(f, 'f', -1, 64), ""
	if f > 0 && f < 1e-3 {
		digits, exponent, _ = strings.Cut(strconv.FormatFloat(f, 'E', -1, 64), "E-")
		exponent = "E-" + strings.TrimLeft(exponent, "0")
	}
	if !strings.Contains(digits, ".") {
		digits += ".0"
	}
	return digits + exponent, nil
}

func boolean(value string) (string, error) { return oneOf("true", "false")(strings.ToLower(value)) }

func oneOf(choices ...string) func(string) (string, error) {
	return func(value string) (string, error) {
		if !slices.Contains(choices, value) {
			return "", fmt.Errorf("one of %s", strings.Join(choices, ", "))
		}
		return value, nil
	}
}

func listOf(parse func(string) (string, error)) func(string) (string, error) {
	return func(value string) (string, error) {
		items := splitList(value)
		for _, item := range items {
			if _, err := parse(item); err != nil {
				return "", fmt.Errorf("a list in which each item is %w", err)
			}
		}
		return strings.Join(items, ","), nil
	}
}

func throttledReplicas(value string) (string, error) {
	if value == "*" {
		return value, nil
	}
	return listOf(func(item string) (string, error) {
		partition, broker, _ := strings.Cut(item, ":")
		if item != "" && (partition == "" || broker == "" || strings.Trim(partition+broker, "0123456789") != "") {
			return "", errors.New("PARTITION:BROKER, or else a single *")
		}
		return item, nil
	})(value)
}

// splitList returns the distinct items of a comma-separated list, trimmed.
func splitList(value string) []string {
	if strings.TrimSpace(value) == "" {
		return nil
	}
	var items []string
	seen := map[string]bool{}
	for item := range strings.SplitSeq(value, ",") {
		if item = strings.TrimSpace(item); !seen[item] {
			seen[item] = true
			items = append(items, item)
		}
	}
	return items
}
