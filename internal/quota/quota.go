// Package quota meters clients' bytes against the rates in the metadata.
package quota

import (
	"hash/maphash"
	"maps"
	"math"
	"sync"
	"time"

	"github.com/viewlog/viewlog/internal/metadata"
)

const (
	// burst is how long a quiet client may save its rate up.
	burst = time.Second
	// maxAccounts bounds what clients cost by making up ids. Beyond it, all
	// newcomers under one quota share an account.
	maxAccounts = 50_000
	maxDelay    = math.MaxInt32 * time.Millisecond
)

// A Limit is the quota that applies to one client. The zero value is none.
type Limit struct {
	// Rate is in bytes per second.
	Rate float64
	// The keys are hashes, so that long names take no room.
	account, overflow uint64
}

var seed = maphash.MakeSeed()

type accountKey struct {
	key          string
	entity       metadata.QuotaEntity
	user, client string
	overflow     bool
}

// Find returns a client's limit for metadata.ProduceRate or FetchRate, by Kafka's
// precedence: the user by name, the default user, any user; and within each of those,
// the client id by name, the default client id, any client id.
func Find(image *metadata.Image, key, user, clientID string) Limit {
	if len(image.Quotas()) == 0 {
		return Limit{}
	}
	parts := func(name string) [3]metadata.QuotaPart {
		return [...]metadata.QuotaPart{{Scope: metadata.Named, Name: name}, {Scope: metadata.Default}, {}}
	}
	for _, u := range parts(user) {
		for _, c := range parts(clientID) {
			k := accountKey{key: key, entity: metadata.QuotaEntity{User: u, Client: c}, overflow: true}
			rate, ok := image.Quota(k.entity, key)
			if !ok {
				continue
			}
			// Clients share an account across whatever the entity leaves out.
			if u.Scope != metadata.Unscoped {
				k.user = user
			}
			overflow := maphash.Comparable(seed, k)
			if k.overflow = false; c.Scope != metadata.Unscoped {
				k.client = clientID
			}
			return Limit{Rate: rate, account: maphash.Comparable(seed, k), overflow: overflow}
		}
	}
	return Limit{}
}

// A Meter holds one broker's accounts. The zero value is ready.
type Meter struct {
	mu       sync.Mutex
	accounts map[uint64]account
	swept    time.Time
}

// An account has paid, at its rate, for all its bytes at the time in paid.
type account struct {
	rate float64
	paid time.Time
}

// Charge counts bytes, and returns how long the client has to pause to be within its limit.
func (m *Meter) Charge(l Limit, bytes int, now time.Time) time.Duration {
	if l.Rate == 0 {
		return 0
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	rested, key := now.Add(-burst), l.account
	a, ok := m.accounts[key]
	if !ok && !m.makeRoom(rested) {
		key = l.overflow
		a = m.accounts[key]
	}
	// A new rate cancels the debt, so that raising a quota helps at once.
	if a.rate != l.Rate || a.paid.Before(rested) {
		a = account{l.Rate, rested}
	}
	owed := a.paid.Sub(now).Seconds() + float64(bytes)/l.Rate
	delay := time.Duration(min(owed, maxDelay.Seconds()) * float64(time.Second))
	m.accounts[key] = account{l.Rate, now.Add(delay)}
	return max(0, delay)
}

// makeRoom drops the accounts that are as good as new, and reports whether another fits.
func (m *Meter) makeRoom(rested time.Time) bool {
	if m.accounts == nil {
		m.accounts = map[uint64]account{}
	}
	if m.swept.Before(rested) {
		m.swept = rested.Add(burst)
		maps.DeleteFunc(m.accounts, func(_ uint64, a account) bool { return a.paid.Before(rested) })
	}
	return len(m.accounts) < maxAccounts
}
