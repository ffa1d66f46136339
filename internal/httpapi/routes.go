package httpapi

import (
	"encoding/json"

	"github.com/valyala/fasthttp"
)

// routes holds every path. All of them answer GET and HEAD only.
var routes = map[string]func(*Server, *fasthttp.RequestCtx){
	"/healthz":         (*Server).healthz,
	"/readyz":          (*Server).readyz,
	"/metrics":         (*Server).metrics,
	"/metrics/cluster": (*Server).clusterMetrics,
}

func (s *Server) route(ctx *fasthttp.RequestCtx) {
	handler, ok := routes[string(ctx.Path())]
	switch {
	case !ok:
		fail(ctx, fasthttp.StatusNotFound, "no such route: try /healthz, /readyz, /metrics or /metrics/cluster")
	case !ctx.IsGet() && !ctx.IsHead():
		ctx.Response.Header.Set(fasthttp.HeaderAllow, "GET, HEAD")
		fail(ctx, fasthttp.StatusMethodNotAllowed, "this route takes GET and HEAD only")
	default:
		handler(s, ctx)
	}
}

// healthz asks nothing of the cluster: restarting a broker because its peers
// are down would only make matters worse.
func (*Server) healthz(ctx *fasthttp.RequestCtx) { ctx.SetBodyString("ok\n") }

func (s *Server) readyz(ctx *fasthttp.RequestCtx) {
	if err := s.broker.Readiness(); err != nil {
		fail(ctx, fasthttp.StatusServiceUnavailable, "not ready: "+err.Error())
		return
	}
	ctx.SetBodyString("ready\n")
}

// fail answers in the error format of Kafka's REST Proxy.
func fail(ctx *fasthttp.RequestCtx, status int, message string) {
	ctx.SetStatusCode(status)
	ctx.SetContentType("application/json")
	// Writing to the reply's buffer cannot fail.
	_ = json.NewEncoder(ctx).Encode(struct {
		Code    int    `json:"error_code"`
		Message string `json:"message"`
	}{status, message})
}
