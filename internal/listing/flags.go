package listing

import (
	"fmt"

	"github.com/spf13/pflag"
)

// AddFlags lists a command's flags with their types and defaults, and their shorthands.
func (l Listing) AddFlags(command string, flags *pflag.FlagSet) {
	flags.VisitAll(func(f *pflag.Flag) {
		l[command+" --"+f.Name] = fmt.Sprintf("%s, default %q", f.Value.Type(), f.DefValue)
		if f.Shorthand != "" {
			l[command+" -"+f.Shorthand] = "short for --" + f.Name
		}
	})
}
