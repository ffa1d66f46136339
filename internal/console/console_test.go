package console_test

import (
	"regexp"
	"strings"
	"testing"

	"github.com/viewlog/viewlog/internal/auth"
	"github.com/viewlog/viewlog/internal/console"
)

func TestEveryFileThatThePageNamesIsServedUnderThePolicy(t *testing.T) {
	c := console.New(nil, noTraffic)
	reference := regexp.MustCompile(`"(?:console/|\./)([\w.]+)"`)
	seen := map[string]bool{}
	for queue := []string{"/"}; len(queue) > 0; queue = queue[1:] {
		resp := get(c, auth.Everything, queue[0])
		if resp == nil || resp.StatusCode() != 200 {
			t.Fatalf("%s is not served", queue[0])
		}
		policy := string(resp.Header.Peek("Content-Security-Policy"))
		for _, directive := range []string{"default-src 'none'", "frame-ancestors 'none'", "require-trusted-types-for 'script'"} {
			if !strings.Contains(policy, directive) || strings.Contains(policy, "unsafe") || string(resp.Header.Peek("X-Content-Type-Options")) != "nosniff" {
				t.Errorf("%s has the headers\n%s", queue[0], &resp.Header)
			}
		}
		if again := get(c, auth.Everything, queue[0], "If-None-Match", string(resp.Header.Peek("ETag"))); again.StatusCode() != 304 {
			t.Errorf("%s is sent again to a browser that has it", queue[0])
		}
		for _, m := range reference.FindAllStringSubmatch(string(resp.Body()), -1) {
			if !seen[m[1]] {
				seen[m[1]], queue = true, append(queue, "/console/"+m[1])
			}
		}
	}
	if !seen["json.js"] || !seen["base.css"] {
		t.Errorf("only %v were reached", seen)
	}
	for _, path := range []string{"/index.html", "/console/nope.js", "/console/api/", "/console/api/nope", "/console/../go.mod", "/consoles"} {
		if get(c, auth.Everything, path) != nil {
			t.Errorf("the console claims %s", path)
		}
	}
}

func TestBadQuestionsAreRefusedWithTheCause(t *testing.T) {
	r := newRig(t, "t")
	for route, want := range map[string]string{
		"records?name=t&partition=1":                        `400,"message":"the topic has partitions 0 to 0"`,
		"records?name=t&partition=4294967296":               `400,"message":"the topic has partitions 0 to 0"`,
		"records?name=t&partition=-1":                       `400,"message":"partition must be a whole number`,
		"records?name=t&time=noon":                          `400,"message":"time must be a whole number`,
		"records?name=t&before=1..2":                        `400,"message":"before must be an offset`,
		"records?name=t&after=0" + strings.Repeat(".0", 64): `400,"message":"after must be an offset`,
		"record?name=t&offset=5":                            `404,"message":"the partition has no record at offset 5"`,
		"topics?page=9223372036854775807&sort=nope":         `"page":1,`,
	} {
		if _, body := r.api(auth.Everything, route); !strings.Contains(body, want) {
			t.Errorf("%s gives %s, want %s", route, body, want)
		}
	}
	dials := r.dials.Load()
	if resp := get(r.console, auth.Everything, "/console/api/records?name=t", "Sec-Fetch-Site", "cross-site"); resp.StatusCode() != 403 || r.dials.Load() != dials {
		t.Errorf("another site gets %d", resp.StatusCode())
	}
}
