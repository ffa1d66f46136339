package httpapi

import (
	"bytes"
	_ "embed"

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
