//go:build linux

package chaos

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"syscall"
)

// mortals are the brokers whose processes may end.
func (w *world) mortals() []int32 {
	if *spareFlag {
		return w.IDs()[1:]
	}
	return w.IDs()
}

// keepDown kills those of the brokers that run. Each starts again when the last fault lets go of it.
func (w *world) keepDown(ids ...int32) (release func()) {
	w.Kill(slices.DeleteFunc(slices.Clone(ids), func(id int32) bool { return w.down[id] > 0 })...)
	return w.leaveDown(ids...)
}

func (w *world) leaveDown(ids ...int32) (release func()) {
	for _, id := range ids {
		w.down[id]++
	}
	return func() {
		for _, id := range ids {
			if w.down[id]--; w.down[id] == 0 {
				w.Restart(id)
			}
		}
	}
}

func (d *draw) kill() fault {
	id := pick(d.random, d.mortals()...)
	return fault{fmt.Sprint("kill ", id), func() func() { return d.keepDown(id) }}
}

func (d *draw) killAll() fault {
	return fault{fmt.Sprint("kill ", d.mortals()), func() func() { return d.keepDown(d.mortals()...) }}
}

// terminate requires exit code 0, whatever else is wrong at the time.
func (d *draw) terminate() fault {
	id := pick(d.random, d.mortals()...)
	return fault{fmt.Sprint("terminate ", id), func() func() {
		if !d.answers(id) {
			return d.keepDown(id) // a process that has only just begun has no handler for the signal yet
		}
		d.Terminate(id)
		return d.leaveDown(id)
	}}
}

func (w *world) answers(id int32) bool {
	if w.down[id] > 0 || w.frozen[id] > 0 {
		return false
	}
	resp, err := direct.Get("http://" + w.HTTPAddr(id) + "/healthz")
	return err == nil && resp.Body.Close() == nil && resp.StatusCode == http.StatusOK
}

func (d *draw) freeze() fault {
	id := pick(d.random, d.IDs()...)
	signal := func(s syscall.Signal, change int) {
		if d.frozen[id] += change; d.down[id] == 0 {
			d.Signal(id, s)
		}
	}
	return fault{fmt.Sprint("freeze ", id), func() func() {
		signal(syscall.SIGSTOP, 1)
		return func() { signal(syscall.SIGCONT, -1) }
	}}
}

// crashClients ends the lives of two members or transactional producers, with whatever they have open.
func (d *draw) crashClients() fault {
	candidates := slices.DeleteFunc(slices.Clone(d.workers), func(wk *worker) bool {
		kind, _, _ := strings.Cut(wk.name, "-")
		return !slices.Contains([]string{"transactor", "pipeline", "classic", "kip"}, kind)
	})
	a, b := pick(d.random, candidates...), pick(d.random, candidates...)
	return fault{fmt.Sprintf("crash %s and %s", a.name, b.name), func() func() {
		(*a.crash.Load())()
		(*b.crash.Load())()
		return nil
	}}
}
