//go:build unix

package procs

import (
	"bytes"
	"context"
	"fmt"
	"os/exec"
)

// Output runs a command to its end, or to that of ctx, and returns all that it printed.
func Output(ctx context.Context, cmd *exec.Cmd) (string, error) {
	var text bytes.Buffer
	cmd.Stdout, cmd.Stderr = &text, &text
	if err := cmd.Start(); err != nil {
		return "", err
	}
	defer context.AfterFunc(ctx, func() { _ = cmd.Process.Kill() })()
	if err := cmd.Wait(); err != nil {
		return text.String(), fmt.Errorf("%s: %w\n%.4000s", cmd.Args[0], err, &text)
	}
	return text.String(), nil
}
