package main

import (
	"testing"

	"github.com/viewlog/viewlog/internal/listing"
)

func TestFlagsAreListed(t *testing.T) {
	current := listing.Listing{}
	current.AddFlags("broker", newSettings().flags)
	listing.Check(t, "broker.txt", current)
}
