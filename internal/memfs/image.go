package memfs

import (
	"bytes"
	"slices"
)

const sectorSize = 512

// A sector never changes once an image holds it, so images share sectors: a
// sync, a power cut and a backup copy no bytes. Nil is a sector of zeros.
type sector = *[sectorSize]byte

var zeros [sectorSize]byte

// image is a file's bytes. Those from written up to size are zeros that nobody
// wrote, and the sectors hold only zeros there.
type image struct {
	sectors       []sector
	written, size int64
}

func (m *image) clone() image { return image{slices.Clone(m.sectors), m.written, m.size} }

func (m *image) sector(s int64) sector {
	if s < int64(len(m.sectors)) {
		return m.sectors[s]
	}
	return nil
}

// put replaces a sector, of which the first n bytes count as written. The rest must be zeros or be written already.
func (m *image) put(s int64, data sector, n int64) {
	if more := s + 1 - int64(len(m.sectors)); more > 0 {
		m.sectors = append(m.sectors, make([]sector, more)...)
	}
	m.sectors[s], m.written = data, max(m.written, s*sectorSize+n)
}

func (m *image) resize(size int64) {
	if m.size = size; size >= m.written {
		return
	}
	whole, rest := size/sectorSize, size%sectorSize
	last := m.sector(whole)
	m.sectors, m.written = m.sectors[:whole], size
	if rest > 0 {
		m.put(whole, prefix(last, rest), rest)
	}
}

// prefix returns a sector with zeros after its first n bytes.
func prefix(data sector, n int64) sector {
	if data == nil || bytes.Equal(data[n:], zeros[n:]) {
		return data
	}
	short := new([sectorSize]byte)
	copy(short[:], data[:n])
	return short
}

// write leaves the size to its caller.
func (m *image) write(buf []byte, at int64) {
	for len(buf) > 0 {
		s, from := at/sectorSize, at%sectorSize
		n := min(int64(len(buf)), sectorSize-from)
		var data sector
		if old := m.sector(s); old != nil && n < sectorSize {
			data = new(*old)
			copy(data[from:], buf[:n])
		} else if !bytes.Equal(buf[:n], zeros[:n]) {
			data = new([sectorSize]byte)
			copy(data[from:], buf[:n])
		}
		m.put(s, data, from+n)
		buf, at = buf[n:], at+n
	}
}

func (m *image) read(buf []byte, at int64) {
	for len(buf) > 0 && at < m.written {
		data := m.sectors[at/sectorSize]
		if data == nil {
			data = &zeros
		}
		n := copy(buf, data[at%sectorSize:])
		buf, at = buf[n:], at+int64(n)
	}
	clear(buf)
}
