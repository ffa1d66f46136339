package kafkaapi

import "time"

const (
	defaultTimeout = 30 * time.Second
	// maxAdminTimeout bounds how long a request holds memory while the metadata
	// partition has no primary.
	maxAdminTimeout = time.Minute
	// These stand in for the timeout of a request that carries none.
	alterTimeout = 8 * time.Second
	dutyTimeout  = 10 * time.Second
)

// timeoutOf reads a request's timeout. Zero does not mean "fail at once": every
// change waits for a majority here, even where Kafka would answer without one.
func timeoutOf(millis int32) time.Duration {
	if millis <= 0 {
		return defaultTimeout
	}
	return time.Duration(millis) * time.Millisecond
}

func adminTimeout(millis int32) time.Duration { return min(timeoutOf(millis), maxAdminTimeout) }

// answerTimeout is adminTimeout less a margin: the client gives up at its timeout, so the
// answer has to leave before that.
func answerTimeout(millis int32) time.Duration {
	timeout := adminTimeout(millis)
	return timeout - timeout/10
}
