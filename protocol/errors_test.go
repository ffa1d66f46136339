package protocol

import (
	"errors"
	"fmt"
	"testing"
)

func TestCodesHaveKafkasNames(t *testing.T) {
	for code, want := range map[ErrorCode]string{
		UnknownServerError: "UNKNOWN_SERVER_ERROR", None: "NONE", CorruptMessage: "CORRUPT_MESSAGE",
		NotLeaderOrFollower: "NOT_LEADER_OR_FOLLOWER", MessageTooLarge: "MESSAGE_TOO_LARGE", NotCoordinator: "NOT_COORDINATOR",
		InvalidTimestamp: "INVALID_TIMESTAMP", UnsupportedCompressionType: "UNSUPPORTED_COMPRESSION_TYPE", InvalidRecord: "INVALID_RECORD",
		30000: "ERROR_30000", -2: "ERROR_-2",
	} {
		if got := code.String(); got != want {
			t.Errorf("code %d is %s, want %s", code, got, want)
		}
	}
}

func TestCodeOf(t *testing.T) {
	for want, err := range map[ErrorCode]error{
		None:               nil,
		InvalidRecord:      fmt.Errorf("wrapped: %w", Errorf(InvalidRecord, "x")),
		UnknownServerError: errors.New("plain"),
	} {
		if got := CodeOf(err); got != want {
			t.Errorf("CodeOf(%v) = %v, want %v", err, got, want)
		}
	}
}
