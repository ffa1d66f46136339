package cli

import (
	"fmt"
	"net"
	"sync/atomic"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
)

// A dialWatch remembers the last failure to connect, which the library retries in silence.
type dialWatch struct{ last atomic.Pointer[string] }

func (w *dialWatch) OnBrokerConnect(b kgo.BrokerMetadata, _ time.Duration, _ net.Conn, err error) {
	if err != nil {
		w.last.Store(new(fmt.Sprintf("%s: %v", hostPort(b.Host, b.Port), plainNetError(err))))
	}
}

func (w *dialWatch) hint() string {
	const advice = "see 'logctl cluster health'"
	if last := w.last.Load(); last != nil {
		return *last + "; " + advice
	}
	return advice
}
