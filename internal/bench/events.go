package bench

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"time"
)

// minEventBytes holds an event whose message is empty.
const minEventBytes = 300

var (
	eventLevels   = strings.Fields("info info info info debug debug warn error")
	eventServices = strings.Fields("checkout catalog payments search accounts shipping gateway inventory")
	eventMethods  = strings.Fields("GET GET GET POST PUT DELETE")
	eventPaths    = strings.Fields("orders carts products users sessions invoices reviews parcels")
	eventStatuses = []int{200, 200, 200, 200, 201, 204, 304, 400, 404, 500}
	eventMessages = []string{
		"request completed", "cache miss, reading from the database", "upstream answered after a retry", "token refreshed",
		"rate limit is near for this client", "connection returned to the pool", "payload validated against the schema",
		"feature flag evaluated", "row locked by another transaction", "response compressed", "session extended", "queued for delivery",
	}
	eventEpoch = time.Date(2026, time.January, 31, 8, 0, 0, 0, time.UTC)
)

// appendEvent appends the nth line of a service's log, with a message that brings it to exactly size bytes.
// Its trace and span ids are random, so about a sixth of it cannot be compressed.
func appendEvent(dst []byte, rng *rand.Rand, n, size int) []byte {
	pick := func(words []string) string { return words[rng.IntN(len(words))] }
	end, service := len(dst)+size-len(`"}`), pick(eventServices)
	at := eventEpoch.Add(time.Duration(n)*time.Millisecond + time.Duration(rng.IntN(1000))*time.Microsecond)
	dst = fmt.Appendf(dst, `{"time":%q,"level":%q,"service":%q,"host":"%s-%d","trace_id":"%016x%016x","span_id":"%016x",`+
		`"method":%q,"path":"/v1/%s/%d","status":%d,"duration_ms":%.1f,"user":%d,"message":"`,
		at.Format("2006-01-02T15:04:05.000000Z"), pick(eventLevels), service, service, rng.IntN(8), rng.Uint64(), rng.Uint64(), rng.Uint64(),
		pick(eventMethods), pick(eventPaths), rng.IntN(100_000), eventStatuses[rng.IntN(len(eventStatuses))], min(rng.ExpFloat64()*20, 999), rng.IntN(50_000))
	for len(dst) < end {
		dst = append(append(dst, pick(eventMessages)...), "; "...)
	}
	return append(dst[:end], `"}`...)
}
