package kafkaapi

import (
	"reflect"

	"github.com/twmb/franz-go/pkg/kmsg"
)

const (
	// maxListings is how many replies may be in the making whose size is known only then.
	maxListings = 16
	// A reply below minReserved bytes does not wait for memory.
	minReserved = 4 << 10
)

// reserve waits for the memory to build a large reply, and holds it until that
// reply is sent. A handler calls it once at most.
func (c *conn) reserve(bytes int) error {
	defer c.endListing()
	l, err := c.memory.Replies.Take(c.alive, bytes)
	if err == nil {
		c.out.hold(l)
	}
	return err
}

// beginListing waits for a turn to build what grows with the cluster rather than with
// the request. The turn ends once the reply has its memory.
func (c *conn) beginListing() error {
	select {
	case c.listings <- struct{}{}:
		c.listing = true
		return nil
	case <-c.alive.Done():
		return c.alive.Err()
	}
}

func (c *conn) endListing() {
	if c.listing {
		c.listing = false
		<-c.listings
	}
}

// reserveFor waits for the memory to encode a reply whose handler has reserved none.
// Until then, its strings and bytes are shared with the state that it describes.
func (c *conn) reserveFor(reply kmsg.Response) error {
	if _, counted := reply.(fetchReply); counted || len(c.out.leases) > 0 {
		return nil
	}
	if size := weigh(reflect.ValueOf(reply)); size >= minReserved {
		return c.reserve(size)
	}
	return nil
}

// weigh returns about the bytes that a value refers to.
func weigh(v reflect.Value) (bytes int) {
	switch v.Kind() {
	case reflect.String:
		return v.Len()
	case reflect.Pointer:
		return weigh(v.Elem())
	case reflect.Struct:
		for i := range v.NumField() {
			bytes += weigh(v.Field(i))
		}
	case reflect.Slice:
		element := v.Type().Elem()
		bytes = v.Len() * int(element.Size())
		for i := 0; i < v.Len() && (element.Kind() == reflect.Struct || element.Kind() == reflect.String); i++ {
			bytes += weigh(v.Index(i))
		}
	default:
	}
	return bytes
}
