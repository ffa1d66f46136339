package consumergroup_test

import (
	"fmt"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/consumergroup"
	"github.com/viewlog/viewlog/protocol"
)

// A State takes the records of __consumer_offsets, and refuses any other.
func ExampleState_Apply() {
	key := kmsg.OffsetCommitKey{Version: 1, Group: "billing", Topic: "orders"}
	value := kmsg.OffsetCommitValue{Version: 3, Offset: 42}
	state := consumergroup.NewState()
	fmt.Println(state.Apply(protocol.Record{Key: key.AppendTo(nil), Value: value.AppendTo(nil)}))
	fmt.Println(state.Apply(protocol.Record{Offset: 1, Key: []byte{0, 99, 0, 0}}))
	// Output:
	// <nil>
	// group record of type 99 at offset 1: the type is unknown
}
