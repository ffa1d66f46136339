package kafkaapi

import (
	"errors"
	"time"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/segment"
)

const (
	// repairPatience bounds a request's wait for damaged blocks to come from a peer.
	repairPatience = 5 * time.Second
	// briefRepairPatience takes its place when a fetch has records of other
	// partitions to deliver, which damage that cannot be repaired must not starve.
	briefRepairPatience = 250 * time.Millisecond
	// maxRereads bounds the rounds of one request, each of which passes one obstacle per partition.
	maxRereads = 16
)

// A failedRead is a read that met damage, or lost its file to retention or compaction.
type failedRead struct {
	index int // among the request's partitions
	id    node.PartitionID
	err   error
}

func isDamage(err error) bool {
	_, ok := errors.AsType[*segment.DamageError](err)
	return ok
}

func mayPass(err error) bool { return isDamage(err) || errors.Is(err, segment.ErrDeleted) }

// reread has the damage behind failed reads repaired, and calls again with
// those that are worth another try, until it returns no more failures or time
// is up. The caller keeps the error of a read that is given up.
func (c *conn) reread(failed []failedRead, patience time.Duration, again func([]failedRead) ([]failedRead, error)) error {
	deadline := time.Now().Add(patience)
	for round := 0; len(failed) > 0 && round < maxRereads; round++ {
		left := time.Until(deadline)
		if left <= 0 {
			break
		}
		hopeless := make([]bool, len(failed))
		err := c.visit(func(v *visit) {
			for i, f := range failed {
				if isDamage(f.err) {
					v.expect()
					v.Repair(f.id, f.err, left, func(err error) {
						hopeless[i] = err != nil
						v.done()
					})
				}
			}
		})
		if err != nil {
			return err
		}
		var hopeful []failedRead
		for i, f := range failed {
			if !hopeless[i] {
				hopeful = append(hopeful, f)
			}
		}
		if failed, err = again(hopeful); err != nil {
			return err
		}
	}
	return nil
}

// logReadFailure tells the operator what the client gets only a code for.
func (s *Server) logReadFailure(id node.PartitionID, err error) {
	if protocol.CodeOf(err) == errcode.KafkaStorageError && s.mayWarn() {
		s.log.Error("cannot read a partition", "topic_id", metadata.FormatID(id.Topic), "partition", id.Partition, "error", err)
	}
}
