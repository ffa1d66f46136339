package segment

// MendBlock makes the checksums of arbitrary bytes right.
func MendBlock(id LogID, buf []byte) {
	if len(buf) >= headerSize {
		le.PutUint32(buf[atBodyCRC:], checksum(0, buf[headerSize:]))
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
