package kafkaapi

import (
	"fmt"
	"testing"

	"github.com/viewlog/viewlog/internal/listing"
)

func TestVersionsAreListed(t *testing.T) {
	current := listing.Listing{}
	for _, a := range apiTable() {
		owner := "Kafka's"
		if a.own() {
			owner = "viewlog's"
		}
		for version := a.min; version <= a.max; version++ {
			current[fmt.Sprintf("%s v%02d", a.name(), version)] = fmt.Sprintf("%s key %d", owner, a.key)
		}
	}
	for _, f := range features {
		for level := range f.level {
			current[fmt.Sprintf("%s %d", f.name, level+1)] = "feature level"
		}
	}
	listing.Check(t, "kafka.txt", current)
}
