package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// openTerminal returns both ends of a new pseudo-terminal.
func openTerminal(t *testing.T) (keyboard, terminal *os.File) {
	keyboard, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil {
		t.Skipf("there are no pseudo-terminals here: %v", err)
	}
	t.Cleanup(func() { _ = keyboard.Close() })
	number, err := unix.IoctlGetInt(int(keyboard.Fd()), unix.TIOCGPTN)
	if err = errors.Join(err, unix.IoctlSetPointerInt(int(keyboard.Fd()), unix.TIOCSPTLCK, 0)); err == nil {
		terminal, err = os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = terminal.Close() })
	return keyboard, terminal
}

func TestPromptHidesThePasswordAndRestoresTheTerminal(t *testing.T) {
	for typed, want := range map[string]string{
		"sëcret\nsëcret\n": "sëcret <nil>",
		"one\ntwo\n":       " the two passwords differ",
		"\n":               " a password cannot be empty",
		"":                 " interrupted",
	} {
		keyboard, terminal := openTerminal(t)
		echoes := func() bool {
			state, err := unix.IoctlGetTermios(int(terminal.Fd()), unix.TCGETS)
			return err != nil || state.Lflag&unix.ECHO != 0
		}
		ctx, interrupt := context.WithCancel(t.Context())
		var shown strings.Builder
		got := make(chan string)
		go func() {
			a := &app{Env: Env{Stdin: terminal, Stderr: &shown, Getenv: func(string) string { return "" }}}
			password, err := a.password(ctx, passwordSource{prompts: []string{"Of \x1b[2J", "Again"}})
			got <- fmt.Sprint(password, " ", err)
		}()
		for deadline := time.Now().Add(time.Minute); echoes(); time.Sleep(time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatal("the terminal shows what is typed")
			}
		}
		if _, err := keyboard.WriteString(typed); err != nil || typed == "" {
			interrupt()
		}
		if got := <-got; got != want || !echoes() || !strings.HasPrefix(shown.String(), `Of \x1b[2J: `) {
			t.Errorf("%q gives %q after %q, want %q; echo is back: %v", typed, got, &shown, want, echoes())
		}
		interrupt()
	}
}
