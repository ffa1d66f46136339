package httpapi

import (
	"github.com/klauspost/compress/gzip"
	"github.com/valyala/fasthttp"
)

func (s *Server) metrics(ctx *fasthttp.RequestCtx) { serveMetrics(ctx, s.broker.Metrics) }

func (s *Server) clusterMetrics(ctx *fasthttp.RequestCtx) {
	if c, r := s.identify(ctx); r != nil {
		r.send(ctx)
	} else {
		serveMetrics(ctx, func() ([]byte, error) { return s.broker.ClusterMetricsFor(s.rightsOf(c)) })
	}
}

func serveMetrics(ctx *fasthttp.RequestCtx, collect func() ([]byte, error)) {
	page, err := collect()
	if err != nil {
		refuse(fasthttp.StatusServiceUnavailable, "%v", err).send(ctx)
		return
	}
	ctx.SetContentType("text/plain; version=0.0.4; charset=utf-8")
	ctx.Response.Header.Set(fasthttp.HeaderXContentTypeOptions, "nosniff")
	ctx.Response.Header.Set(fasthttp.HeaderVary, fasthttp.HeaderAcceptEncoding)
	if !ctx.Request.Header.HasAcceptEncoding("gzip") {
		ctx.Response.SetBodyRaw(page)
		return
	}
	// fasthttp's own compression starts goroutines that never end. Neither the
	// level nor a write to the reply's buffer can fail.
	ctx.Response.Header.SetContentEncoding("gzip")
	w, _ := gzip.NewWriterLevel(ctx, gzip.BestSpeed)
	_, _ = w.Write(page)
	_ = w.Close()
}
