package kafkaapi

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/twmb/franz-go/pkg/kmsg"
)

var errMalformed = errors.New("its fields do not fit its frame")

// measure walks a request's bytes without allocating, and returns the memory
// that decoding and answering it may take. kmsg sizes each array by the count
// that the client claims, so it must see only requests that passed this.
//
// Bytes after the last field are ignored, as by Kafka: some clients send them.
func (a *api) measure(req kmsg.Request, body []byte) (cost int, err error) {
	s := scanner{rest: body, version: req.GetVersion(), flexible: req.IsFlexible(), limit: a.limits.elements}
	s.request(a)
	return (1+s.elements)*a.limits.elementCost + s.text, s.err
}

// A scanner steps over the fields of a request. After a failure every array is
// empty, so that the walk ends at once.
type scanner struct {
	rest     []byte
	version  int16
	flexible bool
	limit    int
	elements int // of all arrays, and tagged fields
	text     int // bytes of strings, which kmsg copies
	err      error
}

func (s *scanner) request(a *api) {
	a.scan(s)
	s.tags()
}

func (s *scanner) fail(err error) {
	if s.err == nil {
		s.err = err
	}
	s.rest = nil
}

func (s *scanner) skip(n int) {
	if n > len(s.rest) {
		s.fail(errMalformed)
		return
	}
	s.rest = s.rest[n:]
}

// since skips a field of n bytes that exists from that version on.
func (s *scanner) since(version int16, n int) {
	if s.version >= version {
		s.skip(n)
	}
}

func (s *scanner) uvarint() int {
	v, n := binary.Uvarint(s.rest)
	if n <= 0 || n > binary.MaxVarintLen32 || v > math.MaxInt32 {
		s.fail(errMalformed)
		return 0
	}
	s.rest = s.rest[n:]
	return int(v)
}

// length reads a length that is width bytes wide in old versions. Null is 0.
func (s *scanner) length(width int) int {
	if s.flexible {
		return max(0, s.uvarint()-1)
	}
	field := s.rest
	s.skip(width)
	switch {
	case s.err != nil:
		return 0
	case width == 2:
		return max(0, int(int16(binary.BigEndian.Uint16(field))))
	}
	return max(0, int(int32(binary.BigEndian.Uint32(field))))
}

func (s *scanner) string() {
	n := s.length(2)
	if n > math.MaxInt16 {
		s.fail(fmt.Errorf("a string has %d bytes, above the limit of %d", n, math.MaxInt16))
	}
	s.text += n
	s.skip(n)
}

// stringSince skips a string that exists from that version on.
func (s *scanner) stringSince(version int16) {
	if s.version >= version {
		s.string()
	}
}

func (s *scanner) bytes() { s.skip(s.length(4)) }

// topic skips a topic's name, or the id that replaces it from that version on.
func (s *scanner) topic(idSince int16) {
	if s.version >= idSince {
		s.skip(16)
	} else {
		s.string()
	}
}

func (s *scanner) count(n int) int {
	if n > s.limit-s.elements {
		s.fail(fmt.Errorf("it lists more than the limit of %d elements", s.limit))
	}
	if s.err != nil {
		return 0
	}
	s.elements += n
	return n
}

// structs skips an array whose elements have the fields that fields skips.
func (s *scanner) structs(fields func()) {
	for n := s.count(s.length(4)); n > 0 && s.err == nil; n-- {
		fields()
		s.tags()
	}
}

func (s *scanner) strings() {
	for n := s.count(s.length(4)); n > 0 && s.err == nil; n-- {
		s.string()
	}
}

func (s *scanner) int32s() { s.skip(4 * s.count(s.length(4))) }

func (s *scanner) tags() {
	if !s.flexible {
		return
	}
	for n := s.count(s.uvarint()); n > 0 && s.err == nil; n-- {
		s.uvarint()
		size := s.uvarint()
		s.count(size / 16) // a tagged field may hold tagged fields itself
		s.skip(size)
	}
}

// scanProducer skips how a transactional producer names itself.
func scanProducer(s *scanner) {
	s.string()
	s.skip(8 + 2)
}

// scanMember skips how a classic member names its group, generation and itself.
func scanMember(s *scanner) {
	s.string()
	s.skip(4)
	s.string()
	s.stringSince(3)
}

// scanPartitionLists skips an array of topics, each with an array of partitions.
func scanPartitionLists(s *scanner) {
	s.structs(func() {
		s.string()
		s.int32s()
	})
}
