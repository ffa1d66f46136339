package errcode

import (
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/viewlog/viewlog/protocol"
)

// The names come from a client's table, so this holds each number against that.
func TestEachConstantHasTheNumberOfItsName(t *testing.T) {
	source, err := os.ReadFile("errcode.go")
	if err != nil {
		t.Fatal(err)
	}
	constants := regexp.MustCompile(`(\w+) +protocol\.ErrorCode = (\d+)`).FindAllStringSubmatch(string(source), -1)
	if want := strings.Count(string(source), "="); len(constants) != want {
		t.Fatalf("read %d of %d constants", len(constants), want)
	}
	for _, c := range constants {
		number, _ := strconv.Atoi(c[2])
		name := protocol.ErrorCode(number).String()
		if !strings.EqualFold(c[1], strings.ReplaceAll(strings.TrimSuffix(name, "_EXCEPTION"), "_", "")) {
			t.Errorf("%s is %d, which is %s", c[1], number, name)
		}
	}
}
