package peer

import (
	"net"
	"slices"
	"sync"

	"github.com/viewlog/viewlog/internal/netconn"
)

// maxStrangers bounds the connections whose handshake is not over. Each holds a descriptor,
// a goroutine, and at most one TLS message.
const maxStrangers = 64

// A lobby holds those connections. When it is full, the host that has the most of them
// loses its oldest, so that a host which floods the port keeps no other out.
type lobby struct {
	places chan struct{}

	mu      sync.Mutex
	waiting []*stranger // oldest first
}

type stranger struct {
	socket net.Conn
	host   string
}

func newLobby() *lobby { return &lobby{places: make(chan struct{}, maxStrangers)} }

// enter returns once there is room. It is for one goroutine at a time.
func (l *lobby) enter(socket net.Conn) (leave func()) {
	select {
	case l.places <- struct{}{}:
	default:
		l.evict()
		l.places <- struct{}{}
	}
	s := &stranger{socket, netconn.Host(socket.RemoteAddr())}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.waiting = append(l.waiting, s)
	return func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.waiting = slices.DeleteFunc(l.waiting, func(other *stranger) bool { return other == s })
		<-l.places
	}
}

func (l *lobby) evict() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.waiting) < maxStrangers {
		return
	}
	counts := map[string]int{}
	for _, s := range l.waiting {
		counts[s.host]++
	}
	oldest := slices.MaxFunc(l.waiting, func(a, b *stranger) int { return counts[a.host] - counts[b.host] })
	_ = oldest.socket.Close() // its handshake fails, and it leaves
}
