package kafkaapi

import (
	"time"

	"github.com/viewlog/viewlog/internal/auth"
	"github.com/viewlog/viewlog/internal/quota"
)

// limit returns the quota of that key for a request's client.
func (c *conn) limit(key string, r *request) quota.Limit {
	if c.fromBroker {
		return quota.Limit{}
	}
	return quota.Find(c.image(), key, auth.UserOf(c.identity.Load().principal), r.clientID)
}

// charge counts bytes, and returns the throttle time for their reply. As in Kafka the
// reply leaves at once, and the connection is not read for that long (KIP-219).
func (c *conn) charge(l quota.Limit, bytes int) (millis int32) {
	if l.Rate == 0 {
		return 0
	}
	delay := c.meter.Charge(l, bytes, time.Now())
	c.mutedUntil = c.uptime() + delay
	return int32(delay.Milliseconds())
}

func (c *conn) awaitUnmuted() {
	if c.mutedUntil == 0 {
		return
	}
	select {
	case <-time.After(c.mutedUntil - c.uptime()):
	case <-c.reading.Done():
	}
	c.mutedUntil = 0
}
