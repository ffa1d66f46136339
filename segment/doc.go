// Package segment stores many append-only logs of checksummed blocks in one
// directory, and makes the writes of all of them durable with one sync.
//
// # Blocks
//
// A [Block] is one log entry: a header, the owner's notes, and a payload. [Pack]
// does the work that costs per byte and may run anywhere; [Packed.Seal] adds the
// header in constant time, once the op and offsets are known. The same bytes go
// to the journal, the segments and other replicas, and [ParseBlock] checks them.
//
// # The loop and its tasks
//
// A [Store] starts no goroutine and reads no clock. One goroutine, the loop,
// owns it and its logs. Writes such as [Log.Append] change memory only, and
// join the pending round. The loop asks for the I/O that is due, has it run
// wherever it likes, and hands it back:
//
//	log.Append(block)
//	round := store.Pending()
//	for store.Synced() < round {
//		tasks, _ := store.Tasks(time.Now())
//		for _, t := range tasks {
//			t.Run() // a broker does this on another goroutine
//			if err := store.Finish(t); err != nil {
//				return err // final: a failed sync is never retried
//			}
//		}
//	}
//
// Tasks belong to three lanes, each with at most one in flight:
//
//   - The journal lane writes a round, every pending write of every log, with
//     one write and one sync. After a crash all of a round is there, or none.
//     Large appends bypass the journal: the lane first syncs them in their
//     segments, and the round holds only their heads. See [Options.BypassBytes].
//   - The apply lane carries synced rounds over to each log's segment and index
//     files, through the page cache.
//   - The checkpoint lane syncs those files and writes the manifest, after which
//     journal files are reused.
//
// A fourth kind of task measures the free space. Rounds wait when the apply or
// the checkpoint lane falls too far behind. The store does not limit what is
// pending meanwhile: that is the owner's job.
//
// # Commits and readers
//
// [Log.Commit] promises that ops will never be cut. A block stays in memory
// until it is both committed and applied. So [Log.Cut] and [Log.Recent] need no
// I/O, and a [Reader] reads from files only bytes that nothing will change,
// which lets it run on any goroutine beside the lanes.
//
// # Segments
//
// A log begins a new segment at each block whose [Header.Roll] is set, so all
// replicas of a log have the same files, and a [Segment] value identifies one.
// [Log.Trim] drops old segments. [Log.Stage] writes new ones beside the log,
// which [Log.Replace] puts in the place of old ones, and [Log.Install] in the
// place of the whole log.
//
// # Damage
//
// Reads check every block, and [Reader.Scrub] checks those that nobody reads.
// Both report a [DamageError], which [Reader.Mend] undoes with the blocks of
// another replica.
//
// [Open] works out each log from the manifest and the journal, brings the
// segments in line, and writes a checkpoint. Damage never shortens a log in
// silence. Committed bytes that are lost stay as a hole for Mend to fill. A log
// that may have lost anything else comes back with its good prefix and a nil
// [Log.State], and [Store.Damage] says why. The one exception is the last round
// until a later one seals it, which an idle store writes after 10 ms: damage
// there looks like a torn write, and the round is dropped.
//
// # Full disks
//
// A write that finds no room is tried again later. The store holds a reserve,
// gives it up as the disk fills, and says so in [Store.Space]; it is for the
// owner to write less from then on.
//
// docs/storage.md in the repository gives the file formats.
package segment
