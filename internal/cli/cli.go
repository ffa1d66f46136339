// Package cli holds logctl's commands. They talk to a cluster as a client
// does, and share with the broker only the formats of its files and its own requests.
package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/viewlog/viewlog/internal/version"
)

const (
	exitFailure = 1
	exitUsage   = 2

	defaultBrokers = "127.0.0.1:9092"
	defaultPort    = "9092"
)

// Env is what logctl sees of its process.
type Env struct {
	Stdin          io.Reader
	Stdout, Stderr io.Writer
	Getenv         func(string) string
}

// app holds what all commands share.
type app struct {
	Env
	brokers string
	format  choice
	timeout time.Duration
	login   login
}

// A usageError means that the command line is wrong, whatever the cluster's state.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// A failure comes from a command that ran. Every other error is cobra's, about the command line.
type failure struct{ error }

var errInterrupted = errors.New("interrupted")

// Run runs one command line and returns its exit code. Ending ctx interrupts it.
func Run(ctx context.Context, args []string, env Env) int {
	root := (&app{Env: env}).rootCommand()
	root.SetArgs(append([]string{}, args...)) // cobra takes nil to mean os.Args
	root.SetIn(env.Stdin)
	root.SetOut(env.Stdout)
	root.SetErr(env.Stderr)
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	_, _ = fmt.Fprintln(env.Stderr, "logctl:", printable(err.Error()))
	if errors.As(err, new(failure)) {
		return exitFailure
	}
	_, _ = fmt.Fprintf(env.Stderr, "See '%s --help'.\n", cmd.CommandPath())
	return exitUsage
}

// flagAliases are the names that Kafka's tools have for some flags.
var flagAliases = map[string]string{"bootstrap-server": "brokers"}

func (a *app) rootCommand() *cobra.Command {
	root := noun("logctl", "Manage a viewlog cluster's topics, groups, transactions and users, and write and read records",
		noun("topic", "Create, inspect, change and delete topics",
			a.topicCreateCommand(), a.topicListCommand(), a.topicDescribeCommand(), a.topicAlterCommand(), a.topicTrimCommand(), a.topicDeleteCommand(), a.topicForgottenCommand()),
		a.produceCommand(),
		a.consumeCommand(),
		noun("group", "Inspect consumer groups, and change their offsets",
			a.groupListCommand(), a.groupDescribeCommand(), a.groupDeleteCommand(), a.groupSeekCommand(), a.groupExportCommand(), a.groupImportCommand()),
		noun("txn", "Inspect and abort transactions", a.txnListCommand(), a.txnDescribeCommand(), a.txnFindHangingCommand(), a.txnAbortCommand()),
		noun("partition", "List, move, check and recover partitions", a.partitionListCommand(), a.partitionMoveCommand(), a.verifyCommand(), a.recoverCommand()),
		noun("broker", "List, drain and decommission brokers",
			a.brokerListCommand(), a.canStopCommand(), a.drainCommand(), a.undrainCommand(), a.decommissionCommand()),
		noun("segment", "Inspect a broker's files", a.segmentDumpCommand()),
		noun("cluster", "Inspect and balance the cluster", a.healthCommand(), a.balanceCommand(), a.doctorCommand()),
		a.userCommand(), a.aclCommand(), a.quotaCommand(), a.certCommand(),
		a.benchCommand(),
	)
	root.SilenceErrors, root.SilenceUsage = true, true
	root.Version = version.String()
	root.SetVersionTemplate("viewlog logctl {{.Version}}\n")
	root.SetGlobalNormalizationFunc(func(_ *pflag.FlagSet, name string) pflag.NormalizedName {
		return pflag.NormalizedName(cmp.Or(flagAliases[name], name))
	})
	f := root.PersistentFlags()
	f.StringVarP(&a.brokers, "brokers", "b", cmp.Or(a.Getenv("VIEWLOG_BROKERS"), defaultBrokers),
		"`HOST:PORT` of any broker, or several with commas; also --bootstrap-server and VIEWLOG_BROKERS")
	f.DurationVar(&a.timeout, "timeout", 30*time.Second, "give up after this `DURATION` without progress")
	a.format.register(root, f, "format", "", "`FORMAT` of the output", "text", "json")
	a.login.register(root)
	return root
}

// noun returns a command that only holds others.
func noun(name, summary string, verbs ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{
		Use: name, Short: summary, Args: cobra.ArbitraryArgs, SuggestionsMinimumDistance: 2,
		// Left alone, cobra answers a mistyped verb with help and exit code 0.
		RunE: func(cmd *cobra.Command, args []string) error {
			var names []string
			for _, verb := range verbs {
				names = append(names, verb.Name())
			}
			if len(args) == 0 {
				return usagef("missing command: want %s", either(names))
			}
			if near := cmd.SuggestionsFor(args[0]); len(near) > 0 {
				return usagef("unknown command %q: did you mean %s?", args[0], either(near))
			}
			return usagef("unknown command %q: want %s", args[0], either(names))
		},
	}
	cmd.AddCommand(verbs...)
	return cmd
}

// run adapts a command's body to cobra. The cluster is not dialled until it is asked something.
func (a *app) run(body func(ctx context.Context, c *cluster, args []string) error) func(*cobra.Command, []string) error {
	return a.runLocally(func(ctx context.Context, args []string) error {
		c, err := a.cluster(ctx, true)
		if err != nil {
			return err
		}
		defer c.close()
		return body(ctx, c, args)
	})
}

// runLocally is run for a command that needs no cluster, and so no password.
func (a *app) runLocally(body func(ctx context.Context, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		err := body(cmd.Context(), args)
		switch {
		case err == nil || errors.As(err, new(usageError)):
			return err
		case cmd.Context().Err() != nil && !errors.Is(err, errInterrupted) && !errors.As(err, new(uncommittedError)):
			return failure{errInterrupted}
		case isDenial(err):
			return failure{fmt.Errorf("%w; %s is not authorized: see 'logctl acl'", err, a.login.identity())}
		}
		return failure{err}
	}
}

func (a *app) cluster(ctx context.Context, mayPrompt bool) (*cluster, error) {
	if a.timeout <= 0 {
		return nil, usagef("--timeout must be above zero")
	}
	var seeds []string
	for text := range strings.SplitSeq(a.brokers, ",") {
		addr := strings.TrimSpace(text)
		if !strings.Contains(addr, ":") {
			addr = net.JoinHostPort(addr, defaultPort)
		}
		host, port, err := net.SplitHostPort(addr)
		if n, _ := strconv.Atoi(port); err != nil || host == "" || n < 1 || n > 65535 {
			return nil, usagef("the broker address %q is not HOST:PORT", text)
		}
		seeds = append(seeds, addr)
	}
	dialer, err := a.dialer(ctx, mayPrompt)
	if err != nil {
		return nil, err
	}
	return newCluster(seeds, dialer, a.timeout), nil
}
