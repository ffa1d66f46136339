package segment

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"strconv"
	"strings"
)

// LogID names one partition's log.
type LogID struct {
	Topic     [16]byte
	Partition int32
}

// String returns the topic id in hex and the partition, as in folder names.
func (id LogID) String() string {
	return string(strconv.AppendInt(append(hex.AppendEncode(make([]byte, 0, 48), id.Topic[:]), '-'), int64(id.Partition), 10))
}

// ParseLogID is the inverse of LogID.String, which names a log's folder.
func ParseLogID(folderName string) (LogID, bool) {
	digits, number, _ := strings.Cut(folderName, "-")
	raw, hexErr := hex.DecodeString(digits)
	partition, err := strconv.ParseInt(number, 10, 32)
	if hexErr != nil || err != nil || len(raw) != len(LogID{}.Topic) {
		return LogID{}, false
	}
	id := LogID{[16]byte(raw), int32(partition)}
	return id, id.String() == folderName
}

// Compare orders ids by topic, then by partition.
func (id LogID) Compare(other LogID) int {
	if c := bytes.Compare(id.Topic[:], other.Topic[:]); c != 0 {
		return c
	}
	return cmp.Compare(id.Partition, other.Partition)
}

// seed starts the checksums that tie bytes to this log.
func (id LogID) seed() uint32 {
	// A table walk, because a buffer given to hash/crc32 moves to the heap.
	crc := ^uint32(0)
	for _, b := range id.Topic {
		crc = castagnoli[byte(crc)^b] ^ crc>>8
	}
	for shift := 0; shift < 32; shift += 8 {
		crc = castagnoli[byte(crc)^byte(id.Partition>>shift)] ^ crc>>8
	}
	return ^crc
}
