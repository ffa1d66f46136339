// Package kafkaapi serves Kafka's protocol on behalf of one broker.
//
// Each API has a file, and dispatch.go has the table of them all. A connection
// has two goroutines. The reader takes frames off the socket and starts each
// Produce at once, so that many can wait for their commit together. The writer
// goes through the requests in order: it waits for a Produce, serves any other
// request itself, and sends the replies. Any other request is thus a barrier,
// which sees all before it and is seen by all after it, as in Kafka. The reader
// takes no frame from behind a barrier until that is served.
//
// The table also has the permission that each API needs. A request's guard applies it
// before the handler runs, and wherever that looks up a topic or asks a coordinator.
//
// Work per byte (checking, reading, encoding) happens on these goroutines. The
// node's loop is asked only for bookkeeping, once per step of a request. A panic on a
// connection's goroutines ends that connection. One on the loop ends the broker, even in
// a handler's closure: the node may be half way through a change.
package kafkaapi
