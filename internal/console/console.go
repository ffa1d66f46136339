// Package console serves a read-only view of the cluster to a browser: the files in web,
// and the JSON that they ask for. Nothing runs while nobody looks.
package console

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/valyala/fasthttp"

	"github.com/viewlog/viewlog/internal/auth"
	"github.com/viewlog/viewlog/internal/kafkaapi"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/survey"
)

const (
	filesPath = "/console/"
	apiPath   = filesPath + "api/"

	// requestsAtOnce bounds the console's work and memory. Another waits queueTimeout for its turn.
	requestsAtOnce = 8
	queueTimeout   = 2 * time.Second
	requestTimeout = 8 * time.Second

	// policy lets the page load its own files and nothing else, and makes every way of
	// turning a string into markup or script throw.
	policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
		"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"
)

// Console is one broker's console.
type Console struct {
	cluster *survey.Surveyor
	traffic func() kafkaapi.Traffic

	// turns, reading and inflating have a slot for each request, each reader of records, and
	// each batch that is decompressed.
	turns, reading, inflating slots

	outlines     shared[outline]
	figures      shared[figures]
	transactions shared[openTransactions]
	quorums      quorumCache
}

// New returns the console of the broker that has this surveyor and this traffic.
func New(cluster *survey.Surveyor, traffic func() kafkaapi.Traffic) *Console {
	return &Console{cluster: cluster, traffic: traffic, turns: make(slots, requestsAtOnce), reading: make(slots, readersAtOnce), inflating: make(slots, 1)}
}

// A request is one question of the page.
type request struct {
	*Console
	ctx  context.Context
	args *fasthttp.Args
	may  auth.Rights
	// now has only the topics that the client may describe.
	now *outline
}

var routes = map[string]func(*request) ([]byte, error){
	"health":       route(func(*request) (struct{}, error) { return struct{}{}, nil }),
	"overview":     route((*request).overview),
	"topics":       route((*request).topics),
	"topic":        route((*request).topic),
	"records":      route((*request).records),
	"record":       route((*request).record),
	"groups":       route((*request).groups),
	"group":        route((*request).group),
	"transactions": route((*request).openTransactions),
}

// route puts an answer beside the cluster's health, which every page shows.
func route[T any](answer func(*request) (T, error)) func(*request) ([]byte, error) {
	return func(r *request) ([]byte, error) {
		data, err := answer(r)
		if err != nil {
			return nil, err
		}
		return json.Marshal(struct {
			Health *health `json:"health"`
			Data   T       `json:"data"`
		}{r.health(), data})
	}
}

// Serve answers a GET or HEAD with what the client may see, and reports whether the path is the console's.
func (c *Console) Serve(ctx *fasthttp.RequestCtx, may auth.Rights) bool {
	path := string(ctx.Path())
	name, isAPI := strings.CutPrefix(path, apiPath)
	switch f := files()[path]; {
	case f != nil:
		f.serve(ctx)
	case isAPI && routes[name] != nil:
		c.serveAPI(ctx, routes[name], may)
	case path == filesPath:
		redirect(ctx, "../")
	case path+"/" == filesPath:
		redirect(ctx, "./")
	default:
		return false
	}
	h := &ctx.Response.Header
	h.Set(fasthttp.HeaderContentSecurityPolicy, policy)
	h.Set(fasthttp.HeaderXContentTypeOptions, "nosniff")
	h.Set(fasthttp.HeaderReferrerPolicy, "no-referrer")
	h.Set(fasthttp.HeaderCrossOriginResourcePolicy, "same-origin")
	return true
}

// redirect keeps the address relative, for a proxy's prefix. fasthttp's own would not.
func redirect(ctx *fasthttp.RequestCtx, to string) {
	ctx.SetStatusCode(fasthttp.StatusFound)
	ctx.Response.Header.Set(fasthttp.HeaderLocation, to)
}

func (c *Console) serveAPI(ctx *fasthttp.RequestCtx, answer func(*request) ([]byte, error), may auth.Rights) {
	body, err := c.answer(ctx, answer, may)
	if err != nil {
		r, ok := errors.AsType[*refusal](err)
		if !ok {
			r = &refusal{Status: fasthttp.StatusServiceUnavailable, Message: text(err.Error())}
			ctx.Response.Header.Set(fasthttp.HeaderRetryAfter, "1")
		}
		ctx.SetStatusCode(r.Status)
		body, _ = json.Marshal(r) // a number and a text cannot fail
	}
	ctx.SetContentType("application/json")
	ctx.Response.Header.Set(fasthttp.HeaderCacheControl, "no-store")
	ctx.Response.SetBodyRaw(body)
}

func (c *Console) answer(http *fasthttp.RequestCtx, answer func(*request) ([]byte, error), may auth.Rights) ([]byte, error) {
	// Another site could not read the reply, but could time it, and make the broker work.
	if site := string(http.Request.Header.Peek("Sec-Fetch-Site")); site == "cross-site" || site == "same-site" {
		return nil, refuse(fasthttp.StatusForbidden, "a web page on another origin may not ask the console")
	}
	ctx, cancel := context.WithTimeout(c.cluster.Alive, requestTimeout)
	defer cancel()
	if err := c.turns.take(ctx); err != nil {
		return nil, err
	}
	defer c.turns.release()
	now, err := c.outline(ctx)
	if err != nil {
		return nil, err
	}
	return answer(&request{Console: c, ctx: ctx, args: http.QueryArgs(), may: may, now: now.visibleTo(may)})
}

func (r *request) arg(name string) string { return string(r.args.Peek(name)) }

func (r *request) mayDescribeCluster() bool {
	return r.may(kmsg.ACLOperationDescribe, kmsg.ACLResourceTypeCluster, metadata.ClusterResource)
}

// A refusal is an answer that asking again will not change. Any other error is a 503.
type refusal struct {
	Status  int  `json:"error_code"`
	Message text `json:"message"`
}

func refuse(status int, format string, args ...any) error {
	return &refusal{Status: status, Message: text(fmt.Sprintf(format, args...))}
}

func (r *refusal) Error() string { return string(r.Message) }

func (r *request) number(name string) (int64, error) {
	n, err := strconv.ParseInt(r.arg(name), 10, 64)
	if err != nil || n < 0 {
		return 0, refuse(fasthttp.StatusBadRequest, "%s must be a whole number from 0 up, not %.40q", name, r.arg(name))
	}
	return n, nil
}
