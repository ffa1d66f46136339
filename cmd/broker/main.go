// Command broker runs a viewlog broker, or with --dev a whole cluster.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"syscall"

	"github.com/viewlog/viewlog/internal/server"
	"github.com/viewlog/viewlog/internal/version"
)

const (
	exitFailure = 1
	exitUsage   = 2
)

const usage = `Usage: broker [flags]

  broker            one broker: Kafka on 127.0.0.1:9092, HTTP on 127.0.0.1:8082
  broker --dev 3    three brokers in one process, on consecutive ports from those
  broker --id 1 --data-dir DIR --listen HOST:PORT --peers 1=HOST:PORT,2=HOST:PORT,3=HOST:PORT
  broker --id 4 --data-dir DIR --listen HOST:PORT --peer-listen HOST:PORT --join HOST:PORT

A flag beats its variable (VIEWLOG_DATA_DIR for --data-dir), which beats its key in the --config file.

Flags:
`

func main() {
	boundGarbage()
	os.Exit(run())
}

func run() int {
	s := newSettings()
	if err := s.load(os.Args[1:], os.Getenv); err != nil {
		return fail(exitUsage, err)
	}
	switch {
	case s.help:
		fmt.Print(usage, s.flags.FlagUsages())
		return 0
	case s.version:
		fmt.Println("viewlog broker", version.String())
		return 0
	}
	process, err := s.process(os.Hostname)
	if err != nil {
		return fail(exitUsage, err)
	}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	// A reader of the logs that goes away must not take the broker with it.
	signal.Ignore(syscall.SIGPIPE)
	err = server.Run(ctx, process, os.Stdout)
	var mistake *server.ConfigError
	switch {
	case errors.As(err, &mistake):
		return fail(exitUsage, err)
	case err != nil:
		return fail(exitFailure, err)
	}
	return 0
}

// fail prints one line, whatever the error quotes from a file or an argument.
func fail(code int, err error) int {
	var line strings.Builder
	for _, c := range err.Error() {
		if strconv.IsPrint(c) {
			line.WriteRune(c)
		} else {
			line.WriteString(strings.Trim(strconv.QuoteRune(c), "'"))
		}
	}
	fmt.Fprintln(os.Stderr, "broker:", line.String())
	return code
}
