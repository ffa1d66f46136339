package cli

import (
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/viewlog/viewlog/internal/listing"
)

func TestCommandsAreListed(t *testing.T) {
	root := (&app{Env: Env{Getenv: func(string) string { return "" }}}).rootCommand()
	root.InitDefaultHelpCmd()
	root.InitDefaultHelpFlag()
	root.InitDefaultVersionFlag()
	root.InitDefaultCompletionCmd()

	current := listing.Listing{}
	for alias, name := range flagAliases {
		current["logctl --"+alias] = "alias of --" + name
	}
	listCommand(current, root)
	listing.Check(t, "logctl.txt", current)
}

func listCommand(l listing.Listing, cmd *cobra.Command) {
	path := cmd.CommandPath()
	l[path] = "command"
	for _, alias := range cmd.Aliases {
		l[cmd.Parent().CommandPath()+" "+alias] = "alias of " + cmd.Name()
	}
	l.AddFlags(path, cmd.LocalFlags())
	cmd.PersistentFlags().VisitAll(func(f *pflag.Flag) { l[path+" --"+f.Name] += ", on every command below" })
	cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
		if c, ok := f.Value.(*choice); ok {
			for _, word := range c.words {
				l[path+" --"+f.Name+"="+word] = "choice"
			}
		}
	})
	for _, verb := range cmd.Commands() {
		listCommand(l, verb)
	}
}
