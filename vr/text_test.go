package vr_test

import (
	"fmt"
	"slices"
	"strings"

	"github.com/viewlog/viewlog/vr"
)

// memberText names a member by its broker, with a prime for each new nonce.
func memberText(m vr.Member) string {
	return fmt.Sprint(m.Broker) + strings.Repeat("'", int(min(max(m.Nonce, 1)-1, 9)))
}

func (b *broker) String() string { return memberText(b.memory.self) }

func membersText(ms *vr.Members) string {
	list := func(members []vr.Member) string {
		var names []string
		for _, m := range members {
			name := memberText(m)
			if m == ms.Leaving {
				name = "-" + name
			}
			names = append(names, name)
		}
		return strings.Join(names, ",")
	}
	if len(ms.Learners) == 0 {
		return "{" + list(ms.Voters) + "}"
	}
	return "{" + list(ms.Voters) + "+" + list(ms.Learners) + "}"
}

func (e entry) String() string {
	switch {
	case e.members != nil:
		return membersText(e.members)
	case e.value != "":
		return e.value
	default:
		return fmt.Sprintf("V%d", e.at.View)
	}
}

// logText lists entries, and shortens a run of equal values to "x*20".
func logText(entries []entry) string {
	var words []string
	for len(entries) > 0 {
		word, n := entries[0].String(), 1
		for n < len(entries) && entries[n].String() == word {
			n++
		}
		if entries = entries[n:]; n > 1 {
			word += fmt.Sprintf("*%d", n)
		}
		words = append(words, word)
	}
	return strings.Join(words, " ")
}

func (b *broker) statusText() string {
	if b.replica == nil {
		return fmt.Sprintf("%-3s down", b)
	}
	s, im := b.replica.Status(), &b.memory
	role := [...]string{vr.ViewChange: "waiting", vr.Recovering: "recovering", vr.Backup: "backup", vr.Primary: "primary"}[s.Role]
	if s.Role == vr.Backup && !slices.Contains(s.Members.Voters, im.self) {
		role = "learner"
	}
	commit := max(b.replica.Commit(), im.floor)
	words := []string{"", logText(im.entries[im.floor:commit]), "|", logText(im.entries[commit:])}
	if im.floor > 0 {
		words[0] = fmt.Sprintf("..%d", im.floor)
	}
	if n := s.Last.Op - s.Synced; n > 0 {
		words = append(words, fmt.Sprintf("(%d unsynced)", n))
	}
	if s.NeedsSnapshot {
		words = append(words, "(needs a snapshot)")
	}
	if s.HandingOver {
		words = append(words, "(handing over)")
	}
	words = slices.DeleteFunc(words, func(w string) bool { return w == "" })
	return fmt.Sprintf("%-3s %-10s view %d: %s", b, role, s.Promise.View, strings.Join(words, " "))
}

func messageText(m vr.Message) string {
	text := fmt.Sprintf("%s>%s %v", memberText(m.From), memberText(m.To), m.Kind)
	switch m.Kind {
	case vr.StartViewChange:
		if m.Proposal.View > 0 {
			text += fmt.Sprintf(" asks for view %d under %s", m.Proposal.View, memberText(m.Proposal.Primary))
		} else {
			text += fmt.Sprintf(" has joined view %d under %s", m.Promise.View, memberText(m.Promise.Primary))
		}
	case vr.DownloadChunk:
		var entries []entry
		for _, e := range m.Entries {
			entries = append(entries, e.(entry))
		}
		text += fmt.Sprintf(" %s after op %d", logText(entries), m.Last.Op)
	case vr.Commit:
		text += fmt.Sprintf(" %d, sent through op %d", m.Commit, m.Last.Op)
	case vr.DoViewChange, vr.StartDownload:
		text += fmt.Sprintf(" with op %d of view %d", m.Last.Op, m.Last.View)
	case vr.PrepareOk, vr.Snapshot:
		text += fmt.Sprintf(" op %d", m.Last.Op)
	case vr.StartView, vr.Recovery, vr.RecoveryResponse:
	}
	if m.Round > 0 {
		text += fmt.Sprintf(", round %d", m.Round)
	}
	if m.Lost.Nonce != 0 {
		text += fmt.Sprintf(", %s is lost", memberText(m.Lost))
	}
	return text
}
