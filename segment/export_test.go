package segment

// MendBlock makes the checksums of arbitrary bytes right.
func MendBlock(id LogID, buf []byte) {
	if len(buf) >= headerSize {
		start := min(headerSize+int64(le.Uint32(buf[atNotes:])), int64(len(buf)))
		le.PutUint32(buf[atNotesCRC:], checksum(0, buf[headerSize:start]))
		le.PutUint32(buf[atPayloadCRC:], checksum(0, buf[start:]))
		le.PutUint32(buf, checksum(id.seed(), buf[atVersion:headerSize]))
	}
}

// MendFrames makes right the checksums of a label and a directory at the start
// of each page.
func MendFrames(buf []byte) {
	for ; len(buf) >= pageSize; buf = buf[pageSize:] {
		if size := le.Uint32(buf[40:]); size <= pageSize-labelSize {
			le.PutUint32(buf[44:], checksum(0, buf[labelSize:][:size]))
		}
		le.PutUint32(buf, checksum(0, buf[4:labelSize]))
	}
}

// WithApplyBytes sets how far the segments may lag the journal.
func (o Options) WithApplyBytes(n int64) Options {
	o.applyBytes = n
	return o
}
