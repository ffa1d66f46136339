package console

import (
	"crypto/sha256"
	"embed"
	"fmt"
	"path"
	"sync"

	"github.com/valyala/fasthttp"
)

//go:embed web
var web embed.FS

// contentTypes stands in for package mime, whose answers depend on the host's files.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
}

type file struct {
	body             []byte
	contentType, tag string
}

// files holds the page's files by their paths.
var files = sync.OnceValue(func() map[string]*file {
	byPath := map[string]*file{}
	entries, _ := web.ReadDir("web") // what is embedded can be read
	for _, e := range entries {
		body, _ := web.ReadFile("web/" + e.Name())
		at := filesPath + e.Name()
		if e.Name() == "index.html" {
			at = "/"
		}
		byPath[at] = &file{body: body, contentType: contentTypes[path.Ext(e.Name())], tag: fmt.Sprintf(`"%.8x"`, sha256.Sum256(body))}
	}
	return byPath
})

// serve has the browser check its copy each time, so that an upgrade never mixes versions.
func (f *file) serve(ctx *fasthttp.RequestCtx) {
	ctx.SetContentType(f.contentType)
	ctx.Response.Header.Set(fasthttp.HeaderCacheControl, "no-cache")
	ctx.Response.Header.Set(fasthttp.HeaderETag, f.tag)
	if string(ctx.Request.Header.Peek(fasthttp.HeaderIfNoneMatch)) == f.tag {
		ctx.SetStatusCode(fasthttp.StatusNotModified)
		return
	}
	ctx.Response.SetBodyRaw(f.body)
}
