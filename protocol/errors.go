package protocol

import (
	"errors"
	"fmt"

	"github.com/twmb/franz-go/pkg/kerr"
)

// ErrorCode is one of Kafka's error codes. Package kerr of franz-go lists them all.
type ErrorCode int16

// The codes that this package returns, and the two that say that a request has come to
// the wrong broker.
const (
	UnknownServerError         ErrorCode = -1
	None                       ErrorCode = 0
	CorruptMessage             ErrorCode = 2
	NotLeaderOrFollower        ErrorCode = 6
	MessageTooLarge            ErrorCode = 10
	NotCoordinator             ErrorCode = 16
	InvalidTimestamp           ErrorCode = 32
	UnsupportedCompressionType ErrorCode = 76
	InvalidRecord              ErrorCode = 87
)

// String returns Kafka's name for the code.
func (c ErrorCode) String() string {
	switch known := kerr.TypedErrorForCode(int16(c)); {
	case c == None:
		return "NONE"
	case c == NotLeaderOrFollower:
		return "NOT_LEADER_OR_FOLLOWER" // kerr has its former name
	case known.Code == int16(c):
		return known.Message
	}
	return fmt.Sprintf("ERROR_%d", int16(c))
}

// Error is a failure that a client is told about: a code for its program and a
// message for its operator.
type Error struct {
	Code    ErrorCode
	Message string
}

// Error returns the code's name and the message.
func (e *Error) Error() string {
	if e.Message == "" {
		return e.Code.String()
	}
	return e.Code.String() + ": " + e.Message
}

// Errorf returns an Error with a formatted message.
func Errorf(code ErrorCode, format string, args ...any) *Error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

// CodeOf returns the code that reports err to a client: None for nil, and
// UnknownServerError for an error that does not wrap an *Error.
func CodeOf(err error) ErrorCode {
	if err == nil {
		return None
	}
	e, ok := errors.AsType[*Error](err)
	switch {
	case !ok:
		return UnknownServerError
	case e == nil:
		return None
	}
	return e.Code
}
