package partition

import (
	"github.com/viewlog/viewlog/internal/wire"
	"github.com/viewlog/viewlog/vr"
)

func writeMember(w *wire.Writer, m vr.Member) {
	w.Int32(m.Broker)
	w.Bool(m.Nonce != 0)
	if m.Nonce != 0 {
		w.Fixed(m.Nonce)
	}
}

func readMember(r *wire.Reader) vr.Member {
	m := vr.Member{Broker: r.Int32()}
	if r.Bool() {
		m.Nonce = r.Fixed()
	}
	return m
}

func writePromise(w *wire.Writer, p vr.Promise) {
	w.Uint(uint64(p.View))
	writeMember(w, p.Primary)
}

func readPromise(r *wire.Reader) vr.Promise {
	return vr.Promise{View: r.Uint32(), Primary: readMember(r)}
}

func writePosition(w *wire.Writer, p vr.Position) {
	w.Uint(uint64(p.View))
	w.Uint(p.Op)
}

func readPosition(r *wire.Reader) vr.Position { return vr.Position{View: r.Uint32(), Op: r.Uint()} }

func writeMembers(w *wire.Writer, m *vr.Members) {
	w.Bool(m != nil)
	if m == nil {
		return
	}
	w.Uint(m.Epoch)
	w.Uint(m.Plan)
	wire.WriteList(w, m.Voters, writeMember)
	wire.WriteList(w, m.Learners, writeMember)
	writeMember(w, m.Leaving)
}

func readMembers(r *wire.Reader) *vr.Members {
	if !r.Bool() {
		return nil
	}
	return &vr.Members{
		Epoch: r.Uint(), Plan: r.Uint(),
		Voters: wire.ReadList(r, readMember), Learners: wire.ReadList(r, readMember), Leaving: readMember(r),
	}
}
