// Package bytesize reads a number of bytes from a command line.
package bytesize

import (
	"errors"
	"regexp"
	"strconv"

	"github.com/spf13/pflag"
)

var (
	form  = regexp.MustCompile(`^(\d+(?:\.\d+)?) ?([A-Za-z]*)$`)
	units = map[string]float64{"": 1, "B": 1, "kB": 1e3, "KB": 1e3, "MB": 1e6, "GB": 1e9, "KiB": 1 << 10, "MiB": 1 << 20, "GiB": 1 << 30}
)

type value[N int | int64] struct{ n *N }

// Flag returns a flag that sets n from text such as 100, 16KiB or 2.5MB.
func Flag[N int | int64](n *N) pflag.Value { return value[N]{n} }

func (v value[N]) Set(text string) error {
	if parts := form.FindStringSubmatch(text); parts != nil && units[parts[2]] > 0 {
		number, err := strconv.ParseFloat(parts[1], 64)
		if bytes := number * units[parts[2]]; err == nil && bytes < 1<<53 && (bytes == 0 || bytes >= 1) && int64(N(bytes)) == int64(bytes) {
			*v.n = N(bytes)
			return nil
		}
	}
	return errors.New("want a size such as 100, 16KiB, 1MiB, 50MB or 2GB")
}

func (v value[N]) String() string {
	for _, unit := range []string{"GiB", "MiB", "KiB", "GB", "MB"} {
		if scale := N(units[unit]); *v.n > 0 && *v.n%scale == 0 {
			return strconv.FormatInt(int64(*v.n/scale), 10) + unit
		}
	}
	return strconv.FormatInt(int64(*v.n), 10)
}

func (value[N]) Type() string { return "size" }
