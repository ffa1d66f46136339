package httpapi

import "sync"

// A door counts those who are inside, until it is shut to more.
type door struct {
	mu     sync.Mutex
	inside int
	empty  chan struct{} // nil while it is open
}

func (d *door) enter() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.empty == nil {
		d.inside++
	}
	return d.empty == nil
}

func (d *door) leave() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.inside--; d.inside == 0 && d.empty != nil {
		close(d.empty)
	}
}

// shut returns a channel that is closed once the last has left.
func (d *door) shut() <-chan struct{} {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.empty == nil {
		if d.empty = make(chan struct{}); d.inside == 0 {
			close(d.empty)
		}
	}
	return d.empty
}
