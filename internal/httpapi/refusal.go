package httpapi

import (
	"errors"
	"fmt"
	"net"
	"strconv"
	"time"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/valyala/fasthttp"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/ingest"
	"github.com/viewlog/viewlog/protocol"
)

// These error codes are Kafka REST Proxy's. Where it has none, the code is the status.
const (
	codeUnauthenticated = 40101
	codeUnauthorized    = 40301
	codeNoTopic         = 40401
	codeNoPartition     = 40402
	codeBroker          = 50002
	codeRetriable       = 50003
)

// maxMessageBytes leaves room for the rest of a short reply.
const maxMessageBytes = 400

// A refusal is a reply other than success, in the format of Kafka's REST Proxy.
type refusal struct {
	status, code int
	message      string
	retryAfter   time.Duration // of a status that has one
}

func refuse(status int, format string, args ...any) *refusal {
	return &refusal{status: status, code: status, message: fmt.Sprintf(format, args...)}
}

func (r *refusal) Error() string { return r.message }

func (r *refusal) withCode(code int) *refusal {
	r.code = code
	return r
}

// refusalFor returns the reply to an error of an ingest.Writer.
func refusalFor(err error) *refusal {
	message := err.Error()
	if e, ok := errors.AsType[*protocol.Error](err); ok {
		message = e.Message
	}
	answer := func(status int) *refusal { return refuse(status, "%s", message) }
	switch code := protocol.CodeOf(err); {
	case errors.Is(err, ingest.ErrNoTopic):
		return answer(fasthttp.StatusNotFound).withCode(codeNoTopic)
	case errors.Is(err, ingest.ErrNoPartition):
		return answer(fasthttp.StatusNotFound).withCode(codeNoPartition)
	case errors.Is(err, ingest.ErrKeyReused), code == protocol.InvalidRecord:
		return answer(fasthttp.StatusUnprocessableEntity)
	case code == errcode.InvalidTopic:
		return answer(fasthttp.StatusForbidden)
	case code == protocol.MessageTooLarge:
		return answer(fasthttp.StatusRequestEntityTooLarge)
	case code == errcode.ThrottlingQuotaExceeded:
		return answer(fasthttp.StatusTooManyRequests)
	case code == protocol.UnknownServerError:
		return answer(fasthttp.StatusInternalServerError).withCode(codeBroker)
	}
	return answer(fasthttp.StatusServiceUnavailable).withCode(codeRetriable)
}

func (r *refusal) send(ctx *fasthttp.RequestCtx) { ctx.SetBody(append(r.begin(ctx, nil), "}\n"...)) }

// begin sets the reply's head, and appends its body up to the closing brace.
func (r *refusal) begin(ctx *fasthttp.RequestCtx, body []byte) []byte {
	ctx.SetStatusCode(r.status)
	ctx.SetContentType("application/json")
	ctx.Response.Header.Set(fasthttp.HeaderXContentTypeOptions, "nosniff")
	if r.status == fasthttp.StatusTooManyRequests || r.status == fasthttp.StatusServiceUnavailable {
		ctx.Response.Header.Set(fasthttp.HeaderRetryAfter, strconv.Itoa(1+int(r.retryAfter/time.Second)))
	}
	body = strconv.AppendInt(append(body, `{"error_code":`...), int64(r.code), 10)
	// The only error is for bytes that are not UTF-8, which it replaces.
	body, _ = jsontext.AppendQuote(append(body, `,"message":`...), r.message[:min(len(r.message), maxMessageBytes)])
	return body
}

func unreadable(err error) *refusal {
	if netErr, ok := errors.AsType[net.Error](err); ok && netErr.Timeout() {
		return refuse(fasthttp.StatusRequestTimeout, "the request took too long to arrive")
	}
	return refuse(fasthttp.StatusBadRequest, "the HTTP request is malformed or cut short")
}

func asRefusal(err error, otherwise func(error) *refusal) *refusal {
	if r, ok := errors.AsType[*refusal](err); ok {
		return r
	}
	return otherwise(err)
}
