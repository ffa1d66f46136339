package partition

import "time"

// readLease is how long a backup counts as being read after the last sign of it.
const readLease = 5 * time.Second

// NoteReader says that a consumer waits for records at this backup. For a while its
// acknowledgements then ask the primary to announce each commit at once, which
// costs a message per commit.
func (r *Replica) NoteReader(now time.Time) { r.readUntil = now.Add(readLease) }

func (r *Replica) updatePromptCommit() {
	r.vr.SetPromptCommit(r.opts.PromptCommit || r.now.Before(r.promptUntil))
}
