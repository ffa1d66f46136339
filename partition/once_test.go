package partition

import (
	"testing"
	"time"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/segment"
)

var keepAll = Settings{Delete: true, RetentionMs: -1, RetentionBytes: -1}

// claim offers a nonce for a key, and returns the one that holds.
func (s *solo) claim(key byte, nonce uint64) (held uint64, err error) {
	s.t.Helper()
	answered := false
	s.Claim(s.now, IdempotencyKey{key}, Claim{Nonce: nonce}, func(c Claim, e error) { held, err, answered = c.Nonce, e, true })
	if s.run(); !answered {
		s.t.Fatalf("the claim got no answer")
	}
	return held, err
}

func (s *solo) expectClaim(key byte, nonce, want uint64) {
	s.t.Helper()
	if held, err := s.claim(key, nonce); held != want || err != nil {
		s.t.Fatalf("key %d has nonce %d (%v), want %d", key, held, err, want)
	}
}

func (s *solo) startPart(key byte, done func(Produced, error)) {
	b := protocol.BuildBatch([]protocol.Record{{Timestamp: s.now.UnixMilli(), Key: []byte{key}, Value: []byte("a")}, {Key: []byte{key}, Value: []byte("b")}}, protocol.BatchOptions{})
	s.Append(s.now, b, AppendOptions{Key: &IdempotencyKey{key}}, done)
}

func (s *solo) expectPart(key byte, want int64) {
	s.t.Helper()
	got := int64(-1)
	s.startPart(key, func(p Produced, err error) {
		s.must(err)
		got = p.BaseOffset
	})
	if s.run(); got != want {
		s.t.Fatalf("part %d is at offset %d, want %d", key, got, want)
	}
}

func TestRepeatsInFlightWaitForTheFirst(t *testing.T) {
	s := newSolo(t, keepAll, Options{})
	var nonces []uint64
	var offsets []int64
	for try := range uint64(2) {
		s.Claim(s.now, IdempotencyKey{1}, Claim{Nonce: 10 + try}, func(c Claim, _ error) { nonces = append(nonces, c.Nonce) })
		s.startPart(1, func(p Produced, _ error) { offsets = append(offsets, p.BaseOffset) })
	}
	if len(nonces)+len(offsets) > 0 {
		t.Fatal("answered before the commit")
	}
	s.run()
	if len(nonces) != 2 || nonces[0] != 10 || nonces[1] != 10 || len(offsets) != 2 || offsets[1] != 0 || s.Status().EndOffset != 2 {
		t.Fatalf("nonces %v and offsets %v, with the log ending at %d", nonces, offsets, s.Status().EndOffset)
	}
}

func TestKeysOutliveRestartsAndTheirRecords(t *testing.T) {
	s := newSolo(t, Settings{Delete: true, RetentionMs: 1000, RetentionBytes: -1}, Options{})
	s.put("k", "v")
	s.expectClaim(1, 10, 10)
	s.expectPart(1, 1)
	s.restart() // from the journal
	s.expectClaim(1, 11, 10)
	s.expectPart(1, 1)

	s.pass(time.Minute)
	s.pass(time.Minute)
	if start := s.Status().StartOffset; start != 3 {
		t.Fatalf("the log starts at %d, want 3", start)
	}
	s.restart() // from the checkpoint
	s.expectClaim(1, 12, 10)
	s.expectPart(1, 1)
	s.expectPart(2, 3)
}

func TestAQuietLogForgetsKeysAfterTheirHourAndNotBefore(t *testing.T) {
	s := newSolo(t, keepAll, Options{})
	expectKeys := func(want int) {
		t.Helper()
		if got, _ := s.opts.Shared.Keys(); got != want {
			t.Fatalf("%d keys are remembered, want %d", got, want)
		}
	}
	s.expectClaim(1, 10, 10)
	s.expectPart(1, 0)
	s.pass(time.Hour)
	s.put("k", "v")
	s.expectClaim(1, 11, 10)

	s.pass(2 * time.Minute)
	expectKeys(1)
	s.expectPart(1, 0)
	s.pass(10 * time.Minute)
	expectKeys(0)
	if version := s.Snapshot()[0]; version != firstVersion {
		t.Fatalf("a snapshot without keys has version %d", version)
	}
	s.expectClaim(1, 12, 12)
	s.Close()
	expectKeys(0)
}

func TestNewKeysAreRefusedAtTheLimitAndOnAFullDisk(t *testing.T) {
	s := newSolo(t, keepAll, Options{})
	s.opts.Shared.maxKeys = 4
	for key := range byte(4) {
		s.expectClaim(key, 10, 10)
	}
	if _, err := s.claim(4, 10); protocol.CodeOf(err) != errcode.ThrottlingQuotaExceeded {
		t.Fatalf("a fifth claim got %v", err)
	}
	s.expectPart(0, 0)
	var refusal error
	if s.startPart(1, func(_ Produced, err error) { refusal = err }); protocol.CodeOf(refusal) != errcode.ThrottlingQuotaExceeded {
		t.Fatalf("a part beyond the margin got %v", refusal)
	}

	s.opts.Shared.maxKeys, s.space = 100, segment.SpaceLow
	if _, err := s.claim(4, 10); protocol.CodeOf(err) != errcode.KafkaStorageError {
		t.Fatalf("a claim on a full disk got %v", err)
	}
	s.expectClaim(0, 11, 10)
	s.expectPart(0, 0)
}

func TestALogOfClaimsAloneIsCleaned(t *testing.T) {
	for _, settings := range []Settings{
		{SegmentBytes: 1024, Delete: true, RetentionMs: 1000, RetentionBytes: -1},
		{SegmentBytes: 1024, Compact: true},
	} {
		s := newSolo(t, settings, Options{})
		s.put("k", "old")
		for key := range byte(100) {
			s.expectClaim(key, 10, 10)
		}
		s.put("k", "new")
		for key := range byte(100) {
			// From the middle on there is no record left to clean.
			if s.expectClaim(100+key, 10, 10); key == 20 {
				s.pass(time.Minute)
			}
		}
		s.pass(time.Minute)
		s.pass(time.Minute)
		if size := s.log.Size(); size > 3*1024 {
			t.Errorf("with %+v, %d bytes are left", settings, size)
		}
		s.restart()
		s.expectClaim(0, 11, 10)
		if s.put("other", "v"); settings.Compact {
			s.expectOffsets(1, 2)
		} else {
			s.expectOffsets(2)
		}
	}
}

func TestKeysReachEveryReplicaAndFailWithTheirView(t *testing.T) {
	g := newTrio(t, keepAll, Options{})
	old := g.primary()
	var held uint64
	old.Claim(g.now, IdempotencyKey{1}, Claim{Nonce: 10}, func(c Claim, _ error) { held = c.Nonce })
	old.startPart(1, func(Produced, error) {})
	g.converge()

	old.setCutOff(true)
	var lost error
	old.Claim(g.now, IdempotencyKey{2}, Claim{Nonce: 20}, func(_ Claim, err error) { lost = err })
	g.until("the claim fails", func() bool { return lost != nil })
	if held != 10 || protocol.CodeOf(lost) != protocol.NotLeaderOrFollower {
		t.Fatalf("the first claim got %d, and the one cut off %v", held, lost)
	}

	next, offset := g.primary(), int64(-1)
	var second uint64
	next.Claim(g.now, IdempotencyKey{1}, Claim{Nonce: 11}, func(c Claim, _ error) { held = c.Nonce })
	next.Claim(g.now, IdempotencyKey{2}, Claim{Nonce: 21}, func(c Claim, _ error) { second = c.Nonce })
	next.startPart(1, func(p Produced, _ error) { offset = p.BaseOffset })
	if g.converge(); held != 10 || second != 21 || offset != 0 || next.Status().EndOffset != 2 {
		t.Fatalf("the next primary gave nonces %d and %d and offset %d, and ends at %d", held, second, offset, next.Status().EndOffset)
	}
}
