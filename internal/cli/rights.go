package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/twmb/franz-go/pkg/kerr"
)

var denials = []error{kerr.TopicAuthorizationFailed, kerr.GroupAuthorizationFailed, kerr.ClusterAuthorizationFailed, kerr.TransactionalIDAuthorizationFailed}

// isDenial reports whether the ACLs are the cause, so that waiting will not help.
func isDenial(err error) bool {
	return slices.ContainsFunc(denials, func(denial error) bool { return errors.Is(err, denial) })
}

// A wordedError is an error code in the broker's own words.
type wordedError struct {
	code    *kerr.Error
	message string
}

func (e wordedError) Error() string { return fmt.Sprintf("%s (%s)", e.message, e.code.Message) }

// Is matches only a denial: callers tell other codes by the reply that they came in.
func (e wordedError) Is(target error) bool { return target == error(e.code) && isDenial(target) }

// requireOverview fails for a user from whom topics are hidden. A verdict on the whole
// cluster that left those out could have a broker stopped which they cannot spare.
func (c *cluster) requireOverview(ctx context.Context) error {
	if c.hasOverview.Load() {
		return nil
	}
	// No topic can have this name, and only an ACL for all topics matches it.
	l, err := c.layout(ctx, []string{"*"}, false)
	if err != nil {
		return err
	}
	if l.topics[0].code == kerr.TopicAuthorizationFailed.Code {
		return wordedError{kerr.TopicAuthorizationFailed, "this command needs the right to describe every topic, by an ACL for topic *"}
	}
	c.hasOverview.Store(true)
	return nil
}
