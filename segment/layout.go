package segment

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync/atomic"
)

const (
	rootDir    = "."
	journalDir = "journal"
	topicsDir  = "topics"

	segmentExt = ".seg"
	indexExt   = ".idx"
	journalExt = ".jnl"

	maxNameBytes = 255
)

// folder is one incarnation of a log on disk. Deleting a log and creating its
// id again gives a new folder with the same path. Lanes and readers share it.
type folder struct {
	id    LogID
	topic string
	dir   string // its path, which every opening of a file needs

	durable atomic.Bool            // the round that creates it is synced
	deleted atomic.Bool            // Store.Delete has been called
	removed atomic.Bool            // set before the first file is removed
	unread  atomic.Bool            // see Log.ExpectReads
	resume  atomic.Pointer[resume] // where the latest scan stopped

	// Under disk.tree.
	cleared  bool    // the last file is removed
	previous *folder // an earlier incarnation, which may still be in its place
}

func newFolder(id LogID, topic string) *folder {
	return &folder{id: id, topic: topic, dir: topicsDir + "/" + escapeTopic(topic) + "/" + id.String()}
}

func (f *folder) parent() string { return f.dir[:strings.LastIndexByte(f.dir, '/')] }
func (f *folder) path() string   { return f.dir }

// dirs lists the folder and every directory above it.
func (f *folder) dirs() []string { return []string{f.path(), f.parent(), topicsDir, rootDir} }

// segmentFile is one incarnation of a segment and its index. A cut may free its
// name for another. Lanes and readers share it.
type segmentFile struct {
	folder *folder
	first  uint64
	tag    uint64 // sets a staged file's name apart; 0 if the segment was appended
	stride int64  // the distance between index entries

	removed atomic.Bool // set before the files are removed
	cleared bool        // they are removed; under disk.tree
	named   bool        // its name is known to be durable; for the journal lane
}

func (f *segmentFile) gone() bool { return f.removed.Load() || f.folder.removed.Load() }

func (f *segmentFile) blocks() fileKey { return fileKey{f, false} }
func (f *segmentFile) index() fileKey  { return fileKey{f, true} }

// fileKey names a segment or its index.
type fileKey struct {
	*segmentFile
	isIndex bool
}

func (k fileKey) name() string {
	ext := segmentExt
	if k.isIndex {
		ext = indexExt
	}
	const zeros = "00000000000000000000"
	first := strconv.FormatUint(k.first, 10)
	if k.tag != 0 {
		ext = "-" + strconv.FormatUint(k.tag, 16) + ext
	}
	return zeros[len(first):] + first + ext
}

func (k fileKey) path() string { return k.folder.path() + "/" + k.name() }

// parseFile is the inverse of fileKey.name.
func (f *folder) parseFile(name string) (fileKey, bool) {
	stem, ext, _ := strings.Cut(name, ".")
	digits, tag, _ := strings.Cut(stem, "-")
	key := fileKey{&segmentFile{folder: f}, "."+ext == indexExt}
	// Whatever does not parse gives another name.
	key.first, _ = strconv.ParseUint(digits, 10, 64)
	key.tag, _ = strconv.ParseUint(tag, 16, 64)
	return key, key.name() == name
}

// parseFolder is the inverse of folder.path, given its last two elements.
func parseFolder(topicDir, name string) (*folder, bool) {
	topic, err := url.PathUnescape(topicDir)
	if err != nil || escapeTopic(topic) != topicDir {
		return nil, false
	}
	id, ok := ParseLogID(name)
	return newFolder(id, topic), ok
}

// escapeTopic makes one safe path element of any name, and leaves a legal Kafka
// name as it is wherever the system allows that. Two names may share an
// element, since the folders inside it are named by id.
func escapeTopic(name string) string {
	if name == "" {
		return "_"
	}
	reserved := name == "." || !filepath.IsLocal(name)
	out := make([]byte, 0, 64)
	for i := 0; i < len(name) && len(out)+3 <= maxNameBytes; i++ {
		c := name[i]
		plain := c >= 'a' && c <= 'z' || c >= 'A' && c <= 'Z' || c >= '0' && c <= '9' || c == '_' || c == '-' ||
			c == '.' && (i < len(name)-1 || runtime.GOOS != "windows")
		if plain && (i > 0 || !reserved) {
			out = append(out, c)
		} else {
			out = fmt.Appendf(out, "%%%02X", c)
		}
	}
	return string(out)
}

func journalPath(number uint32) string {
	return fmt.Sprintf("%s/%06d%s", journalDir, number, journalExt)
}

func parseJournalName(name string) (uint32, bool) {
	n, err := strconv.ParseUint(strings.TrimSuffix(name, journalExt), 10, 32)
	return uint32(n), err == nil && n > 0 && journalPath(uint32(n)) == journalDir+"/"+name
}

// unlessMissing drops the error that says a name does not exist.
func unlessMissing(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// readAt fills as much of buf as the file holds. A short file is not an error.
func readAt(f io.ReaderAt, buf []byte, at int64) ([]byte, error) {
	n, err := f.ReadAt(buf, at)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return buf[:n], err
}

// withFile opens a file, by FS.Open or FS.Create, for the length of one call.
func withFile(open func(string) (File, error), name string, use func(File) error) error {
	f, err := open(name)
	if err != nil {
		return err
	}
	return errors.Join(use(f), f.Close())
}

func removeTree(fsys FS, dir string) error {
	entries, err := fsys.ReadDir(dir)
	if err != nil {
		return unlessMissing(err)
	}
	for _, e := range entries {
		if e.Dir {
			err = removeTree(fsys, dir+"/"+e.Name)
		} else {
			err = fsys.Remove(dir + "/" + e.Name)
		}
		if unlessMissing(err) != nil {
			return err
		}
	}
	return unlessMissing(fsys.Remove(dir))
}

// writeAt returns a use of a file that writes data there.
func writeAt(data []byte, at int64) func(File) error {
	return func(f File) error {
		_, err := f.WriteAt(data, at)
		return err
	}
}
