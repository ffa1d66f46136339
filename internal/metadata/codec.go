package metadata

import (
	"fmt"

	"github.com/viewlog/viewlog/internal/wire"
	"github.com/viewlog/viewlog/protocol"
)

// Tags travel between brokers and are never renumbered.
const (
	tagSync = iota + 1
	tagRegisterBroker
	tagAllocateProducerIDs
	tagCreateTopic
	tagDeleteTopic
	tagCreatePartitions
	tagAlterConfigs
	tagReassign
	tagSettle
	tagCancelReassign
	tagAlterBrokerConfigs
)

const (
	tagSetDuty = iota + 20
	tagUnregisterBroker
	tagReplan
	tagDeleteForgotten
)

const (
	tagAlterUser = iota + 40
	tagAlterACLs
	tagAlterQuota
)

// WriteCommand encodes a command for its way to the primary.
func WriteCommand(w *wire.Writer, c Command) { c.write(w) }

// ReadCommand decodes a command. If r fails, the command is not nil but means nothing.
func ReadCommand(r *wire.Reader) Command {
	switch tag := r.Byte(); tag {
	case tagSync:
		return Sync{}
	case tagRegisterBroker:
		return RegisterBroker{Broker: readBroker(r)}
	case tagAllocateProducerIDs:
		return AllocateProducerIDs{Count: r.Int()}
	case tagCreateTopic:
		return CreateTopic{
			ID: r.ID(), Name: r.Text(), Partitions: r.Int32(), ReplicationFactor: readInt16(r),
			Assignment: readAssignment(r), Configs: readConfigs(r), ValidateOnly: r.Bool(), Internal: r.Bool(),
		}
	case tagDeleteTopic:
		return DeleteTopic{ID: r.ID()}
	case tagCreatePartitions:
		return CreatePartitions{Token: r.Fixed(), Topic: r.ID(), Count: r.Int32(), Assignment: readAssignment(r), ValidateOnly: r.Bool()}
	case tagAlterConfigs:
		return AlterConfigs{Topic: r.ID(), Replace: r.Bool(), Changes: wire.ReadList(r, readChange), ValidateOnly: r.Bool()}
	case tagReassign:
		return Reassign{Topic: r.ID(), Partition: r.Int32(), Replicas: readIDs(r)}
	case tagAlterBrokerConfigs:
		return readAlterBrokerConfigs(r)
	case tagCancelReassign:
		return readCancelReassign(r)
	case tagSettle:
		return Settle{Topic: r.ID(), Partition: r.Int32(), Version: r.Uint()}
	case tagAlterUser:
		return readAlterUser(r)
	case tagAlterACLs:
		return readAlterACLs(r)
	case tagAlterQuota:
		return readAlterQuota(r)
	case tagSetDuty:
		return SetDuty{Broker: r.Int32(), Duty: Duty(r.Byte())}
	case tagUnregisterBroker:
		return UnregisterBroker{Broker: r.Int32()}
	case tagReplan:
		return Replan{Topic: r.ID(), Partition: r.Int32(), Broker: r.Int32(), Plan: r.Uint()}
	case tagDeleteForgotten:
		return DeleteForgotten{ID: r.ID()}
	default:
		r.Fail(fmt.Errorf("unknown metadata command %d", tag))
		return Sync{}
	}
}

func (Sync) write(w *wire.Writer) { w.Byte(tagSync) }

func (c RegisterBroker) write(w *wire.Writer) {
	w.Byte(tagRegisterBroker)
	writeBroker(w, c.Broker)
}

func (c AllocateProducerIDs) write(w *wire.Writer) {
	w.Byte(tagAllocateProducerIDs)
	w.Int(c.Count)
}

func (c CreateTopic) write(w *wire.Writer) {
	w.Byte(tagCreateTopic)
	w.ID(c.ID)
	w.Text(c.Name)
	w.Int32(c.Partitions)
	w.Int(int64(c.ReplicationFactor))
	writeAssignment(w, c.Assignment)
	writeConfigs(w, c.Configs)
	w.Bool(c.ValidateOnly)
	w.Bool(c.Internal)
}

func (c DeleteTopic) write(w *wire.Writer) {
	w.Byte(tagDeleteTopic)
	w.ID(c.ID)
}

func (c CreatePartitions) write(w *wire.Writer) {
	w.Byte(tagCreatePartitions)
	w.Fixed(c.Token)
	w.ID(c.Topic)
	w.Int32(c.Count)
	writeAssignment(w, c.Assignment)
	w.Bool(c.ValidateOnly)
}

func (c AlterConfigs) write(w *wire.Writer) {
	w.Byte(tagAlterConfigs)
	w.ID(c.Topic)
	w.Bool(c.Replace)
	wire.WriteList(w, c.Changes, writeChange)
	w.Bool(c.ValidateOnly)
}

func writeChange(w *wire.Writer, c ConfigChange) {
	w.Text(c.Name)
	w.Text(c.Value)
	w.Byte(byte(c.Op))
}

func readChange(r *wire.Reader) ConfigChange {
	return ConfigChange{Name: r.Text(), Value: r.Text(), Op: ConfigOp(r.Byte())}
}

func (c Reassign) write(w *wire.Writer) {
	w.Byte(tagReassign)
	w.ID(c.Topic)
	w.Int32(c.Partition)
	writeIDs(w, c.Replicas)
}

func (c Settle) write(w *wire.Writer) {
	w.Byte(tagSettle)
	w.ID(c.Topic)
	w.Int32(c.Partition)
	w.Uint(c.Version)
}

// writeAssignment keeps nil apart from empty, as CreatePartitions does.
func writeAssignment(w *wire.Writer, assignment [][]int32) {
	w.Bool(assignment != nil)
	if assignment != nil {
		wire.WriteList(w, assignment, writeIDs)
	}
}

func readAssignment(r *wire.Reader) [][]int32 {
	if !r.Bool() {
		return nil
	}
	return append([][]int32{}, wire.ReadList(r, readIDs)...)
}

// WriteResult encodes a result for its way back.
func WriteResult(w *wire.Writer, res Result) {
	w.Bool(res.Err != nil)
	if res.Err != nil {
		w.Int(int64(res.Err.Code))
		w.Text(res.Err.Message)
	}
	w.ID(res.Topic)
	w.Int32(res.Partitions)
	w.Int(int64(res.ReplicationFactor))
	w.Int(res.FirstProducerID)
}

// ReadResult decodes a result.
func ReadResult(r *wire.Reader) Result {
	var err *protocol.Error
	if r.Bool() {
		err = &protocol.Error{Code: protocol.ErrorCode(readInt16(r)), Message: r.Text()}
	}
	return Result{Err: err, Topic: r.ID(), Partitions: r.Int32(), ReplicationFactor: readInt16(r), FirstProducerID: r.Int()}
}

func readInt16(r *wire.Reader) int16 {
	v := r.Int()
	if v != int64(int16(v)) {
		r.Fail(wire.ErrMalformed)
	}
	return int16(v)
}

func (c CancelReassign) write(w *wire.Writer) {
	w.Byte(tagCancelReassign)
	w.ID(c.Topic)
	w.Int32(c.Partition)
	writeIDs(w, c.Origin)
}

func readCancelReassign(r *wire.Reader) CancelReassign {
	return CancelReassign{Topic: r.ID(), Partition: r.Int32(), Origin: readIDs(r)}
}
