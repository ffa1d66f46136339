package cli

import (
	"context"
	"errors"
	"fmt"
	"os"

	"golang.org/x/term"

	"github.com/viewlog/viewlog/internal/keyfile"
)

// A passwordSource lists where a password may come from, in order. A flag's value
// is no such place, since other users and the shell's history see it.
type passwordSource struct {
	file     keyfile.File
	variable string
	prompts  []string // each must get the same answer
}

func (a *app) password(ctx context.Context, from passwordSource) (string, error) {
	if from.file.Path != "" {
		password, err := from.file.Password()
		if err != nil {
			return "", usageError{err}
		}
		return password, nil
	}
	if password := a.Getenv(from.variable); password != "" {
		return password, nil
	}
	terminal, release := a.terminal()
	defer release()
	if terminal == nil || len(from.prompts) == 0 {
		return "", usagef("missing a password: give %s or %s, or run this on a terminal", from.file.Flag, from.variable)
	}
	var password string
	for i, prompt := range from.prompts {
		answer, err := a.promptSecret(ctx, terminal, prompt)
		switch {
		case err != nil:
			return "", err
		case answer == "":
			return "", errors.New("a password cannot be empty")
		case i > 0 && answer != password:
			return "", errors.New("the two passwords differ")
		}
		password = answer
	}
	return password, nil
}

// terminal returns where the user types, or nil. Standard input may be taken by records.
func (a *app) terminal() (in *os.File, release func()) {
	if f, ok := a.Stdin.(*os.File); ok && isTerminal(f) {
		return f, func() {}
	}
	if isTerminal(a.Stderr) {
		if f, err := os.Open("/dev/tty"); err == nil {
			return f, func() { _ = f.Close() } // it was only read
		}
	}
	return nil, func() {}
}

func (a *app) promptSecret(ctx context.Context, terminal *os.File, prompt string) (string, error) {
	fd := int(terminal.Fd())
	state, err := term.GetState(fd)
	if err != nil {
		return "", err
	}
	_, _ = fmt.Fprint(a.Stderr, printable(prompt), ": ")
	defer a.notef("")
	// A read of a terminal cannot be interrupted, so this goroutine may outlive the call.
	answer := make(chan outcome[[]byte], 1)
	go func() {
		line, err := term.ReadPassword(fd)
		answer <- outcome[[]byte]{line, err}
	}()
	select {
	case typed := <-answer:
		return string(typed.value), typed.err
	case <-ctx.Done():
		return "", errors.Join(errInterrupted, term.Restore(fd, state))
	}
}
