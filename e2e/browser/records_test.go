//go:build browser

package browser

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/twmb/franz-go/pkg/kgo"
)

// forever keeps numbered records, which are old.
const forever = "retention.ms=-1"

// numbered returns records a second apart, from 2024-03-01 05:30:00 in the browser's zone.
func numbered(topic string, from, to int) (records []*kgo.Record) {
	for i := from; i < to; i++ {
		records = append(records, &kgo.Record{Topic: topic, Value: fmt.Append(nil, "r", i), Timestamp: time.Date(2024, 3, 1, 0, 0, i, 0, time.UTC)})
	}
	return records
}

func (b *tab) spans(first, last string) {
	b.t.Helper()
	b.await(`[0, -1].map((i) => $$("td.value").at(i)?.textContent)`, first+","+last)
}

func TestMarkupStaysText(t *testing.T) {
	const markup = `<img src=x onerror="window.hit=1"></td><script>window.hit=1</script>`
	w := start(t, 1)
	w.CreateTopic("t", 1, 1)
	w.produce(&kgo.Record{
		Topic: "t", Key: []byte(markup), Value: []byte(markup + "\u202egpj.exe\x1b[2J\u200b"),
		Headers: []kgo.RecordHeader{{Key: markup, Value: []byte(markup + "\r\n")}},
	})
	group := markup + "/?#%&+ é\u202e\xff"
	shownGroup := markup + `/?#%&+ é\u{202e}\xff`
	w.commit(group, "t", 0)
	writer := w.connect(kgo.TransactionalID(markup), kgo.TransactionTimeout(10*time.Minute))
	w.CreateTopic("pending", 1, 1)
	check(t, writer.BeginTransaction())
	check(t, writer.ProduceSync(t.Context(), &kgo.Record{Topic: "pending"}).FirstErr())
	w.connect(kgo.ConsumerGroup("readers"), kgo.ConsumeTopics("t"), kgo.ClientID(markup), kgo.DisableAutoCommit())

	b := w.open(1, "#/topic/t/records")
	harmless := func() {
		t.Helper()
		b.await(`[window.hit, $$("main img, body script").length, /[\u202e\u200b\x1b]/.test(document.body.textContent + document.title)]`, ",0,false")
	}
	b.shows("td.key", markup)
	b.click(".opener", "0")
	b.shows(".record pre", markup, markup+`\u{202e}gpj.exe\x1b[2J\u{200b}`)
	b.shows(".headers > *", markup, markup+`\r\n`)
	harmless()

	b.visit("#/groups")
	b.click(".row-link", shownGroup)
	b.shows("[aria-label=Offsets] .row-link", "t")
	b.do(chromedp.Reload())
	b.shows("[aria-label=Offsets] .row-link", "t")
	b.shows("h1", shownGroup)
	harmless()

	b.visit("#/group/readers")
	b.shows("[aria-label=Members] td:first-child", markup)
	harmless()
	b.visit("#/transactions")
	b.shows("td.name", markup, "pending")
	harmless()

	// The policy is a second line of defence, and this shows that it is in force.
	b.expect("TrustedHTML")
	b.await(`(() => { try { document.body.innerHTML = "<b>" } catch (e) { return e.name } })()`, "TypeError")
}

func TestValuesKeepTheirDigitsAndBytes(t *testing.T) {
	w := start(t, 1)
	w.CreateTopic("t", 1, 1)
	w.produce(
		&kgo.Record{Topic: "t", Value: []byte(`{"id":12345678901234567890123,"b":[1.10,-0,1e999,{ }],"id":"a\"{,}"}`)},
		&kgo.Record{Topic: "t", Key: []byte{}, Value: []byte{0, 0xff, 'A', '<'}},
		&kgo.Record{Topic: "t", Key: []byte("👩‍💻")},
		&kgo.Record{Topic: "t", Value: []byte(`["` + strings.Repeat("é", 5000) + `","end"]`)},
	)
	b := w.open(1, "#/topic/t/records?partition=0&after=0&open=0.0")
	b.shows(".record pre", "{\n  \"id\": 12345678901234567890123,\n  \"b\": [\n    1.10,\n    -0,\n    1e999,\n    {}\n  ],\n  \"id\": \"a\\\"{,}\"\n}")
	b.shows("td.key", "null", "empty", "👩‍💻", "null")
	b.click(".opener", "0")
	b.click(".opener", "1")
	b.shows(".record pre", fmt.Sprintf("000000  %-47s  ··A<\n", "00 ff 41 3c"))
	b.click(".opener", "1")
	// The list has only its beginning.
	b.click(".opener", "3")
	b.shows(".json-string:last-of-type", `"end"`)
	b.click(".record button", "Hex")
	b.says(".record pre", "000000  5b 22 c3 a9")
}

func TestSeeksAndPages(t *testing.T) {
	w := start(t, 1)
	w.CreateTopic("t", 1, 1, forever)
	w.produce(numbered("t", 0, 130)...)
	b := w.open(1, "#/topic/t/records")
	b.spans("r129", "r80")
	b.click(".button", "Older")
	b.spans("r79", "r30")
	b.click(".button", "Newer")
	b.spans("r129", "r80")
	b.click(".button", "Oldest")
	b.spans("r0", "r49")
	b.shows("tbody tr:first-child td:nth-child(3)", "2024-03-01 05:30:00.000")

	b.press("/", "77", kb.Enter)
	b.spans("r77", "r126")
	b.do(chromedp.Reload())
	b.spans("r77", "r126")
	b.eval(`$("[name=time]").value = "2024-03-01T05:31:40"`)
	b.click(".seek:has([name=time]) button", "Go")
	b.spans("r100", "r129")
	b.click(".button", "Older")
	b.spans("r50", "r99")
}

func TestLiveTail(t *testing.T) {
	w := start(t, 1)
	w.CreateTopic("t", 3, 1, forever)
	b := w.open(1, "#/topic/t/records")
	b.click(".button", "Live tail")
	b.shows(".empty", "Waiting for records.")
	for i, r := range numbered("t", 0, 3) {
		r.Partition = int32(i)
		w.produce(r)
	}
	b.shows("td.value", "r2", "r1", "r0")

	b.click("td.value div", "r1")
	b.says(".pager", "Paused")
	w.produce(numbered("t", 3, 1003)...)
	b.refreshed()
	b.shows("td.value", "r2", "r1", "r0")
	b.click("td.value div", "r1")
	b.spans("r1002", "r0")
	b.shows("tr.gap", "950 offsets skipped to keep up")
}
