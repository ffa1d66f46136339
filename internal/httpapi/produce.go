package httpapi

import (
	"bytes"
	"errors"

	"github.com/valyala/fasthttp"

	"github.com/viewlog/viewlog/internal/ingest"
)

// expect spares a client that asks first from sending a body in vain.
func (s *Server) expect(ctx *fasthttp.RequestCtx) (status int) {
	defer func() {
		if status != fasthttp.StatusContinue {
			s.count(ctx)
			status = ctx.Response.StatusCode()
		}
	}()
	defer s.survive(ctx)
	r := s.checkHost(ctx)
	if r == nil && bytes.HasPrefix(ctx.Path(), []byte(topicsPath)) {
		_, r = s.readOrder(ctx)
	}
	if r == nil {
		return fasthttp.StatusContinue
	}
	r.send(ctx)
	return r.status
}

func (s *Server) produce(ctx *fasthttp.RequestCtx) {
	o, r := s.readOrder(ctx)
	if r != nil {
		r.send(ctx)
		return
	}
	b := s.newBody()
	defer b.release()
	if r = s.readBody(ctx, b, o.encoding); r == nil {
		s.opts.Access.ChargeProduce(o.principal, quotaClientID, len(b.data))
		b.Once = o.once(b.data)
		r = b.parse(&o)
	}
	if r == nil && !s.writes.enter() {
		ctx.SetConnectionClose()
		r = refuse(fasthttp.StatusServiceUnavailable, "this broker is shutting down: try another").withCode(codeRetriable)
	}
	if r != nil {
		r.send(ctx)
		return
	}
	defer s.writes.leave()

	err := s.broker.Write(o.topic, &b.Request)
	if err != nil {
		r = refusalFor(err)
	}
	if bad, ok := errors.AsType[*ingest.RecordError](err); ok {
		r = refusalFor(bad.Err)
		r.message = b.name(bad.Index, o.format) + ": " + r.message
	}
	if _, begun := errors.AsType[*ingest.IncompleteError](err); r != nil && !begun {
		r.send(ctx)
		return
	}
	s.opts.Counts.records.Add(uint64(b.reply(ctx, &o, r)))
}
