package metadata

import (
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

func unknownTopic(id TopicID) ([]protocol.Record, Result) {
	return refuse(errcode.UnknownTopicOrPartition, "no topic has id %x", id)
}

func refuse(code protocol.ErrorCode, format string, args ...any) ([]protocol.Record, Result) {
	return nil, Result{Err: protocol.Errorf(code, format, args...)}
}

func unknownBroker(id int32) ([]protocol.Record, Result) {
	return refuse(errcode.BrokerIDNotRegistered, "broker %d is not registered", id)
}

func unknownPartition(id TopicID, index int32) ([]protocol.Record, Result) {
	return refuse(errcode.UnknownTopicOrPartition, "topic id %x has no partition %d", id, index)
}

func invalid(format string, args ...any) *protocol.Error {
	return protocol.Errorf(errcode.InvalidRequest, format, args...)
}
