package kafkaapi

// distinct returns the first of each name, in order. Repeats would let a small
// request ask for a large answer thousands of times.
func distinct(names []string) (first []string) {
	seen := make(map[string]bool, len(names))
	for _, name := range names {
		if !seen[name] {
			first, seen[name] = append(first, name), true
		}
	}
	return first
}

// repeated returns the keys that more than one of the items have.
func repeated[T any, K comparable](items []T, key func(T) K) map[K]bool {
	again := make(map[K]bool, len(items))
	for _, item := range items {
		k := key(item)
		_, seen := again[k]
		again[k] = seen
	}
	return again
}
