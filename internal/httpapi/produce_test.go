package httpapi

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/viewlog/viewlog/internal/budget"
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/ingest"
	"github.com/viewlog/viewlog/internal/plaintext/plaintexttest"
	"github.com/viewlog/viewlog/protocol"
)

const (
	plain       = "text/plain"
	lines       = "application/x-ndjson"
	oneJSON     = "application/json"
	proxyJSON   = "application/vnd.kafka.json.v2+json"
	proxyBinary = "application/vnd.kafka.binary.v2+json"
)

func expectRecords(t *testing.T, what string, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("%.100q: stored %.100q, want %.100q", what, got, want)
	}
}

func compressed(e encoding, text string) string {
	var out bytes.Buffer
	var w io.WriteCloser = gzip.NewWriter(&out)
	if e == zstdEncoding {
		w, _ = zstd.NewWriter(&out, zstd.WithEncoderConcurrency(1))
	}
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return out.String()
}

const bigNumber = `{"id": 123456789012345678901234567890, "x":1.10e400, "s":"\ud800é\u00e9"}`

var goodBodies = []struct {
	path, contentType, body string
	want                    []string
}{
	{"", plain, " any\r\nbytes\xff ", []string{" any\r\nbytes\xff "}},
	{"?key=a%26b&sig=1", "application/x-www-form-urlencoded", "x=1&key=2", []string{"a&b=x=1&key=2"}},
	{"/partitions/7?key=", "multipart/form-data; boundary=b", "--b--", []string{"7:=--b--"}},
	{"", plain, "", []string{""}},

	{"", lines, "1\n" + bigNumber + "\nnull\n", []string{"1", bigNumber, "null"}},
	{"", lines + "; charset=utf-8", "\ufeff[1]\r\n\r\n \t\r\n  \"é\" \r\n2", []string{"[1]", `"é"`, "2"}},
	{"", lines, "\ufeff1\n\ufeff2\n\ufeff\n", []string{"1", "2"}},
	{"", lines, "{}\r[]\r", []string{"{}", "[]"}},
	{"", lines, plaintexttest.UTF16(binary.LittleEndian, "\ufeff\"é😀\"\r\n2\r\n"), []string{`"é😀"`, "2"}},
	{"/partitions/2/?key=k", lines, "1\n2\n", []string{"2:k=1", "2:k=2"}},

	{"", "Application/JSON", "\ufeff [ 1 ,\n" + bigNumber + ",[2], null ]\n", []string{"1", bigNumber, "[2]", "null"}},
	{"?key=k", oneJSON, "{\n \"a\": 1, \"a\": 2\n}\n", []string{"k={\n \"a\": 1, \"a\": 2\n}"}},
	{"", oneJSON, "7", []string{"7"}},

	{"", proxyJSON, `{"records":[{"key":"k","value":` + bigNumber + `,"partition":3},{"value":null,"key":{ "a" : "b c" }},{}]}`,
		[]string{`3:"k"=` + bigNumber, `{"a":"b c"}=(null)`, "(null)"}},
	{"/partitions/4", "application/vnd.kafka.json.v1+json", `{"value_schema_id":null,"records":[{"value":1,"partition":null,"headers":null},{"value":2,"partition":4.0},{"value":3,"partition":"4"}]}`, []string{"4:1", "4:2", "4:3"}},
	{"", proxyJSON, `{"records":[{"value":1,"headers":{"a":"é\n","n":1.0,"z":null,"":""}},{"headers":[{"name":"a","value":"x"},{"value":"y","key":"a"}],"value":2}]}`,
		[]string{"1 a:é\n n:1.0 z:(null) :", "2 a:x a:y"}},
	{"", proxyBinary, `{"records":[{"key":"aw==","value":"\/w","headers":[{"name":"h","value":"dg=="}]},{"key":null,"value":""},{"key":""}]}`, []string{"k=\xff h:v", "", "=(null)"}},
}

func TestEachFormatGivesItsRecordsByteForByte(t *testing.T) {
	b := &fakeBroker{}
	s := start(t, b, Options{})
	for _, c := range goodBodies {
		path := "/topics/t" + c.path
		chunked := head(path, c.contentType, "Transfer-Encoding: chunked")
		for chunk := range slices.Chunk([]byte(c.body), 3) {
			chunked += fmt.Sprintf("%x\r\n%s\r\n", len(chunk), chunk)
		}
		requests := []string{post(path, c.contentType, c.body), chunked + "0\r\n\r\n", post(path, c.contentType, compressed(gzipEncoding, c.body), "Content-Encoding: gzip")}
		if c.body != "" {
			requests = append(requests, post(path, c.contentType, compressed(zstdEncoding, c.body), "Content-Encoding: zstd"))
		}
		for _, request := range requests {
			exchange(t, s, request, 200, `"offsets":[{"partition":`)
			expectRecords(t, request, b.take(), c.want...)
		}
	}
}

var badBodies = []struct {
	contentType, body string
	status            int
	cause             string
}{
	{lines, "1\n\n{\"a\":\n1}\n", 400, "record 2 is not JSON, at line 3, column 6: it ends too early"},
	{lines, "1\n\"é\" 2\n", 400, "record 2 is not JSON, at line 2, column 5: more follows"},
	{lines, "1\n{'a':1}\n", 400, "record 2 is not JSON, at line 2, column 2: invalid character"},
	{lines, "1\n\"caf\xe9\"\n", 400, "line 2, column 5: byte 0xe9 is not UTF-8"},
	{lines, plaintexttest.UTF16(binary.LittleEndian, "\ufeff1\n2") + "x", 400, "line 2, column 2: the text begins as UTF-16"},
	{lines, compressed(gzipEncoding, "1\n"), 400, "Content-Encoding"},
	{lines, strings.Repeat("[", 1<<20), 400, "depth"},
	{lines, "\r\n \n", 422, "no records"},
	{oneJSON, "", 422, "no records"},
	{oneJSON, "[]", 422, "no records"},
	{oneJSON, "[1,\n2,]", 400, "record 3 is not JSON, at line 2"},
	{oneJSON, "[1,2", 400, "ends too early"},
	{oneJSON, "[1}", 400, "invalid character"},
	{oneJSON, "{}\n{}", 400, "at line 2, column 1: for a value per line use application/x-ndjson"},
	{proxyJSON, `[{"value":1}]`, 422, `must be an object with \"records\"`},
	{proxyJSON, `{"record":[]}`, 422, `the field \"record\"`},
	{proxyJSON, `{"records":{}}`, 422, "must be an array"},
	{proxyJSON, `{"records":[]}`, 422, "no records"},
	{proxyJSON, `{"records":[{}],"records":[{}]}`, 422, "twice"},
	{proxyJSON, `{"records":[{}]}]`, 400, "more follows"},
	{proxyJSON, `{"records":[{"value":1},2]}`, 422, "record 2: it must be an object"},
	{proxyJSON, `{"records":[{"value":1},{"vaule":2}]}`, 422, `record 2: it has the field \"vaule\"`},
	{proxyJSON, `{"records":[{"value":1},{"value":tru}]}`, 400, "record 2 is not JSON"},
	{proxyJSON, `{"records":[{"value":1,"value":2}]}`, 422, "record 1: the field"},
	{proxyJSON, `{"records":[{"partition":-1}]}`, 422, "record 1: its partition is -1"},
	{proxyJSON, `{"records":[{"partition":"%d"}]}`, 422, `record 1: its partition is \"%d\"`},
	{proxyJSON, `{"records":[{"headers":"a"}]}`, 422, "record 1: its headers must be"},
	{proxyJSON, `{"records":[{"headers":[{"value":"a"}]}]}`, 422, "record 1: one of its headers has no name"},
	{proxyBinary, `{"records":[{"value":"aw=="},{"value":"not base64"}]}`, 422, "record 2: its value is not base64"},
	{proxyBinary, `{"records":[{"key":{}}]}`, 422, "record 1: its key must be a string"},
	{"application/vnd.kafka.avro.v2+json", `{"records":[{}]}`, 415, "avro"},
	{"application/vnd.kafka.v2+json", `{"records":[{}]}`, 415, proxyBinary},
}

func TestABadBodyNamesItsFaultAndStoresNothing(t *testing.T) {
	b := &fakeBroker{}
	s := start(t, b, Options{})
	for _, c := range badBodies {
		exchange(t, s, post("/topics/t", c.contentType, c.body), c.status, c.cause)
	}
	exchange(t, s, post("/topics/t/partitions/1", proxyJSON, `{"records":[{"partition":2}]}`), 422, "the path names 1")
	exchange(t, s, post("/topics/t?key=k", proxyJSON, `{"records":[{}]}`), 400, "?key=")
	exchange(t, s, post("/topics/t?reply=all", plain, "x"), 400, "?reply=")
	exchange(t, s, post("/topics/t", plain, "x", "Content-Encoding: br"), 415, "gzip, zstd")
	exchange(t, s, post("/topics/t", plain, "x", "Content-Encoding: gzip", "Content-Encoding: gzip"), 415, "gzip, zstd")
	for _, e := range []encoding{gzipEncoding, zstdEncoding} {
		whole := compressed(e, "1\n2\n")
		for _, body := range []string{"", "1\n2\n", whole[:len(whole)-1], whole + "garbage at the end"} {
			exchange(t, s, post("/topics/t", lines, body, "Content-Encoding: "+string(e)), 400, "not whole "+string(e))
		}
	}
	for _, key := range [][]string{{"Idempotency-Key: "}, {"Idempotency-Key: " + strings.Repeat("k", 256)}, {"Idempotency-Key: a", "Idempotency-Key: b"}} {
		exchange(t, s, post("/topics/t", plain, "x", key...), 400, "Idempotency-Key")
	}
	expectRecords(t, "bad bodies", b.take())

	b.write = func(*ingest.Request) error {
		return &ingest.RecordError{Index: 1, Err: protocol.Errorf(protocol.MessageTooLarge, "too large")}
	}
	exchange(t, start(t, b, Options{}), post("/topics/t", lines, "\ufeff1\n\n2\n3"), 413, "record 2 (line 3): too large")
}

func TestLimitsRefuseAtOnceAndNameThemselves(t *testing.T) {
	const limit = 100_000
	b := &fakeBroker{}
	s := start(t, b, Options{MaxBodyBytes: limit, MaxRecords: 3})
	most := strings.Repeat("x", limit)
	exchange(t, s, post("/topics/t", plain, most), 200, "")
	exchange(t, s, post("/topics/t", lines, "1\n2\n3\n"), 200, "")
	b.take()

	// None of these bodies is ever sent in full.
	exchange(t, s, head("/topics/t", plain, "Content-Length: 100001")+"x", 413, "http-max-body-bytes")
	exchange(t, s, head("/topics/t", plain, "Content-Length: 100001", "Expect: 100-continue"), 413, "http-max-body-bytes")
	exchange(t, s, head("/topics/t", plain, "Transfer-Encoding: chunked")+"fffffff\r\nx"+most, 413, "http-max-body-bytes")
	// This client reads only once it has sent everything.
	exchange(t, s, post("/topics/t", plain, strings.Repeat(most, 200)), 413, "http-max-body-bytes")
	for _, e := range []encoding{gzipEncoding, zstdEncoding} {
		exchange(t, s, post("/topics/t", plain, compressed(e, most+"x"), "Content-Encoding: "+string(e)), 413, "http-max-body-bytes")
		exchange(t, s, post("/topics/t", plain, strings.Repeat(compressed(e, strings.Repeat(most, 10)), 50), "Content-Encoding: "+string(e)), 413, "http-max-body-bytes")
	}
	exchange(t, s, post("/topics/t", lines, "1\n2\n3\n4\n"), 413, "http-max-records")
	expectRecords(t, "bodies over a limit", b.take())
}

func TestMemoryGoesToBytesThatHaveComeAndOverloadGets429(t *testing.T) {
	memory := budget.New(2 << 20)
	s := start(t, &fakeBroker{}, Options{Memory: memory.Frames})
	for range 10 {
		send(t, s, head("/topics/t", plain, "Content-Length: 16000000")+"xx")
	}
	exchange(t, s, post("/topics/t", plain, strings.Repeat("x", 200_000)), 200, "")

	full := memory.Frames.Charge(1 << 20)
	reply, body := receive(t, send(t, s, post("/topics/t", plain, "x")))
	if reply.StatusCode != 429 || reply.Header.Get("Retry-After") == "" || !strings.Contains(body, "request-memory-bytes") {
		t.Errorf("without memory: %d %v %s", reply.StatusCode, reply.Header, body)
	}
	full.Release()
	exchange(t, s, post("/topics/t", plain, "x"), 200, "")
}

func TestRepliesSayWhereEachRecordIs(t *testing.T) {
	s := start(t, &fakeBroker{}, Options{})
	const three = `{"records":[{"partition":5},{"partition":2},{"partition":5}]}`
	exchange(t, s, post("/topics/t", lines, "1\n2"), 200, `{"offsets":[{"partition":0,"offset":0},{"partition":0,"offset":1}]}`)
	exchange(t, s, post("/topics/t?reply=partitions", proxyJSON, three), 200, `"offsets":[{"partition":2,"offset":3,"stored":1},{"partition":5,"offset":2,"stored":2}]}`)

	s = start(t, &fakeBroker{write: func(r *ingest.Request) error {
		for i := range r.Records {
			r.Records[i].Offset = []int64{1 << 62, ingest.NotStored, ingest.Unknown}[i%3]
		}
		return &ingest.IncompleteError{Err: protocol.Errorf(errcode.RequestTimedOut, "%s", strings.Repeat("late ", 1000))}
	}}, Options{})
	exchange(t, s, post("/topics/t", proxyJSON, three), 503, `"stored":1,"unknown":1,"not_stored":1,"offsets":[{"partition":5,"offset":4611686018427387904},`+
		`{"partition":2,"offset":null,"outcome":"not_stored"},{"partition":5,"offset":null,"outcome":"unknown"}]}`)

	var many []string
	for p := range 1000 {
		many = append(many, fmt.Sprintf(`{"partition":%d}`, p))
	}
	conn := send(t, s, post("/topics/t", proxyJSON, `{"records":[`+strings.Join(many, ",")+`]}`, "User-Agent: Fluent-Bit", "Connection: close"))
	whole, _ := io.ReadAll(conn)
	_, body, _ := bytes.Cut(whole, []byte("\r\n\r\n"))
	var reply struct {
		Offsets []struct{}
		Omitted int
	}
	if err := json.Unmarshal(body, &reply); err != nil || len(whole) >= 4096 || len(reply.Offsets) < 10 || len(reply.Offsets)+reply.Omitted != 1000 {
		t.Errorf("Fluent Bit gets %d bytes (%v): %s", len(whole), err, whole)
	}
}

func TestTheDigestCoversWhatIsStoredAndNotHowItIsSent(t *testing.T) {
	b := &fakeBroker{}
	s := start(t, b, Options{})
	once := func(path, contentType, body string, headers ...string) ingest.Once {
		exchange(t, s, post("/topics/t"+path, contentType, body, headers...), 200, "")
		b.mu.Lock()
		defer b.mu.Unlock()
		return b.once[len(b.once)-1]
	}
	const key = "Idempotency-Key: k"
	first := once("", lines, "[1]", key)
	// Partitions keep these, so a later release must arrive at the same.
	if got := fmt.Sprintf("%x %x", first.Key, first.Digest); got != "ab9ad232a0c32574a9f32584709f9cae 04c88526f0b78f09b70a762e2a6cea0e" {
		t.Errorf("the hashes are %s", got)
	}
	if again := once("?reply=partitions", lines+";charset=utf-8", compressed(gzipEncoding, "[1]"), `Idempotency-Key: "k"`, "Content-Encoding: gzip"); again != first {
		t.Errorf("the same request has the hashes %x and %x", first, again)
	}
	seen := map[[16]byte]bool{first.Digest: true}
	for i, other := range []ingest.Once{
		once("", lines, "[2]", key), once("", oneJSON, "[1]", key), once("/partitions/0", lines, "[1]", key),
		once("?key=", lines, "[1]", key), once("?key=a", lines, "[1]", key),
	} {
		if other.Key != first.Key || seen[other.Digest] {
			t.Errorf("request %d has the hashes %x", i, other)
		}
		seen[other.Digest] = true
	}
}

// FuzzBody holds the parsers against encoding/json, and every refusal to a 4xx.
func FuzzBody(f *testing.F) {
	seed := func(contentType, body string) {
		if kind, r := formatOf(contentType); r == nil && len(body) < 1000 {
			f.Add(byte(kind), byte(0), []byte(body))
			f.Add(byte(kind), byte(1), []byte(compressed(gzipEncoding, body)))
			f.Add(byte(kind), byte(2), []byte(compressed(zstdEncoding, body)))
		}
	}
	for _, c := range goodBodies {
		seed(c.contentType, c.body)
	}
	for _, c := range badBodies {
		seed(c.contentType, c.body)
	}
	s := &Server{opts: Options{MaxBodyBytes: 1 << 20, MaxRecords: 1000, Memory: budget.New(1 << 30).Frames}}
	f.Fuzz(func(t *testing.T, kind, coding byte, data []byte) {
		b, o := s.newBody(), &order{format: format(kind % 5), partition: ingest.AnyPartition}
		defer b.release()
		if b.data = bytes.Clone(data); coding%3 > 0 && b.inflate([]encoding{gzipEncoding, zstdEncoding}[coding%3-1]) != nil {
			return
		}
		r := b.parse(o)
		if r != nil {
			if r.status/100 != 4 || r.status == 400 && o.format == formatJSON && json.Valid(b.data) && strings.Contains(r.message, "not JSON") {
				t.Fatalf("%d %s", r.status, r.message)
			}
			return
		}
		if o.format != formatRaw && o.format != formatLines && !json.Valid(b.data) {
			t.Fatal("accepted what is not JSON")
		}
		for i, record := range b.Records {
			if o.format != formatRaw && o.format != formatProxyBinary && record.Value != nil && (!json.Valid(record.Value) || !bytes.Contains(b.data, record.Value)) {
				t.Fatalf("%s is %q", b.name(i, o.format), record.Value)
			}
		}
	})
}
