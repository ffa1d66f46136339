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
//   - The apply lane carries synced rounds over to each log's segment and index
//     files, through the page cache.
//   - The checkpoint lane syncs those files and writes the manifest, after which
//     journal files are reused.
//
// Rounds wait when either of the other lanes falls too far behind. The store
// does not limit what is pending meanwhile: that is the owner's job.
//
// # Commits and readers
//
// [Log.Commit] promises that ops will never be cut. A block stays in memory
// until it is both committed and applied. So [Log.Cut] and [Log.Recent] need no
// I/O, and a [Reader] reads from files only bytes that nothing will rewrite,
// which lets it run on any goroutine beside the lanes.
//
// # Recovery
//
// [Open] works out each log from the manifest and the journal, brings the
// segments in line, and writes a checkpoint. Damage never shortens a log in
// silence. A log that may have lost something comes back with its good prefix
// and a nil [Log.State], and [Store.Damage] says why. The one exception is the
// last round until a later one seals it, which an idle store writes after 10 ms:
// damage there looks like a torn write, and the round is dropped.
//
// docs/storage.md in the repository gives the file formats.
package segment
