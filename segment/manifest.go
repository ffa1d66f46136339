package segment

import (
	"bytes"
	"errors"
	"io/fs"
	"slices"

	"github.com/viewlog/viewlog/internal/wire"
)

const (
	manifestMagic = "VLMF"
	// manifestVersion is the format of the whole directory, its owner's records included. A
	// release raises it in both copies before it stores anything that an earlier one cannot
	// read. The copies' names, their prefix and what the checksum covers never change.
	manifestVersion = 1
	manifestPrefix  = 12 // checksum, magic, version
	manifestTemp    = "manifest.tmp"
)

var (
	manifestNames = [...]string{"manifest.1", "manifest.2"}

	errManifestCRC = errors.New("it fails its checksum")
)

// manifest is a checkpoint: every log as one round left it.
type manifest struct {
	sequence     uint64 // the higher of two copies is the newer
	round        uint64
	salt         uint64 // of the frames that follow it
	journalFiles uint32
	journalBytes int64 // the least size of a journal file
	reserveBytes int64 // the default size of the reserve on this disk
	meta         []byte
	records      [][]byte
}

// record is one log in a manifest.
type record struct {
	folder     *folder
	state      ownerState
	snapshot   []byte
	snapshotOp uint64
	segments   []position // through the commit
	// Later rounds may cut these blocks and overwrite them in the segments, so
	// each is named by its head.
	tail []placement
}

// committed returns where the record's segments end.
func (rec *record) committed() position {
	if len(rec.segments) == 0 {
		return position{}
	}
	return rec.segments[len(rec.segments)-1]
}

func encodeRecord(l *Log, snapshot []byte, snapshotOp uint64) []byte {
	if snapshot == nil {
		snapshotOp = 0
	}
	w := wire.Writer{Buf: make([]byte, 0, 160+len(l.folder.topic)+len(l.state.data)+len(snapshot))}
	writeID(&w, l.ID())
	w.Text(l.folder.topic)
	l.state.write(&w)
	writeOptional(&w, snapshot)
	w.Uint(snapshotOp)
	wire.WriteList(&w, l.segmentsThrough(l.committed), writePosition)
	writePlacements(&w, l.recent[l.committed-l.settled.LastOp:])
	return bytes.Clone(w.Buf) // the log keeps it, so it has no room to spare
}

// readRecordStart reads a record as far as its snapshot.
func readRecordStart(r *wire.Reader) record {
	return record{
		folder:     newFolder(readID(r), r.Text()),
		state:      readOwnerState(r),
		snapshot:   readOptional(r),
		snapshotOp: r.Uint(),
	}
}

func parseRecord(buf []byte) (record, error) {
	r := wire.NewReader(buf)
	rec := readRecordStart(r)
	rec.segments = adopt(rec.folder, readSegments(r))
	rec.tail = readPlacements(r, rec.folder.id, rec.committed().LastOp)
	if rec.snapshotOp > rec.committed().LastOp {
		r.Fail(wire.ErrMalformed)
	}
	return rec, r.Close()
}

func encodeManifest(m manifest) []byte {
	slices.SortFunc(m.records, bytes.Compare)
	size := 64 + len(m.meta)
	for _, rec := range m.records {
		size += len(rec) + 4
	}
	w := wire.Writer{Buf: make([]byte, manifestPrefix, size)}
	copy(w.Buf[4:], manifestMagic)
	le.PutUint32(w.Buf[8:], manifestVersion)
	w.Uint(m.sequence)
	w.Uint(m.round)
	w.Fixed(m.salt)
	w.Uint(uint64(m.journalFiles))
	w.Int(m.journalBytes)
	w.Int(m.reserveBytes)
	writeOptional(&w, m.meta)
	wire.WriteList(&w, m.records, (*wire.Writer).Bytes)
	le.PutUint32(w.Buf, checksum(0, w.Buf[4:]))
	return w.Buf
}

func parseManifest(buf []byte) (manifest, error) {
	if len(buf) < manifestPrefix || string(buf[4:8]) != manifestMagic || le.Uint32(buf) != checksum(0, buf[4:]) {
		return manifest{}, errManifestCRC
	}
	if v := le.Uint32(buf[8:]); v != manifestVersion {
		return manifest{}, &VersionError{Format: "manifest", Version: v}
	}
	r := wire.NewReader(buf[manifestPrefix:])
	m := manifest{r.Uint(), r.Uint(), r.Fixed(), r.Uint32(), r.Int(), r.Int(), readOptional(r), wire.ReadList(r, (*wire.Reader).Bytes)}
	return m, r.Close()
}

// writeManifest replaces both copies. A crash leaves each one old or new, and
// either is good until files that only the old one needs are reused or removed.
func writeManifest(fsys FS, m manifest) error {
	buf := encodeManifest(m)
	for _, name := range manifestNames {
		err := withFile(fsys.Create, manifestTemp, func(f File) error {
			if _, err := f.WriteAt(buf, 0); err != nil {
				return err
			}
			return afterSync(f.Sync())
		})
		if err == nil {
			err = fsys.Rename(manifestTemp, name)
		}
		if err != nil {
			if isFull(err) {
				_ = fsys.Remove(manifestTemp) // others need its space meanwhile
			}
			return err
		}
	}
	return afterSync(fsys.SyncDir(rootDir))
}

// CheckFormat returns a *VersionError if the directory is in a later release's
// format, and changes nothing. Open makes the same check first; this one is for
// a caller that has files of its own to write before that.
func CheckFormat(fsys FS) error {
	_, _, err := readManifest(fsys)
	return err
}

// readManifest returns the newer intact copy, or nil, and what is wrong with
// the copies that exist.
func readManifest(fsys FS) (newest *manifest, damage []error, err error) {
	for _, name := range manifestNames {
		var m manifest
		err := withFile(fsys.Open, name, func(f File) error {
			size, err := f.Size()
			if err != nil {
				return err
			}
			buf, err := readAt(f, make([]byte, size), 0)
			if err != nil {
				return err
			}
			m, err = parseManifest(buf)
			return err
		})
		switch {
		case errors.Is(err, fs.ErrNotExist):
		case errors.Is(err, errManifestCRC) || isUnreadable(err):
			damage = append(damage, &DamageError{File: name, Err: err})
		case err != nil:
			return nil, nil, &fs.PathError{Op: "read", Path: name, Err: err}
		case newest == nil || m.sequence > newest.sequence:
			newest = &m
		}
	}
	return newest, damage, nil
}
