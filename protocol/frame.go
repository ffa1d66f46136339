package protocol

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

// RequestHeader is the fixed start of a request frame: enough to refuse a
// request before any memory is spent on it.
type RequestHeader struct {
	Key, Version  int16
	CorrelationID int32
	// Remaining is how many bytes of the frame follow these fields.
	Remaining int
}

// ReadRequestHeader reads the start of the next frame. It returns io.EOF only
// if the stream ends between frames.
func ReadRequestHeader(r io.Reader) (RequestHeader, error) {
	const fixed = 8
	var buf [4 + fixed]byte
	if _, err := io.ReadFull(r, buf[:4]); err != nil {
		return RequestHeader{}, err
	}
	size := int32(binary.BigEndian.Uint32(buf[:]))
	if size < fixed+2 {
		return RequestHeader{}, fmt.Errorf("frame of %d bytes is too short for a request header", size)
	}
	if _, err := io.ReadFull(r, buf[4:]); err != nil {
		if errors.Is(err, io.EOF) {
			err = io.ErrUnexpectedEOF
		}
		return RequestHeader{}, err
	}
	return RequestHeader{
		Key:           int16(binary.BigEndian.Uint16(buf[4:])),
		Version:       int16(binary.BigEndian.Uint16(buf[6:])),
		CorrelationID: int32(binary.BigEndian.Uint32(buf[8:])),
		Remaining:     int(size) - fixed,
	}, nil
}

var errRequestHeader = errors.New("request header runs past the end of its frame")

// SplitRequest splits the remaining bytes of a frame into the client's id and
// the request's body. Flexible versions have tagged fields between the two.
func SplitRequest(remaining []byte, flexible bool) (clientID, body []byte, err error) {
	if len(remaining) < 2 {
		return nil, nil, errRequestHeader
	}
	n, body := int(int16(binary.BigEndian.Uint16(remaining))), remaining[2:]
	if n > len(body) {
		return nil, nil, errRequestHeader
	}
	if n >= 0 {
		clientID, body = body[:n], body[n:]
	}
	if !flexible {
		return clientID, body, nil
	}
	tags, body := takeUvarint(body)
	for ; tags > 0 && body != nil; tags-- {
		var size uint64
		_, body = takeUvarint(body)
		if size, body = takeUvarint(body); size > uint64(len(body)) {
			return nil, nil, errRequestHeader
		}
		body = body[size:]
	}
	if body == nil {
		return nil, nil, errRequestHeader
	}
	return clientID, body, nil
}

func takeUvarint(data []byte) (v uint64, rest []byte) {
	v, n := binary.Uvarint(data)
	if n <= 0 {
		return 0, nil
	}
	return v, data[n:]
}

// Response is the body of a response. Every kmsg.Response is one.
type Response interface {
	Key() int16
	IsFlexible() bool
	AppendTo([]byte) []byte
}

// AppendResponse appends a whole response frame to dst.
func AppendResponse(dst []byte, correlationID int32, body Response) []byte {
	// A client reads the answer to ApiVersions before it knows what the broker
	// speaks, so that header never has tagged fields.
	const apiVersions = 18
	start := len(dst)
	dst = binary.BigEndian.AppendUint32(append(dst, 0, 0, 0, 0), uint32(correlationID))
	if body.IsFlexible() && body.Key() != apiVersions {
		dst = append(dst, 0)
	}
	dst = body.AppendTo(dst)
	binary.BigEndian.PutUint32(dst[start:], uint32(len(dst)-start-4))
	return dst
}
