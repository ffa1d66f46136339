package peer

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

const (
	quietPeriod = 30 * time.Second
	maxSubjects = 1024
)

// quietLog says each thing about each peer once per quietPeriod, since a fault
// that lasts is met again at every redial.
type quietLog struct {
	logger *slog.Logger

	mu   sync.Mutex
	last map[subject]time.Time
}

type subject struct {
	message string
	peer    int32 // -1 if unknown
}

func (q *quietLog) info(message string, peer int32, args ...any) {
	q.log(slog.LevelInfo, subject{message, peer}, args)
}

func (q *quietLog) warn(message string, peer int32, args ...any) {
	q.log(slog.LevelWarn, subject{message, peer}, args)
}

func (q *quietLog) log(level slog.Level, s subject, args []any) {
	if !q.due(s) {
		return
	}
	if s.peer >= 0 {
		args = append([]any{"peer", s.peer}, args...)
	}
	q.logger.Log(context.Background(), level, s.message, args...)
}

func (q *quietLog) due(s subject) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if at, ok := q.last[s]; ok && time.Since(at) < quietPeriod {
		return false
	}
	if q.last == nil || len(q.last) >= maxSubjects {
		q.last = map[subject]time.Time{}
	}
	q.last[s] = time.Now()
	return true
}
