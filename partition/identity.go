package partition

import "github.com/viewlog/viewlog/vr"

// identity is what a replica stores beside its log.
type identity struct {
	nonce    uint64
	state    vr.State
	founders *vr.Members // nil unless this replica was created as one of them
	// incarnation is 0 unless the group has been forced.
	incarnation uint64
}

func (id *identity) encode() []byte {
	w := newRecord(firstVersion)
	w.Fixed(id.nonce)
	writePromise(w, id.state.Promise)
	w.Uint(id.state.Plan)
	writeMembers(w, id.founders)
	if id.incarnation > 0 {
		w.Buf[0] = forcedVersion
		w.Uint(id.incarnation)
	}
	return w.Buf
}

func (id *identity) decode(buf []byte) error {
	r, version := openRecord(buf, forcedVersion)
	*id = identity{nonce: r.Fixed(), state: vr.State{Promise: readPromise(r), Plan: r.Uint()}, founders: readMembers(r)}
	if version == forcedVersion {
		id.incarnation = r.Uint()
	}
	return r.Close()
}
