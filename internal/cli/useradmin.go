package cli

import (
	"cmp"
	"context"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"crypto/sha512"
	"fmt"
	"hash"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/keyfile"
)

// These bounds on SCRAM's iterations are Kafka's.
const (
	minIterations = 4096
	maxIterations = 16384
)

// A scramMechanism is Kafka's number for it.
type scramMechanism int8

const (
	scramSHA256 scramMechanism = 1
	scramSHA512 scramMechanism = 2
)

func (m scramMechanism) String() string {
	return cmp.Or(map[scramMechanism]string{scramSHA256: "scram-sha-256", scramSHA512: "scram-sha-512"}[m], fmt.Sprint("mechanism-", int8(m)))
}

func (m scramMechanism) MarshalText() ([]byte, error) { return []byte(m.String()), nil }

func (m scramMechanism) hash() hash.Hash {
	if m == scramSHA256 {
		return sha256.New()
	}
	return sha512.New()
}

type user struct {
	Name        string       `json:"name"`
	Credentials []credential `json:"credentials"`
}

type credential struct {
	Mechanism  scramMechanism `json:"mechanism"`
	Iterations int32          `json:"iterations"`
}

type userChange struct {
	User   string `json:"user"`
	Status string `json:"status"`
}

func (done userChange) print(t *table) { t.row(done.Status + " user " + done.User) }

func (a *app) userCommand() *cobra.Command {
	return noun("user", "Create, list and delete users, and set their passwords",
		a.userPasswordCommand(true), a.userPasswordCommand(false), a.userListCommand(), a.userDeleteCommand())
}

// userOnly does not quote a further argument, which is likely to be a password.
func userOnly(cmd *cobra.Command, args []string) error {
	if len(args) > 1 {
		return usagef("want only the user's name: a password comes from a file, a variable or a prompt")
	}
	return oneArg("the user's name")(cmd, args)
}

func (a *app) userPasswordCommand(create bool) *cobra.Command {
	cmd := &cobra.Command{Use: "create NAME", Short: "Create a user, who has no rights yet", Args: userOnly, ValidArgsFunction: cobra.NoFileCompletions}
	if !create {
		cmd.Use, cmd.Short = "set-password NAME", "Change a user's password"
		cmd.ValidArgsFunction = a.completeArg(userNames, cobra.ShellCompDirectiveNoFileComp)
	}
	source := passwordSource{file: keyfile.File{Flag: "--new-password-file"}, variable: "VIEWLOG_NEW_PASSWORD"}
	var iterations int32
	f := cmd.Flags()
	f.StringVar(&source.file.Path, "new-password-file", "", "`FILE` with that user's password (default: VIEWLOG_NEW_PASSWORD, or a prompt)")
	f.Int32Var(&iterations, "iterations", minIterations, "hash the password `N` times")
	cmd.RunE = a.run(func(ctx context.Context, c *cluster, args []string) error {
		if iterations < minIterations || iterations > maxIterations {
			return usagef("--iterations must be from %d to %d", minIterations, maxIterations)
		}
		done := userChange{args[0], "created"}
		switch _, exists, err := c.user(ctx, done.User); {
		case err != nil:
			return err
		case exists && create:
			return fmt.Errorf("user %q exists: see 'logctl user set-password'", done.User)
		case !exists && !create:
			return fmt.Errorf("user %q does not exist: see 'logctl user create'", done.User)
		case exists:
			done.Status = "altered"
		}
		source.prompts = []string{"New password of " + done.User, "Again"}
		password, err := a.password(ctx, source)
		if err != nil {
			return err
		}
		if err := c.setPassword(ctx, done.User, password, iterations); err != nil {
			return fmt.Errorf("user %q: %w", done.User, err)
		}
		return report(a, done, done.print)
	})
	return cmd
}

// setPassword sets it under both mechanisms, so that no old one goes on working. Only salted hashes are sent.
func (c *cluster) setPassword(ctx context.Context, name, password string, iterations int32) error {
	req := kmsg.NewPtrAlterUserSCRAMCredentialsRequest()
	for _, m := range []scramMechanism{scramSHA256, scramSHA512} {
		salt := []byte(strings.ToLower(rand.Text()))
		salted, err := pbkdf2.Key(m.hash, password, salt, int(iterations), m.hash().Size())
		if err != nil {
			return err
		}
		req.Upsertions = append(req.Upsertions, kmsg.AlterUserSCRAMCredentialsRequestUpsertion{
			Name: name, Mechanism: int8(m), Iterations: iterations, Salt: salt, SaltedPassword: salted,
		})
	}
	return c.alterUser(ctx, req)
}

// alterUser makes its changes at once, or one by one if the cluster insists on that, as Kafka does.
func (c *cluster) alterUser(ctx context.Context, req *kmsg.AlterUserSCRAMCredentialsRequest) error {
	var singly bool
	_, err := administer(ctx, c, req, func(resp *kmsg.AlterUserSCRAMCredentialsResponse) error {
		result, err := only(resp.Results)
		singly = result.ErrorCode == kerr.DuplicateResource.Code && len(req.Upsertions)+len(req.Deletions) > 1
		// A try that went unanswered may have deleted the credential.
		if singly || result.ErrorCode == kerr.ResourceNotFound.Code {
			return nil
		}
		return cmp.Or(err, replyError(result.ErrorCode, result.ErrorMessage))
	})
	for i := 0; singly && err == nil && i < len(req.Upsertions); i++ {
		err = c.alterUser(ctx, &kmsg.AlterUserSCRAMCredentialsRequest{Upsertions: req.Upsertions[i : i+1]})
	}
	for i := 0; singly && err == nil && i < len(req.Deletions); i++ {
		err = c.alterUser(ctx, &kmsg.AlterUserSCRAMCredentialsRequest{Deletions: req.Deletions[i : i+1]})
	}
	return err
}

// users returns the named users that exist, or without names all.
func (c *cluster) users(ctx context.Context, names ...string) ([]user, error) {
	req := kmsg.NewPtrDescribeUserSCRAMCredentialsRequest()
	for _, name := range names {
		req.Users = append(req.Users, kmsg.DescribeUserSCRAMCredentialsRequestUser{Name: name})
	}
	resp, err := administer(ctx, c, req, func(resp *kmsg.DescribeUserSCRAMCredentialsResponse) error {
		return replyError(resp.ErrorCode, resp.ErrorMessage)
	})
	if err != nil {
		return nil, err
	}
	users := []user{}
	for _, result := range resp.Results {
		if result.ErrorCode == kerr.ResourceNotFound.Code {
			continue
		}
		if err := brokerError(result.ErrorCode, result.ErrorMessage); err != nil {
			return nil, fmt.Errorf("user %q: %w", result.User, err)
		}
		u := user{Name: result.User}
		for _, info := range result.CredentialInfos {
			u.Credentials = append(u.Credentials, credential{scramMechanism(info.Mechanism), info.Iterations})
		}
		users = append(users, u)
	}
	slices.SortFunc(users, func(a, b user) int { return cmp.Compare(a.Name, b.Name) })
	return users, nil
}

func (c *cluster) user(ctx context.Context, name string) (u user, exists bool, err error) {
	found, err := c.users(ctx, name)
	if len(found) == 0 {
		return u, false, err
	}
	return found[0], true, nil
}

func userNames(ctx context.Context, c *cluster, _ string) (names []string) {
	users, _ := c.users(ctx)
	for _, u := range users {
		names = append(names, u.Name)
	}
	return names
}

func (a *app) userListCommand() *cobra.Command {
	return &cobra.Command{
		Use: "list", Aliases: []string{"ls"}, Short: "List the users who have a password", Args: noArgs, ValidArgsFunction: cobra.NoFileCompletions,
		RunE: a.run(func(ctx context.Context, c *cluster, _ []string) error {
			users, err := c.users(ctx)
			if err != nil {
				return err
			}
			return report(a, users, func(t *table) {
				t.row("NAME", "MECHANISM:ITERATIONS")
				for _, u := range users {
					var cells []string
					for _, cred := range u.Credentials {
						cells = append(cells, fmt.Sprintf("%v:%d", cred.Mechanism, cred.Iterations))
					}
					t.row(u.Name, strings.Join(cells, "  "))
				}
			})
		}),
	}
}

func (a *app) userDeleteCommand() *cobra.Command {
	return &cobra.Command{
		Use: "delete NAME", Short: "Delete a user's password; its ACLs and quotas stay", Args: userOnly,
		ValidArgsFunction: a.completeArg(userNames, cobra.ShellCompDirectiveNoFileComp),
		RunE: a.run(func(ctx context.Context, c *cluster, args []string) error {
			u, exists, err := c.user(ctx, args[0])
			if err != nil || !exists {
				return cmp.Or(err, fmt.Errorf("user %q does not exist", args[0]))
			}
			req := kmsg.NewPtrAlterUserSCRAMCredentialsRequest()
			for _, cred := range u.Credentials {
				req.Deletions = append(req.Deletions, kmsg.AlterUserSCRAMCredentialsRequestDeletion{Name: u.Name, Mechanism: int8(cred.Mechanism)})
			}
			if err := c.alterUser(ctx, req); err != nil {
				return fmt.Errorf("user %q: %w", u.Name, err)
			}
			done := userChange{u.Name, "deleted"}
			return report(a, done, done.print)
		}),
	}
}
