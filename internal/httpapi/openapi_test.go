package httpapi

import (
	"encoding/json"
	"errors"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/viewlog/viewlog/internal/budget"
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/ingest"
	"github.com/viewlog/viewlog/protocol"
)

// TestOpenAPIDescribesTheServer provokes each reply that the file lists, and holds it
// against the file. It sends each of the file's examples too.
func TestOpenAPIDescribesTheServer(t *testing.T) {
	s := start(t, &fakeBroker{}, Options{})
	_, served := receive(t, send(t, s, get("/openapi.yaml")))
	spec, err := openapi3.NewLoader().LoadFromData([]byte(served))
	if err == nil {
		err = spec.Validate(t.Context())
	}
	if err != nil {
		t.Fatal(err)
	}
	paths := append(slices.Collect(maps.Keys(pages)), "/topics/{topic}", "/topics/{topic}/partitions/{partition}")
	if slices.Sort(paths); !slices.Equal(slices.Sorted(maps.Keys(spec.Paths.Map())), paths) {
		t.Fatalf("the server has the paths %v", paths)
	}

	unready := start(t, &fakeBroker{trouble: func() error { return errors.New("starting") }}, Options{})
	guarded := start(t, &fakeBroker{}, Options{RequireUser: true})
	impatient := start(t, &fakeBroker{}, Options{Timeout: 200 * time.Millisecond})
	starved := start(t, &fakeBroker{}, Options{Memory: budget.New(1 << 20).Frames})
	starved.opts.Memory.Charge(1 << 20)
	failing := start(t, &fakeBroker{write: func(r *ingest.Request) error {
		r.Records[0].Offset, r.Records[1].Offset, r.Records[2].Offset = 7, ingest.Unknown, ingest.NotStored
		return &ingest.IncompleteError{Err: protocol.Errorf(errcode.RequestTimedOut, "late")}
	}}, Options{})

	for template, item := range spec.Paths.Map() {
		path, operation := strings.NewReplacer("{topic}", "t", "{partition}", "1").Replace(template), item.Get
		unseen := map[string]bool{}
		try := func(s *Server, request string) int {
			reply, body := receive(t, send(t, s, request))
			delete(unseen, strconv.Itoa(reply.StatusCode))
			if err := checkReply(operation, reply, body); err != nil {
				t.Errorf("%.100q got %d %s: %v", request, reply.StatusCode, body, err)
			}
			return reply.StatusCode
		}
		if operation == nil {
			operation = item.Post
		}
		for status := range operation.Responses.Map() {
			unseen[status] = true
		}
		if item.Get != nil {
			try(s, get(path))
			try(unready, get(path))
			try(guarded, get(path))
		} else {
			for contentType, media := range operation.RequestBody.Value.Content {
				example, isText := media.Example.(string)
				if !isText {
					encoded, _ := json.Marshal(media.Example)
					example = string(encoded)
				}
				for _, query := range []string{"", "?reply=records", "?reply=partitions"} {
					if status := try(s, post(path+query, contentType, example, "Idempotency-Key: k")); status != 200 {
						t.Errorf("the example of %s gets %d", contentType, status)
					}
				}
			}
			try(s, post(path, lines, "{"))
			try(s, post(path, plain, "x", "Origin: null"))
			try(s, post(strings.Replace(path, "/topics/t", "/topics/u", 1), plain, "x"))
			try(impatient, head(path, plain, "Content-Length: 2")+"x")
			try(s, head(path, plain, "Content-Length: 99999999")+"x")
			try(s, post(path, "application/vnd.kafka.avro.v2+json", "{}"))
			try(s, post(path, oneJSON, "[]"))
			try(guarded, post(path, plain, "x"))
			try(starved, post(path, plain, "x"))
			try(unready, post(path, plain, "x"))
			try(failing, post(path, oneJSON, "[1,2,3]"))
			try(failing, post(path+"?reply=partitions", oneJSON, "[1,2,3]"))
		}
		if len(unseen) > 0 {
			t.Errorf("%s never answered %v", template, unseen)
		}
	}
}

func checkReply(operation *openapi3.Operation, reply *http.Response, body string) error {
	described := operation.Responses.Status(reply.StatusCode)
	if described == nil {
		return errors.New("the file lacks that status")
	}
	for name := range described.Value.Headers {
		if reply.Header.Get(name) == "" {
			return errors.New("the reply lacks " + name)
		}
	}
	contentType := reply.Header.Get("Content-Type")
	media := described.Value.Content.Get(contentType)
	if media == nil {
		return errors.New("the file lacks " + contentType)
	}
	if !strings.HasSuffix(contentType, "json") {
		return nil
	}
	var value any
	if err := json.Unmarshal([]byte(body), &value); err != nil {
		return err
	}
	return media.Schema.Value.VisitJSON(value)
}
