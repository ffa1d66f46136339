package kafkaapi

import (
	"errors"
	"reflect"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/protocol"
)

func codeOf(err error) int16 { return int16(protocol.CodeOf(err)) }

func statusOf(err error) (code int16, message *string) {
	if err == nil {
		return 0, nil
	}
	if e, ok := errors.AsType[*protocol.Error](err); ok {
		return int16(e.Code), &e.Message
	}
	return codeOf(err), new(err.Error())
}

// refuseWhole returns a reply that has nothing but an error, in the fields that
// most of them have for one.
func refuseWhole(req kmsg.Request, err *protocol.Error) kmsg.Response {
	resp := req.ResponseKind()
	fields := reflect.ValueOf(resp).Elem()
	fields.FieldByName("ErrorCode").SetInt(int64(err.Code))
	if message := fields.FieldByName("ErrorMessage"); message.IsValid() {
		message.Set(reflect.ValueOf(&err.Message))
	}
	return resp
}
