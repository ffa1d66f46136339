package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"

	"github.com/twmb/franz-go/pkg/kerr"

	"github.com/viewlog/viewlog/internal/kafkadial"
)

// brokerError turns a reply's status into an error, preferring the broker's own words.
func brokerError(code int16, message *string) error {
	known := kerr.TypedErrorForCode(code)
	switch {
	case known == nil:
		return nil
	case message == nil || *message == "":
		return known
	}
	return wordedError{known, *message}
}

// replyError is brokerError, marked as passing if a retry can help.
func replyError(code int16, message *string) error {
	err := brokerError(code, message)
	if kerr.IsRetriable(kerr.ErrorForCode(code)) || code == kerr.ConcurrentTransactions.Code {
		return passingError{err}
	}
	return err
}

// A wordedError is an error code in the broker's own words.
type wordedError struct {
	code    *kerr.Error
	message string
}

func (e wordedError) Error() string { return fmt.Sprintf("%s (%s)", e.message, e.code.Message) }

// Is matches only a denial: callers tell other codes by the reply that they came in.
func (e wordedError) Is(target error) bool { return target == error(e.code) && isDenial(target) }

var denials = []error{kerr.TopicAuthorizationFailed, kerr.GroupAuthorizationFailed, kerr.ClusterAuthorizationFailed, kerr.TransactionalIDAuthorizationFailed}

// isDenial reports whether the ACLs are the cause, so that waiting will not help.
func isDenial(err error) bool {
	return slices.ContainsFunc(denials, func(denial error) bool { return errors.Is(err, denial) })
}

// isFinal reports an error that only other settings or other rights will mend.
func isFinal(err error) bool { return kafkadial.IsRefusal(err) || isDenial(err) }

// plainNetError drops the layers that only repeat the address.
func plainNetError(err error) error {
	var system *os.SyscallError
	var lookup *net.DNSError
	var refused *kafkadial.RefusedError
	switch {
	case errors.As(err, &refused):
		return refused
	case errors.Is(err, kafkadial.ErrHungUp):
		return kafkadial.ErrHungUp
	case errors.As(err, &lookup):
		return errors.New(lookup.Err)
	case errors.Is(err, context.DeadlineExceeded), errors.Is(err, os.ErrDeadlineExceeded):
		return errors.New("no answer in time")
	case errors.As(err, &system):
		return system.Err
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return errors.New("the connection was closed")
	}
	return err
}

// only returns the answer to a request about one thing.
func only[T any](answers []T) (answer T, err error) {
	if len(answers) != 1 {
		return answer, fmt.Errorf("asked about one thing, the broker gives %s", count(len(answers), "answer"))
	}
	return answers[0], nil
}
