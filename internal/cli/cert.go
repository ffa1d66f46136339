package cli

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/viewlog/viewlog/internal/certs"
	"github.com/viewlog/viewlog/internal/keyfile"
)

const (
	caName = "ca"
	// backdating lets a certificate work at once on a host whose clock is behind.
	backdating = time.Hour
	maxDays    = 36_500
)

var (
	certName = regexp.MustCompile(`^\w[\w.@-]{0,63}$`)
	hostName = regexp.MustCompile(`^(\*\.)?[\w-]+(\.[\w-]+)*$`)
)

type issuedCert struct {
	Certificate string    `json:"certificate"`
	Key         string    `json:"key"`
	Subject     string    `json:"subject"`
	Expires     time.Time `json:"expires"`
}

func (c issuedCert) print(t *table) {
	t.row(fmt.Sprintf("wrote %s and %s for %s, valid until %s", c.Certificate, c.Key, c.Subject, c.Expires.Format(time.DateOnly)))
}

func (a *app) certCommand() *cobra.Command {
	return noun("cert", "Make a private CA, and certificates for brokers and clients",
		a.issueCommand("ca", "Make ca.pem and ca.key", 3650, noArgs, func([]string) (string, *x509.Certificate) {
			return caName, certs.Authority("viewlog CA " + time.Now().UTC().Format(time.DateTime))
		}),
		a.issueCommand("broker NAME HOST...", "Make NAME.pem and NAME.key for a broker that clients dial as these hosts", 365, brokerCertArgs,
			func(args []string) (string, *x509.Certificate) {
				return args[0], certs.Server(args[0], append([]string{certs.PeerName}, args[1:]...)...)
			}),
		a.issueCommand("client NAME", "Make NAME.pem and NAME.key for the client that ACLs know as CN=NAME", 365, clientCertArgs,
			func(args []string) (string, *x509.Certificate) { return args[0], certs.Client(args[0]) }),
	)
}

func clientCertArgs(cmd *cobra.Command, args []string) error {
	if err := oneArg("the certificate's name")(cmd, args); err != nil {
		return err
	}
	if !certName.MatchString(args[0]) || strings.EqualFold(args[0], caName) {
		return usagef("%q cannot name a certificate and its files: use up to 64 ASCII letters, digits, '.', '_', '@' and '-', and not %s", args[0], caName)
	}
	return nil
}

func brokerCertArgs(cmd *cobra.Command, args []string) error {
	if len(args) < 2 {
		return usagef("want the certificate's name, and then the hosts that clients dial")
	}
	for _, host := range args[1:] {
		if !hostName.MatchString(host) && net.ParseIP(host) == nil {
			return usagef("%q is not a host's name or an IP address: leave out any port, and part hosts with spaces", host)
		}
	}
	return clientCertArgs(cmd, args[:1])
}

func (a *app) issueCommand(use, summary string, days int, check cobra.PositionalArgs, describe func(args []string) (string, *x509.Certificate)) *cobra.Command {
	var dir string
	var renew bool
	cmd := &cobra.Command{Use: use, Short: summary, Args: check, ValidArgsFunction: cobra.NoFileCompletions}
	f := cmd.Flags()
	f.StringVar(&dir, "dir", ".", "`DIR` of the CA's files and the new ones")
	f.IntVar(&days, "days", days, "it is valid for `N` days")
	if use != caName {
		f.BoolVar(&renew, "renew", false, "replace the files of that name")
	}
	cmd.RunE = a.runLocally(func(_ context.Context, args []string) (err error) {
		if days < 1 || days > maxDays {
			return usagef("--days must be from 1 to %d", maxDays)
		}
		name, template := describe(args)
		template.NotBefore, template.NotAfter = time.Now().Add(-backdating), time.Now().AddDate(0, 0, days)
		var issuer *tls.Certificate
		if name != caName {
			if issuer, err = readCA(dir); err != nil {
				return err
			}
			if issuer.Leaf.NotAfter.Before(template.NotAfter) {
				template.NotAfter = issuer.Leaf.NotAfter
			}
		}
		pair, err := certs.Issue(template, issuer)
		if err != nil {
			return err
		}
		done := issuedCert{filepath.Join(dir, name+".pem"), filepath.Join(dir, name+".key"), pair.TLS.Leaf.Subject.String(), pair.TLS.Leaf.NotAfter}
		if err := done.write(pair, renew); err != nil {
			return err
		}
		return report(a, done, done.print)
	})
	return cmd
}

func readCA(dir string) (*tls.Certificate, error) {
	var texts [2]keyfile.Text
	for i, name := range []string{caName + ".pem", caName + ".key"} {
		var err error
		path := filepath.Join(dir, name)
		if texts[i], err = (keyfile.File{Flag: "the CA's file", Path: path}).Read(); err != nil {
			return nil, fmt.Errorf("cannot read %s (%w): see 'logctl cert ca' and --dir", path, errors.Unwrap(err))
		}
	}
	ca, err := keyfile.Pair(texts[0], texts[1])
	if err == nil && (!ca.Leaf.IsCA || time.Now().After(ca.Leaf.NotAfter)) {
		err = fmt.Errorf("%s.pem has expired, or is not the certificate of a CA", filepath.Join(dir, caName))
	}
	return ca, err
}

func (c issuedCert) write(pair certs.Pair, replace bool) error {
	for _, path := range []string{c.Key, c.Certificate} {
		if _, err := os.Lstat(path); err == nil && !replace {
			return fmt.Errorf("%s exists: --renew replaces a broker's or a client's files, and another CA needs another --dir", path)
		}
	}
	if err := os.MkdirAll(filepath.Dir(c.Key), 0o755); err != nil {
		return err
	}
	if err := replaceFile(c.Key, pair.KeyPEM, 0o600); err != nil {
		return err
	}
	return replaceFile(c.Certificate, pair.CertPEM, 0o644)
}

// replaceFile leaves either the old file or the whole new one.
func replaceFile(path string, content []byte, mode os.FileMode) error {
	file, err := os.CreateTemp(filepath.Dir(path), ".logctl-*")
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(file.Name()) }() // it is gone if all went well
	_, err = file.Write(content)
	if err := errors.Join(err, file.Chmod(mode), file.Sync(), file.Close()); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}
