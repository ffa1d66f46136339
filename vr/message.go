package vr

import "fmt"

// Promise is a view and the one member that may lead it.
type Promise struct {
	View    uint32
	Primary Member
}

// Kind says what a Message is.
type Kind uint8

// The kinds of message, with the fields that each uses.
const (
	// StartViewChange asks for Proposal, and gives the sender's Last and Members.
	// With no Proposal it is a notice of the sender's promise; a candidate's notice
	// calls for DoViewChange, and names in Lost the other of two voters if that one
	// is gone for good.
	StartViewChange Kind = iota + 1
	// DoViewChange gives the candidate the sender's Last and Members, and
	// repeats the Lost of the notice that it answers.
	DoViewChange
	// StartView tells a member who leads, and calls for StartDownload.
	StartView
	// StartDownload describes the asker's log by Last and Views. Stream names
	// the stream that it found broken, or is 0 to start afresh in any case.
	StartDownload
	// DownloadChunk carries the Entries that follow Last.
	DownloadChunk
	// PrepareOk says that the sender has synced its source's log up to Last.
	// It repeats the latest Round and the Commit that the sender knows.
	PrepareOk
	// Commit passes on Commit and Round, says that the stream has reached
	// Last, and calls for PrepareOk.
	Commit
	// Recovery looks for the group's replica on a broker. Lost names a former
	// self of the sender, which will never speak again.
	Recovery
	// RecoveryResponse answers Recovery with the sender's promise.
	RecoveryResponse
	// Snapshot takes the place of Commit when the asker's log is below the
	// source's floor, which is Last.
	Snapshot
)

var kindNames = [...]string{
	StartViewChange:  "StartViewChange",
	DoViewChange:     "DoViewChange",
	StartView:        "StartView",
	StartDownload:    "StartDownload",
	DownloadChunk:    "DownloadChunk",
	PrepareOk:        "PrepareOk",
	Commit:           "Commit",
	Recovery:         "Recovery",
	RecoveryResponse: "RecoveryResponse",
	Snapshot:         "Snapshot",
}

func (k Kind) valid() bool { return k >= StartViewChange && k <= Snapshot }

func (k Kind) String() string {
	if !k.valid() {
		return fmt.Sprintf("Kind(%d)", uint8(k))
	}
	return kindNames[k]
}

// Message passes between two replicas of one group.
type Message struct {
	Kind Kind
	// To has a zero nonce when any replica on that broker will do.
	From, To Member
	// Promise is the sender's, and is on its disk.
	Promise Promise
	// Plan is the version of the sender's Goal if that includes it, or else 0.
	Plan uint64

	Proposal Promise
	// Reply marks a StartViewChange that answers one, and wants no answer.
	Reply   bool
	Lost    Member
	Last    Position
	Commit  uint64
	Round   uint64
	Stream  uint32
	Views   []Position
	Members *Members
	Entries []Entry
}

// fromLeader reports whether only the primary of the message's view sends it.
func (m *Message) fromLeader() bool {
	return m.From == m.Promise.Primary && (m.Kind == StartView || m.Kind == DownloadChunk || m.Kind == Commit || m.Kind == Snapshot)
}

// check refuses what no replica sends, so that the handlers may rely on it.
func (m *Message) check() error {
	if !m.Kind.valid() || m.From.Nonce == 0 {
		return fmt.Errorf("vr: malformed %v from %v", m.Kind, m.From)
	}
	if m.Promise.View > maxView || m.Proposal.View > maxView {
		return fmt.Errorf("vr: %v from %v names a view above %d", m.Kind, m.From, maxView)
	}
	if !m.Members.valid() {
		return fmt.Errorf("vr: %v from %v lists two members on one broker", m.Kind, m.From)
	}
	prev := m.Last
	for _, e := range m.Entries {
		at := e.Position()
		if at.Op != prev.Op+1 || at.View < prev.View || at.View > m.Promise.View {
			return fmt.Errorf("vr: %v from %v has entry %v after %v in view %d", m.Kind, m.From, at, prev, m.Promise.View)
		}
		if !e.Members().valid() {
			return fmt.Errorf("vr: entry %v from %v lists two members on one broker", at, m.From)
		}
		prev = at
	}
	return nil
}

// Link is what one broker knows about another, or about itself.
type Link struct {
	// Session is 0 while the two cannot talk both ways, and takes a new value
	// each time they can again. A broker's link to itself is always up.
	Session uint64
	// Stalled says that the broker's disk has stopped answering.
	Stalled bool
	// Stopping says that the broker is shutting down and must not lead.
	Stopping bool
	// Full says that the broker's disk is nearly full, so it had better not lead.
	Full bool
	// Drained says that an operator would rather it did not lead.
	Drained bool
}

func (l Link) reluctant() bool { return l.Full || l.Drained }

// Network connects a replica with its peers. Liveness is known per pair of
// brokers, not per group, which is why an idle group can be silent. No method
// may block or call back into the replica.
type Network interface {
	Send(m Message)
	Link(broker int32) Link
	// Reaches reports whether broker a last said that it can talk to broker b.
	Reaches(a, b int32) bool
}
