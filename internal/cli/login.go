package cli

import (
	"context"
	"crypto/tls"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"github.com/twmb/franz-go/pkg/sasl"
	"github.com/twmb/franz-go/pkg/sasl/plain"
	"github.com/twmb/franz-go/pkg/sasl/scram"

	"github.com/viewlog/viewlog/internal/kafkadial"
	"github.com/viewlog/viewlog/internal/keyfile"
)

// login holds the flags that say how to connect and as whom. None has the name of
// one of the broker's, since the two may share their variables, as in one container.
type login struct {
	flags *pflag.FlagSet

	tls                                       bool
	caCert, clientCert, clientKey, serverName string
	user, passwordFile                        string
	mechanism                                 choice
}

func (l *login) register(root *cobra.Command) {
	f := pflag.NewFlagSet("login", pflag.ContinueOnError)
	l.flags = f
	f.BoolVar(&l.tls, "tls", false, "use TLS, and trust the system's CAs")
	f.StringVar(&l.caCert, "ca-cert", "", "use TLS, and trust the CAs in this PEM `FILE`")
	f.StringVar(&l.clientCert, "client-cert", "", "use TLS, and show the certificate in this PEM `FILE`")
	f.StringVar(&l.clientKey, "client-key", "", "PEM `FILE` with that certificate's key (default: the same file)")
	f.StringVar(&l.serverName, "server-name", "", "use TLS, and expect this `NAME` on the brokers' certificates, rather than their hosts'")
	f.StringVar(&l.user, "user", "", "log in as `NAME`")
	f.StringVar(&l.passwordFile, "password-file", "", "`FILE` with the password (default: VIEWLOG_PASSWORD, or a prompt)")
	l.mechanism.register(root, root.PersistentFlags(), "mechanism", "", "SASL `MECHANISM` of the login", "scram-sha-512", "scram-sha-256", "plain")
	root.PersistentFlags().AddFlagSet(f)
	f.AddFlag(root.PersistentFlags().Lookup("mechanism"))
}

// readVariables fills in what the flags leave unset. These are no defaults of theirs, which help would print.
func (l *login) readVariables(getenv func(string) string) (err error) {
	l.flags.VisitAll(func(f *pflag.Flag) {
		variable := "VIEWLOG_" + strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_"))
		value := getenv(variable)
		if f.Name == "mechanism" {
			value = strings.ToLower(value)
		}
		if value != "" && !f.Changed && f.Value.Set(value) != nil {
			err = usagef("%s cannot be %q: see --%s", variable, value, f.Name)
		}
	})
	return err
}

// dialer reads the files, and asks for the password if it must and may.
func (a *app) dialer(ctx context.Context, mayPrompt bool) (d kafkadial.Dialer, err error) {
	l := &a.login
	if err := l.readVariables(a.Getenv); err != nil {
		return d, err
	}
	if d.TLS, err = l.tlsConfig(); err != nil {
		return d, usageError{err}
	}
	if l.user == "" {
		if l.flags.Changed("password-file") || l.flags.Changed("mechanism") {
			return d, usagef("--password-file and --mechanism need --user")
		}
		return d, nil
	}
	source := passwordSource{file: keyfile.File{Flag: "--password-file", Path: l.passwordFile}, variable: "VIEWLOG_PASSWORD"}
	if mayPrompt {
		source.prompts = []string{"Password of " + l.user}
	}
	password, err := a.password(ctx, source)
	d.SASL = l.saslMechanism(password)
	return d, err
}

func (l *login) saslMechanism(password string) sasl.Mechanism {
	switch l.mechanism.value {
	case "plain":
		return plain.Auth{User: l.user, Pass: password}.AsMechanism()
	case "scram-sha-256":
		return scram.Auth{User: l.user, Pass: password}.AsSha256Mechanism()
	}
	return scram.Auth{User: l.user, Pass: password}.AsSha512Mechanism()
}

func (l *login) tlsConfig() (*tls.Config, error) {
	switch {
	case l.flags.Changed("tls") && !l.tls:
		return nil, nil
	case l.clientKey != "" && l.clientCert == "":
		return nil, usagef("--client-key needs --client-cert")
	case !l.tls && l.caCert+l.clientCert+l.serverName == "":
		return nil, nil
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12, ServerName: l.serverName}
	if l.caCert != "" {
		text, err := keyfile.File{Flag: "--ca-cert", Path: l.caCert}.Read()
		if err != nil {
			return nil, err
		}
		if config.RootCAs, err = text.Pool(); err != nil {
			return nil, err
		}
	}
	if l.clientCert != "" {
		pair, err := l.clientPair()
		if err != nil {
			return nil, err
		}
		// Left to itself TLS withholds a certificate whose CA the broker does not list, and the error would ask for one.
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return pair, nil }
	}
	return config, nil
}

func (l *login) clientPair() (*tls.Certificate, error) {
	chain, err := keyfile.File{Flag: "--client-cert", Path: l.clientCert}.Read()
	key := chain
	if err == nil && l.clientKey != "" {
		key, err = keyfile.File{Flag: "--client-key", Path: l.clientKey}.Read()
	}
	if err != nil {
		return nil, err
	}
	return keyfile.Pair(chain, key)
}

// identity says whom the brokers take logctl for.
func (l *login) identity() string {
	switch {
	case l.user != "":
		return "User:" + l.user
	case l.clientCert != "":
		return "the subject of --client-cert"
	}
	return "User:ANONYMOUS"
}
