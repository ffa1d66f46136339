package quota

import (
	"fmt"
	"testing"
	"time"

	"github.com/viewlog/viewlog/internal/metadata"
)

var (
	anyone  = metadata.QuotaPart{}
	each    = metadata.QuotaPart{Scope: metadata.Default}
	user    = metadata.QuotaPart{Scope: metadata.Named, Name: "u"}
	client  = metadata.QuotaPart{Scope: metadata.Named, Name: "c"}
	someDay = time.Unix(1e9, 0)
)

// imageWith gives the entities the rates 1,000, 2,000 and so on.
func imageWith(t *testing.T, entities ...[2]metadata.QuotaPart) *metadata.Image {
	s := metadata.NewState()
	for i, e := range entities {
		records, _ := s.Execute(metadata.AlterQuota{
			Entity: metadata.QuotaEntity{User: e[0], Client: e[1]}, Set: []metadata.QuotaValue{{Key: metadata.ProduceRate, Value: float64(1000 * (i + 1))}},
		}, metadata.Env{})
		records[0].Offset = int64(i)
		if err := s.Apply(records[0]); err != nil {
			t.Fatal(err)
		}
	}
	return s.Image()
}

func TestTheMostSpecificQuotaAppliesAndIsSharedAcrossWhatItLeavesOut(t *testing.T) {
	ranked := [][2]metadata.QuotaPart{{user, client}, {user, each}, {user, anyone}, {each, client}, {each, each}, {each, anyone}, {anyone, client}, {anyone, each}}
	for i, e := range ranked {
		image := imageWith(t, ranked[i:]...)
		find := func(user, client string) Limit { return Find(image, metadata.ProduceRate, user, client) }
		if l := find("u", "c"); l.Rate != 1000 || (find("v", "c") == l) != (e[0] == anyone) || (find("u", "d") == l) != (e[1] == anyone) {
			t.Errorf("%v: rate %v, or the wrong clients share it", e, l.Rate)
		}
		if Find(image, metadata.FetchRate, "u", "c") != (Limit{}) {
			t.Error("a quota on producing limits fetches")
		}
	}
}

func TestADelayPaysForTheBytesBeyondOneSecondsWorth(t *testing.T) {
	var m Meter
	for _, step := range []struct {
		at          time.Duration
		rate, bytes int
		want        time.Duration
	}{
		{0, 1000, 1000, 0}, {0, 1000, 3000, 3 * time.Second}, {time.Second, 1000, 0, 2 * time.Second},
		{time.Hour, 1000, 2000, time.Second}, {time.Hour, 4000, 4000, 0}, {time.Hour, 1, 1 << 40, maxDelay},
	} {
		if got := m.Charge(Limit{Rate: float64(step.rate)}, step.bytes, someDay.Add(step.at)); (got - step.want).Abs() > time.Microsecond {
			t.Errorf("%+v: got %v", step, got)
		}
	}
}

func TestMadeUpClientIDsCostBoundedMemoryAndEscapeNoQuota(t *testing.T) {
	var m Meter
	image := imageWith(t, [2]metadata.QuotaPart{anyone, each})
	var delay time.Duration
	for i := range maxAccounts + 100 {
		delay = m.Charge(Find(image, metadata.ProduceRate, "u", fmt.Sprint(i)), 1000, someDay)
	}
	if len(m.accounts) != maxAccounts+1 || delay.Round(time.Second) != 99*time.Second {
		t.Errorf("%d accounts, and a delay of %v", len(m.accounts), delay)
	}
	if m.Charge(Find(image, metadata.ProduceRate, "u", "late"), 1, someDay.Add(time.Hour)); len(m.accounts) != 1 {
		t.Errorf("%d accounts are left", len(m.accounts))
	}
}
