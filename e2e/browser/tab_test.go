//go:build browser

// Package browser tests the console in a headless Chromium. e2e/browser.sh runs it.
package browser

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
)

const patience = 45 * time.Second

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func findBrowser(t *testing.T) string {
	t.Helper()
	names := []string{"chromium", "chromium-browser", "google-chrome"}
	for _, name := range names {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	t.Fatalf("none of %v is on PATH: install Debian's package chromium", names)
	return ""
}

// A tab is a browser of its own. Whatever that writes to its console fails the test: an
// exception, a violation of the content security policy, or a request that has failed.
type tab struct {
	t   *testing.T
	ctx context.Context

	mu sync.Mutex
	// expected holds parts of the messages that the test causes on purpose.
	expected []string
}

func open(t *testing.T, url string) *tab {
	t.Helper()
	opts := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(findBrowser(t)), chromedp.DisableGPU,
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	// The test's own context ends before its cleanup, which closes the browser in order.
	allocator, release := chromedp.NewExecAllocator(context.WithoutCancel(t.Context()), opts...)
	ctx, closeTab := chromedp.NewContext(allocator)
	b := &tab{t: t, ctx: ctx}
	var listening sync.WaitGroup
	t.Cleanup(func() {
		closeTab()
		release()
		listening.Wait()
	})
	b.resize(1280, 800)
	// A zone that is not UTC, and has no summer time.
	_, err := chromedp.Call(ctx, emulation.SetTimezoneOverride, emulation.SetTimezoneOverrideParams{TimezoneID: "Asia/Kolkata"})
	check(t, err)
	messages := chromedp.Console(ctx)
	listening.Go(func() {
		for m, err := range messages {
			if err != nil {
				return
			}
			b.mu.Lock()
			if !slices.ContainsFunc(b.expected, func(part string) bool { return strings.Contains(m.Text, part) }) {
				t.Errorf("the browser says: %s (%s:%d)", m.Text, m.URL, m.Line+1)
			}
			b.mu.Unlock()
		}
	})
	b.do(chromedp.Navigate(url))
	return b
}

func (b *tab) expect(messages ...string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.expected = append(b.expected, messages...)
}

func (b *tab) do(actions ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	check(b.t, chromedp.Do(b.ctx, actions...))
}

func (b *tab) resize(width, height int64) { b.do(chromedp.EmulateViewport(width, height)) }

func (b *tab) prefer(scheme string) {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	})
	check(b.t, err)
}

func quote(s string) string {
	quoted, _ := json.Marshal(s) // a string cannot fail
	return string(quoted)
}

// eval returns an expression's value as a string. $ and $$ find elements.
func (b *tab) eval(expression string) string {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[string](
		`(($, $$) => String(`+expression+`))((s) => document.querySelector(s), (s) => [...document.querySelectorAll(s)])`))
	check(b.t, err)
	return value
}

// await waits until an expression has a value.
func (b *tab) await(expression, want string) {
	b.t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(40 * time.Millisecond) {
		got := b.eval(expression)
		if got == want {
			return
		}
		if time.Now().After(deadline) {
			b.t.Fatalf("%s\n is %q\nnot %q, on the page\n%.3000s", expression, got, want, b.eval("location.hash + '\\n' + document.body.innerText"))
		}
	}
}

func (b *tab) holds(condition string) {
	b.t.Helper()
	b.await("Boolean("+condition+")", "true")
}

// shows waits until the elements that a selector finds have these texts.
func (b *tab) shows(selector string, texts ...string) {
	b.t.Helper()
	b.await(fmt.Sprintf(`$$(%s).map((e) => e.textContent).join("|")`, quote(selector)), strings.Join(texts, "|"))
}

func (b *tab) says(selector, part string) {
	b.t.Helper()
	b.holds(fmt.Sprintf(`$$(%s).some((e) => e.textContent.includes(%s))`, quote(selector), quote(part)))
}

// click uses the mouse on the first element that has this text.
func (b *tab) click(selector, text string) {
	b.t.Helper()
	element := fmt.Sprintf(`$$(%s).find((e) => e.textContent === %s)`, quote(selector), quote(text))
	b.holds(element)
	var x, y float64
	_, err := fmt.Sscan(b.eval(`((e) => {
		e.scrollIntoView({block: "center"});
		const box = e.getClientRects()[0];
		return [box.x + Math.min(box.width / 2, 20), box.y + box.height / 2].join(" ");
	})(`+element+`)`), &x, &y)
	check(b.t, err)
	b.do(chromedp.MouseClickXY(x, y))
}

func (b *tab) press(keys ...string) {
	b.t.Helper()
	for _, key := range strings.Join(keys, "") {
		events := kb.Encode(key)
		// As on a keyboard, the character comes with the key, so that the page can keep it out.
		if len(events) == 3 {
			events[0].Text = events[1].Text
			events = slices.Delete(events, 1, 2)
		}
		for _, e := range events {
			_, err := chromedp.Call(b.ctx, input.DispatchKeyEvent, *e)
			check(b.t, err)
		}
	}
}

// visit returns once the last page is gone, so that it cannot satisfy what is awaited next.
func (b *tab) visit(hash string) {
	b.t.Helper()
	b.eval(`((hash) => {
		window.arrived = location.hash === hash;
		addEventListener("hashchange", () => (window.arrived = true), {once: true});
		location.hash = hash;
	})(` + quote(hash) + `)`)
	b.holds("window.arrived")
}

// refreshed waits until the page has asked the broker twice more, and so has drawn an answer.
func (b *tab) refreshed() {
	b.t.Helper()
	b.eval("performance.clearResourceTimings()")
	b.holds(`performance.getEntriesByType("resource").length >= 2`)
}
