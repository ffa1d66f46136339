package httpapi

import (
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/valyala/fasthttp"
)

// hostOf returns the name or address in HOST or HOST:PORT, in lower case.
func hostOf(addr string) string {
	if host, _, err := net.SplitHostPort(addr); err == nil {
		addr = host
	}
	return strings.ToLower(strings.TrimSuffix(strings.Trim(addr, "[]"), "."))
}

// isLoopback judges a name as browsers do, which resolve all below localhost themselves.
func isLoopback(addr string) bool {
	host := hostOf(addr)
	ip, _ := netip.ParseAddr(host) // the zero value is not loopback
	return ip.IsLoopback() || host == "localhost" || strings.HasSuffix(host, ".localhost")
}

// checkHost keeps out a web page whose own name has been pointed at loopback. To the
// browser it would have the broker's origin.
func (s *Server) checkHost(ctx *fasthttp.RequestCtx) *refusal {
	host := string(ctx.Host())
	if !s.loopback || host == "" || isLoopback(host) || slices.ContainsFunc(s.opts.Hosts, func(h string) bool { return hostOf(h) == hostOf(host) }) {
		return nil
	}
	return refuse(fasthttp.StatusForbidden, "this listener is on loopback, and does not answer to the name %.80q: use localhost, or add the name to --http-hosts", host)
}

// checkOrigin refuses what a browser sends on behalf of another site. A form or a plain
// fetch can post without asking first, and needs no reply to do harm.
func checkOrigin(ctx *fasthttp.RequestCtx) *refusal {
	h := &ctx.Request.Header
	site, origin := string(h.Peek("Sec-Fetch-Site")), string(h.Peek(fasthttp.HeaderOrigin))
	_, from, _ := strings.Cut(origin, "://")
	if site == "same-origin" || site == "none" || site == "" && (origin == "" || strings.EqualFold(from, string(ctx.Host()))) {
		return nil
	}
	return refuse(fasthttp.StatusForbidden, "a web page on another origin may not produce")
}
