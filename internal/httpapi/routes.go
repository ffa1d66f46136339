package httpapi

import (
	"bytes"
	_ "embed"
	"errors"
	"fmt"
	"runtime/debug"

	"github.com/valyala/fasthttp"
)

//go:embed openapi.yaml
var openAPI []byte

// pages holds every path but those below /topics/ and the console's. They answer GET and HEAD only.
var pages = map[string]func(*Server, *fasthttp.RequestCtx){
	"/healthz":         (*Server).healthz,
	"/readyz":          (*Server).readyz,
	"/metrics":         (*Server).metrics,
	"/metrics/cluster": (*Server).clusterMetrics,
	"/openapi.yaml":    (*Server).openAPI,
}

const topicsPath = "/topics/"

func (s *Server) route(ctx *fasthttp.RequestCtx) {
	if r := s.checkHost(ctx); r != nil {
		r.send(ctx)
		return
	}
	page, reads := pages[string(ctx.Path())], ctx.IsGet() || ctx.IsHead()
	switch {
	case bytes.HasPrefix(ctx.Path(), []byte(topicsPath)):
		s.produce(ctx)
	case page != nil && reads:
		page(s, ctx)
	case page != nil:
		ctx.Response.Header.Set(fasthttp.HeaderAllow, "GET, HEAD")
		refuse(fasthttp.StatusMethodNotAllowed, "this route takes GET and HEAD only").send(ctx)
	case reads && s.opts.Console != nil:
		s.console(ctx)
	default:
		noRoute().send(ctx)
	}
}

func (s *Server) console(ctx *fasthttp.RequestCtx) {
	if c, r := s.identify(ctx); r != nil {
		r.send(ctx)
	} else if !s.opts.Console(ctx, s.rightsOf(c)) {
		noRoute().send(ctx)
	}
}

func noRoute() *refusal {
	return refuse(fasthttp.StatusNotFound, "no such route: records go to POST /topics/NAME, and /openapi.yaml lists the rest")
}

// healthz asks nothing of the cluster: restarting a broker because its peers
// are down would only make matters worse.
func (*Server) healthz(ctx *fasthttp.RequestCtx) { ctx.SetBodyString("ok\n") }

func (s *Server) readyz(ctx *fasthttp.RequestCtx) {
	if err := s.broker.Readiness(); err != nil {
		refuse(fasthttp.StatusServiceUnavailable, "not ready: %v", err).send(ctx)
		return
	}
	ctx.SetBodyString("ready\n")
}

func (*Server) openAPI(ctx *fasthttp.RequestCtx) {
	ctx.SetContentType("application/yaml")
	ctx.Response.SetBodyRaw(openAPI)
}

func (s *Server) handle(ctx *fasthttp.RequestCtx) {
	defer s.count(ctx)
	defer s.survive(ctx)
	s.route(ctx)
}

// survive, when deferred, turns a panic into the end of one connection.
func (s *Server) survive(ctx *fasthttp.RequestCtx) {
	if p := recover(); p != nil {
		s.log.Error("HTTP handler panicked", "path", string(ctx.Path()), "panic", fmt.Sprint(p), "stack", string(debug.Stack()))
		ctx.Response.Reset()
		ctx.SetConnectionClose()
		refuse(fasthttp.StatusInternalServerError, "internal error: see the broker's log").send(ctx)
	}
}

func (s *Server) count(ctx *fasthttp.RequestCtx) { s.opts.Counts.reply(ctx.Response.StatusCode()) }

func (s *Server) badRequest(ctx *fasthttp.RequestCtx, err error) {
	defer s.count(ctx)
	if _, small := errors.AsType[*fasthttp.ErrSmallBuffer](err); small {
		refuse(fasthttp.StatusRequestHeaderFieldsTooLarge, "the request's line and headers pass %d bytes", headBytes).send(ctx)
	} else {
		unreadable(err).send(ctx)
	}
}
