package server

import (
	"context"
	"fmt"
	"time"

	"github.com/viewlog/viewlog/internal/auth"
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/keyfile"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
)

const adminRetry = 5 * time.Second

// firstUser returns the command that creates the first superuser, or nil if there is to be none.
func (s *Security) firstUser() (*metadata.AlterUser, error) {
	if s.AdminPasswordFile == "" {
		return nil, nil
	}
	password, err := keyfile.File{Flag: "--admin-password-file", Path: s.AdminPasswordFile}.Password()
	if err != nil {
		return nil, err
	}
	cmd, err := auth.FirstUser(s.adminUser(), password)
	if err != nil {
		return nil, fmt.Errorf("--admin-password-file %q: %w", s.AdminPasswordFile, err)
	}
	return &cmd, nil
}

// createAdmin returns once the user exists. Every broker may try: the command leaves
// a user who exists alone, with whatever password it has by now.
func (b *Broker) createAdmin(ctx context.Context, cmd metadata.AlterUser) {
	for b.Await(ctx, func(n *node.Node) bool { return n.Status().Ready }) == nil {
		res, err := Ask(ctx, b, func(n *node.Node, reply func(metadata.Result)) {
			if b.ready(n) {
				reply(metadata.Result{})
			} else {
				n.Submit(cmd, attemptTimeout, reply)
			}
		})
		switch {
		case err != nil || res.Err == nil:
			return
		case res.Err.Code == errcode.RequestTimedOut:
			continue
		}
		b.logger().Error("cannot create the first superuser", "user", cmd.Name, "error", res.Err)
		select {
		case <-time.After(adminRetry):
		case <-ctx.Done():
		}
	}
}
