package protocol

import (
	"bytes"
	"errors"
	"io"
	"testing"

	"github.com/twmb/franz-go/pkg/kmsg"
)

func TestRequestFramesOfAClientAreRead(t *testing.T) {
	for _, version := range []int16{1, 12} {
		req := &kmsg.MetadataRequest{Version: version, Topics: []kmsg.MetadataRequestTopic{{Topic: new("orders")}}}
		stream := bytes.NewBuffer(kmsg.NewRequestFormatter(kmsg.FormatterClientID("me")).AppendRequest(nil, req, 42))
		h, err := ReadRequestHeader(stream)
		if want := (RequestHeader{Key: 3, Version: version, CorrelationID: 42, Remaining: stream.Len()}); err != nil || h != want {
			t.Fatalf("header is %+v, want %+v: %v", h, want, err)
		}
		id, body, err := SplitRequest(stream.Bytes(), req.IsFlexible())
		if err != nil || string(id) != "me" || !bytes.Equal(body, req.AppendTo(nil)) {
			t.Errorf("version %d: client %q, body %x: %v", version, id, body, err)
		}
	}
}

func TestOnlyAnEndBetweenFramesIsEOF(t *testing.T) {
	const frame = "\x00\x00\x00\x0a\x00\x12\x00\x00\x00\x00\x00\x01"
	for n := range len(frame) {
		if _, err := ReadRequestHeader(bytes.NewBufferString(frame[:n])); err == nil || errors.Is(err, io.EOF) != (n == 0) {
			t.Errorf("after %d bytes: %v", n, err)
		}
	}
	for _, size := range []string{"\x00\x00\x00\x00", "\x00\x00\x00\x09", "\xff\xff\xff\xff"} {
		if _, err := ReadRequestHeader(bytes.NewBufferString(size + frame[4:])); err == nil {
			t.Errorf("size %x is accepted", size)
		}
	}
}

func TestSplitRequest(t *testing.T) {
	if id, body, err := SplitRequest([]byte("\xff\xff\x01\x07\x02xybody"), true); err != nil || id != nil || string(body) != "body" {
		t.Errorf("null id and one tag: %q, %q, %v", id, body, err)
	}
	for _, bad := range []string{"", "\x00\x05abc", "\x00\x00", "\x00\x00\x01\x00\x09x", "\x00\x00\xff\xff\xff\xff\x0f"} {
		if _, _, err := SplitRequest([]byte(bad), true); err == nil {
			t.Errorf("%q is accepted", bad)
		}
	}
}

func TestResponseHeaders(t *testing.T) {
	for resp, header := range map[Response]string{
		&kmsg.MetadataResponse{Version: 8}:    "\x00\x00\x00\x07",
		&kmsg.MetadataResponse{Version: 9}:    "\x00\x00\x00\x07\x00",
		&kmsg.ApiVersionsResponse{Version: 3}: "\x00\x00\x00\x07",
	} {
		want := resp.AppendTo([]byte(header))
		want = append([]byte{'x', 0, 0, 0, byte(len(want))}, want...)
		if got := AppendResponse([]byte("x"), 7, resp); !bytes.Equal(got, want) {
			t.Errorf("%T: got %x, want %x", resp, got, want)
		}
	}
}

// FuzzFrame holds that a header and a client id are read from within their frame.
func FuzzFrame(f *testing.F) {
	f.Add([]byte("\x00\x00\x00\x10\x00\x12\x00\x03\x00\x00\x00\x01\x00\x01c\x01\x00\x01xy"), true)
	f.Add([]byte("\x00\x00\x00\x0a\x00\x12\x00\x00\x00\x00\x00\x01\xff\xff"), false)
	f.Fuzz(func(t *testing.T, stream []byte, flexible bool) {
		in := bytes.NewBuffer(stream)
		h, err := ReadRequestHeader(in)
		if err != nil {
			return
		}
		rest := in.Next(h.Remaining)
		clientID, body, err := SplitRequest(rest, flexible)
		if h.Remaining < 2 || err == nil && (2+len(clientID)+len(body) > len(rest) || !bytes.HasSuffix(rest, body)) {
			t.Errorf("%+v splits into %q and %q", h, clientID, body)
		}
	})
}
