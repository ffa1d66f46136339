package vr_test

import (
	"fmt"
	"time"

	"github.com/viewlog/viewlog/vr"
)

// A posting is an entry of the ledger. Those that vr builds for itself move no money.
type posting struct {
	at      vr.Position
	members *vr.Members
	account string
	amount  int
}

func (p posting) Position() vr.Position { return p.at }
func (p posting) Size() int             { return 32 }
func (p posting) Members() *vr.Members  { return p.members }

// A branch hosts one replica of the ledger, as its vr.Log and its vr.Network. Its log is in
// memory. A real one would also write the log and the vr.State to a disk.
type branch struct {
	bank     *bank
	replica  *vr.Replica
	down     bool
	log      []vr.Entry // op 1 is at index 0
	applied  uint64
	balances map[string]int
}

func (b *branch) Build(at vr.Position, m *vr.Members) vr.Entry { return posting{at: at, members: m} }
func (b *branch) Append(e vr.Entry)                            { b.log = append(b.log, e) }
func (b *branch) Cut(op uint64)                                { b.log = b.log[:op:op] }
func (b *branch) Save(vr.State)                                {}
func (b *branch) Floor(uint64) uint64                          { return 0 } // it keeps every entry
func (b *branch) Entries(_ int32, from uint64, _ int) []vr.Entry {
	return b.log[from-1 : min(from, uint64(len(b.log)))]
}

func (b *branch) Send(m vr.Message) { b.bank.mail = append(b.bank.mail, m) }
func (b *branch) Reaches(x, y int32) bool {
	return !b.bank.branches[x].down && !b.bank.branches[y].down
}
func (b *branch) Link(to int32) vr.Link {
	if b.bank.branches[to].down {
		return vr.Link{}
	}
	return vr.Link{Session: 1}
}

// A bank is the branches, the network between them and their clock.
type bank struct {
	branches []*branch
	mail     []vr.Message
	now      time.Time
}

func newBank() *bank {
	k := &bank{now: time.Unix(0, 0)}
	founders := &vr.Members{Voters: []vr.Member{{Broker: 0, Nonce: 1}, {Broker: 1, Nonce: 1}, {Broker: 2, Nonce: 1}}}
	for _, self := range founders.Voters {
		b := &branch{bank: k, balances: map[string]int{}}
		b.replica = vr.New(vr.Options{Self: self, Log: b, Network: b, Base: vr.Base{Members: founders}, Fresh: true})
		k.branches = append(k.branches, b)
	}
	return k
}

// tick lets ten milliseconds pass, in which messages arrive and writes become durable.
func (k *bank) tick() {
	k.now = k.now.Add(10 * time.Millisecond)
	mail := k.mail
	k.mail = nil
	for _, m := range mail {
		if to := k.branches[m.To.Broker]; !to.down {
			if err := to.replica.Step(k.now, m); err != nil {
				fmt.Println("dropped:", err)
			}
		}
	}
	for _, b := range k.branches {
		if b.down {
			continue
		}
		b.replica.Wake(k.now)
		b.replica.Synced(k.now, b.replica.Stamp())
		for ; b.applied < b.replica.Commit(); b.applied++ {
			if p := b.log[b.applied].(posting); p.account != "" {
				b.balances[p.account] += p.amount
			}
		}
	}
}

// post waits for a primary, and for the posting to commit there. It returns that primary.
func (k *bank) post(account string, amount int) *branch {
	for ; ; k.tick() {
		for id, b := range k.branches {
			s := b.replica.Status()
			if b.down || !s.Writable {
				continue
			}
			p := posting{at: vr.Position{View: s.Promise.View, Op: s.Last.Op + 1}, account: account, amount: amount}
			for b.replica.Propose(k.now, p); b.applied < p.at.Op; {
				k.tick()
			}
			// A later view may have put another entry at that op. The posting is then made again.
			if b.log[p.at.Op-1].Position() == p.at {
				fmt.Printf("branch %d in view %d: %v\n", id, p.at.View, b.balances)
				return b
			}
		}
	}
}

// A bank's ledger on three replicas loses its primary, and no posting that it has confirmed.
func Example() {
	k := newBank()
	k.post("ann", 100)
	primary := k.post("bob", 50)

	primary.down = true

	k.post("ann", -30)
	// Output:
	// branch 0 in view 0: map[ann:100]
	// branch 0 in view 0: map[ann:100 bob:50]
	// branch 1 in view 1: map[ann:70 bob:50]
}
