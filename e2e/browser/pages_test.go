//go:build browser

package browser

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/twmb/franz-go/pkg/kgo"
)

func TestEmptyClusterInBothSchemesAndNarrow(t *testing.T) {
	b := start(t, 1).open(1, "")
	b.shows(".verdict", "Healthy")
	b.says(".empty", "no topics yet")

	const background = "getComputedStyle(document.body).backgroundColor"
	const light, dark = "rgb(246, 247, 248)", "rgb(15, 18, 21)"
	for _, scheme := range [][2]string{{"light", light}, {"dark", dark}} {
		b.prefer(scheme[0])
		b.await(background, scheme[1])
	}
	b.click("button.theme", "")
	b.await(background, light)
	b.do(chromedp.Reload())
	b.shows(".verdict", "Healthy")
	b.await(background, light)

	b.resize(375, 700)
	for hash, text := range map[string]string{
		"#/": "No consumer group", "#/topics": "no topics yet", "#/groups": "No consumer group", "#/transactions": "No transaction is open", "#/constructor": "no such page",
	} {
		b.visit(hash)
		b.says(".empty", text)
		b.holds("document.documentElement.scrollWidth <= innerWidth")
	}
	b.expect("status of 404")
	b.visit("#/topic/nope")
	b.shows("[role=alert]", "There is no such topic.")
}

func TestKeyboardReachesARecordAndFocusSurvivesRefreshes(t *testing.T) {
	w := start(t, 1)
	for _, name := range []string{"apples", "pears", "plums"} {
		w.CreateTopic(name, 2, 1)
	}
	w.produce(&kgo.Record{Topic: "plums", Partition: 1, Value: []byte("ripe")})
	b := w.open(1, "")
	b.shows(".verdict", "Healthy")
	const focused = "document.activeElement.textContent"
	b.press(kb.Tab, kb.Tab)
	b.await(focused, "Topics")
	b.press(kb.Enter)
	b.shows("[aria-label=Topics] .row-link", "apples", "pears", "plums") // the overview has these links too

	b.press("/", "P")
	b.await("location.hash", "#/topics?q=P")
	b.refreshed()
	b.press("l")
	b.shows(".row-link", "apples", "plums")
	b.await("document.activeElement.value", "Pl")
	b.press(kb.Escape, "j", kb.ArrowDown)
	b.await(focused, "plums")

	// A new row above it moves the one in focus.
	w.CreateTopic("maple", 1, 1)
	b.shows(".row-link", "apples", "maple", "plums")
	b.await(focused, "plums")
	b.await("getComputedStyle(document.activeElement).outlineStyle", "solid")

	b.press(kb.Enter)
	b.shows("[aria-label=Partitions] .row-link", "0", "1")
	b.await("document.activeElement.localName", "h1")
	b.press("j", "j", kb.Enter)
	b.shows("td.value", "ripe")
	b.press("j", kb.Enter)
	b.shows(".record pre", "ripe")
	b.do(chromedp.Evaluate[chromedp.Void]("history.back()"))
	b.shows("[aria-label=Partitions] .row-link", "0", "1")
	b.press("3")
	b.shows("h1", "Groups")
}

func TestWatchingAViewChangeAndLosingTheBroker(t *testing.T) {
	w := start(t, 3)
	w.CreateTopic("orders", 1, 3)
	dead := w.Leader("orders", 0)
	watcher := dead%3 + 1
	b := w.open(watcher, "#/topic/orders")
	b.shows(".replica.in-sync span", "in sync", "in sync")
	b.shows(".replica.primary b", fmt.Sprint(dead))
	view := b.eval(`$("td.view").textContent`)

	w.Crash(dead)
	next := w.Leader("orders", 0)
	b.shows(".replica.primary b", fmt.Sprint(next))
	b.shows(".replica.down b", fmt.Sprint(dead))
	b.holds(`Number($("td.view").textContent) > ` + view)
	b.shows("[aria-label='View changes'] td:last-child", fmt.Sprintf("%d → %d", dead, next))
	b.shows(".verdict", "1 broker down")
	b.visit("#/")
	b.says(".notice", fmt.Sprintf("Broker %d is down. 1 partition under-replicated.", dead))
	b.shows("tr.faded .status", "Down")

	b.expect("net::ERR_", "status of 503")
	w.Crash(watcher)
	b.shows(".verdict", "No connection")
	b.says(".stale", "orders")
	w.Restart(watcher)
	w.Restart(dead)
	b.shows(".verdict", "Healthy")
	b.holds(`!$(".stale")`)
}

func TestChartsFollowThroughputAndLag(t *testing.T) {
	w := start(t, 1)
	w.CreateTopic("orders", 1, 1, forever)
	w.produce(numbered("orders", 0, 10)...)
	w.commit("billing", "orders", 4)
	b := w.open(1, "#/group/billing")
	b.shows(".readout b", "6")
	w.produce(numbered("orders", 10, 1210)...)
	b.shows(".readout b", "1,206")
	b.shows(".y-axis span", "2k", "1k", "0")
	b.holds(`/^M[\d.]+,99.70L.*L100.00,39.70$/.test($("path.stroke").getAttribute("d"))`)
	// The arrow keys go back through the readings.
	b.eval(`$(".chart").focus()`)
	b.press(strings.Repeat(kb.ArrowLeft, 60))
	b.shows(".readout b", "6")

	b.visit("#/")
	b.shows(".chart:first-child .readout b", "0")
	w.produce(numbered("orders", 1210, 2000)...)
	b.holds(`$(".y-axis span").textContent !== "2"`)
	b.shows(".chart:nth-child(2) .readout b", "1,996")
}

func TestBehindAPrefixAndQuietWhileHidden(t *testing.T) {
	w := start(t, 1)
	w.CreateTopic("orders", 1, 1)
	var asked atomic.Int32
	broker := http.StripPrefix("/tools/log", httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: w.HTTPAddr(1)}))
	proxy := httptest.NewServer(http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
		asked.Add(1)
		broker.ServeHTTP(rw, r)
	}))
	t.Cleanup(proxy.Close)
	b := open(t, proxy.URL+"/tools/log/console#/topics")
	b.shows(".row-link", "orders")
	b.await("location.pathname", "/tools/log/")
	b.holds(`$(".brand img").naturalWidth > 0`)

	window, err := chromedp.Call(b.ctx, browser.GetWindowForTarget, browser.GetWindowForTargetParams{})
	check(t, err)
	setWindow := func(state browser.WindowState) {
		_, err := chromedp.Call(b.ctx, browser.SetWindowBounds, browser.SetWindowBoundsParams{WindowID: window.WindowID, Bounds: &browser.Bounds{WindowState: state}})
		check(t, err)
	}
	setWindow(browser.WindowStateMinimized)
	b.holds("document.hidden")
	// Only time shows that nothing happens. One request may have been on its way.
	before := asked.Load()
	w.CreateTopic("returns", 1, 1)
	time.Sleep(3500 * time.Millisecond)
	if n := asked.Load() - before; n > 1 {
		t.Errorf("a hidden tab made %d requests", n)
	}
	setWindow(browser.WindowStateNormal)
	b.shows(".row-link", "orders", "returns")
}

func TestTenThousandPartitions(t *testing.T) {
	w := start(t, 1)
	w.CreateTopic("wide", 10_000, 1)
	w.produce(&kgo.Record{Topic: "wide", Partition: 9876, Value: []byte("far out")})
	b := w.open(1, "")
	b.says(".facts", "Partitions10,000")
	b.visit("#/topic/wide")
	b.shows(".pager .dim", "1–50 of 10,000")
	b.holds(`$$("*").length < 1500 && performance.getEntriesByType("resource").every((r) => r.encodedBodySize < 20000)`)
	b.says("p.dim", "read every 5 s")
	b.press("]")
	b.shows(".pager .dim", "51–100 of 10,000")
	b.visit("#/topic/wide?page=999")
	b.shows("tr:last-child .row-link", "9999")
	b.press("/", "9876")
	b.shows(".row-link", "9876")
	b.click(".row-link", "9876")
	b.shows("td.value", "far out")
}
