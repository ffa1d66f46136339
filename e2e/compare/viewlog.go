//go:build linux

package main

import (
	"context"
	"os/exec"
	"strconv"
	"strings"

	"github.com/viewlog/viewlog/e2e/internal/procs"
)

// viewlog runs with its defaults, apart from what the options add.
type viewlog struct{ *options }

func (viewlog) format(context.Context, *cluster, *broker) error { return nil }

func (viewlog) topicFiles(topic string) string { return "topics/" + topic }

func (v viewlog) command(c *cluster, b *broker) *exec.Cmd {
	id := strconv.Itoa(b.id)
	cmd := procs.Command(v.broker, "--id", id, "--data-dir", b.data, "--listen", b.addr, "--http-listen", "127.0.0.1:0", "--peers", c.peers("="))
	for _, flag := range v.BrokerFlags {
		cmd.Args = append(cmd.Args, strings.ReplaceAll(flag, "{id}", id))
	}
	for _, variable := range v.BrokerEnv {
		cmd.Env = append(cmd.Env, strings.ReplaceAll(variable, "{id}", id))
	}
	return cmd
}
