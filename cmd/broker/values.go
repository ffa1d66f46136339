package main

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// number is a flag that holds a positive count or size.
type number struct {
	value            *int
	initial, highest int
	bytes            bool
}

func count(initial, highest int) number { return number{initial: initial, highest: highest} }

func size(initial, highest int) number {
	return number{initial: initial, highest: highest, bytes: true}
}

var units = []struct {
	suffix string
	bytes  int
}{{"GiB", 1 << 30}, {"MiB", 1 << 20}, {"KiB", 1 << 10}}

func (n *number) Set(text string) error {
	scale := 1
	for _, u := range units {
		if digits, ok := strings.CutSuffix(text, u.suffix); ok && n.bytes {
			text, scale = strings.TrimSpace(digits), u.bytes
			break
		}
	}
	v, err := strconv.Atoi(text)
	switch {
	case err == nil && v >= 1 && v <= n.highest/scale:
		*n.value = v * scale
		return nil
	case !n.bytes:
		return fmt.Errorf("want a whole number from 1 to %d", n.highest)
	case err == nil && v >= 1:
		return fmt.Errorf("want at most %d bytes", n.highest)
	}
	return errors.New("want a size above zero, such as 1048576, 512KiB, 100MiB or 1GiB")
}

func (n *number) String() string {
	for _, u := range units {
		if n.bytes && *n.value%u.bytes == 0 {
			return strconv.Itoa(*n.value/u.bytes) + u.suffix
		}
	}
	return strconv.Itoa(*n.value)
}

func (*number) Type() string { return "number" }

// duration is a flag that holds a time of at least a millisecond.
type duration time.Duration

func (d *duration) Set(text string) error {
	v, err := time.ParseDuration(text)
	if err != nil || v < time.Millisecond {
		return errors.New("want a duration of 1ms or more, such as 500ms, 30s, 10m or 168h")
	}
	*d = duration(v)
	return nil
}

func (d *duration) String() string { return time.Duration(*d).String() }

func (*duration) Type() string { return "duration" }

// lifetime is a duration that may be "off", which is zero.
type lifetime time.Duration

func (l *lifetime) Set(text string) error {
	if text == "off" {
		*l = 0
	} else if err := (*duration)(l).Set(text); err != nil {
		return fmt.Errorf("%w, or off", err)
	}
	return nil
}

func (l *lifetime) String() string {
	if *l == 0 {
		return "off"
	}
	return (*duration)(l).String()
}

func (*lifetime) Type() string { return "duration" }

// reserve is a flag that holds segment.Options.ReserveBytes.
type reserve int

const (
	reserveAuto reserve = 0
	reserveOff  reserve = -1
)

func (r *reserve) size() *number { return &number{value: (*int)(r), highest: math.MaxInt, bytes: true} }

func (r *reserve) Set(text string) error {
	switch text {
	case "auto":
		*r = reserveAuto
	case "off":
		*r = reserveOff
	default:
		if err := r.size().Set(text); err != nil {
			return fmt.Errorf("%w, or auto or off", err)
		}
	}
	return nil
}

func (r *reserve) String() string {
	switch *r {
	case reserveAuto:
		return "auto"
	case reserveOff:
		return "off"
	}
	return r.size().String()
}

func (*reserve) Type() string { return "size" }
