package kafkaapi

import (
	"time"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/protocol"
)

// maxOrders bounds how long one request can keep the loop from its heartbeats.
const maxOrders = 10_000

// An order is a command for the metadata partition and its outcome. One that is
// refused beforehand has an error and no command.
type order struct {
	command metadata.Command
	metadata.Result
}

func (o *order) refuse(code protocol.ErrorCode, format string, args ...any) {
	o.command, o.Err = nil, protocol.Errorf(code, format, args...)
}

// status returns the outcome as a reply's fields.
func (o *order) status() (code int16, message *string) {
	if o.Err == nil {
		return 0, nil
	}
	return statusOf(o.Err)
}

// submit carries out orders. With awaitPrimaries, each that succeeds also waits
// until its topic can be written to; that wait's failure is not the order's.
func (c *conn) submit(orders []order, timeout time.Duration, awaitPrimaries bool) error {
	for i := maxOrders; i < len(orders); i++ {
		orders[i].refuse(errcode.PolicyViolation, "one request can make %d changes at most", maxOrders)
	}
	// The client gives up at its timeout, so the answer has to leave before that.
	patience := time.Now().Add(timeout - timeout/5)
	return c.visit(func(v *visit) {
		for i := range orders {
			o := &orders[i]
			if o.command == nil {
				continue
			}
			v.expect()
			v.Submit(o.command, timeout, func(result metadata.Result) {
				o.Result = result
				if left := time.Until(patience); awaitPrimaries && o.Err == nil && left > 0 {
					v.AwaitPrimaries(o.Topic, left, func(error) { v.done() })
					return
				}
				v.done()
			})
		}
	})
}

// committedImage returns metadata that has all that was committed before the call, or
// else the failure to tell the client.
func (c *conn) committedImage() (*metadata.Image, *protocol.Error, error) {
	sync := []order{{command: metadata.Sync{}}}
	if err := c.submit(sync, alterTimeout, false); err != nil {
		return nil, nil, err
	}
	return c.image(), sync[0].Err, nil
}
