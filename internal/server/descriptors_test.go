package server

import "testing"

func TestConnectionsLeaveTheStoreItsDescriptors(t *testing.T) {
	for _, c := range []struct {
		available, maxConnections int
		want                      descriptorPlan
	}{
		{0, 0, descriptorPlan{files: 512, kafka: 20_000, http: 20_000}},
		{1 << 20, 0, descriptorPlan{files: 4096, kafka: 20_000, http: 20_000}},
		{20_000, 0, descriptorPlan{files: 2500, kafka: 16_167, http: 1077}},
		{1024, 0, descriptorPlan{files: 256, kafka: 480, http: 32}},
		{1024, 100, descriptorPlan{files: 256, kafka: 100, http: 100}},
	} {
		if got := planDescriptors(&Config{Limits: Limits{MaxConnections: c.maxConnections}}, c.available); got != c.want {
			t.Errorf("%d descriptors and a limit of %d gave %+v, want %+v", c.available, c.maxConnections, got, c.want)
		}
	}
}
