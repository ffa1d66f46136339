package keyfile

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	minSecretBytes = 16
	// maxSecrets is what a rotation needs: the old one and the new one.
	maxSecrets = 2

	secretAdvice = "make one with 'openssl rand -hex 32'"
)

// Password returns the file's one line. What could be either part of a password or
// an editor's doing is an error, since a wrong guess would lock its user out.
func (f File) Password() (string, error) {
	t, err := f.Read()
	if err != nil {
		return "", err
	}
	lines, err := t.secretLines()
	switch {
	case err != nil:
		return "", err
	case len(lines) > 1:
		return "", t.errorf("the file has %d lines: it must hold the password alone", len(lines))
	case strings.TrimSpace(lines[0]) != lines[0]:
		return "", t.errorf("the password begins or ends with a space: remove it")
	}
	return lines[0], nil
}

// Secrets returns the secret on each of the file's one or two lines.
func (t Text) Secrets() ([][]byte, error) {
	lines, err := t.secretLines()
	if err != nil {
		return nil, err
	}
	if len(lines) > maxSecrets {
		return nil, t.errorf("the file has %d lines: it must hold one secret, or two while one replaces the other", len(lines))
	}
	var secrets [][]byte
	for _, line := range lines {
		// A comment or a heading must not become a secret that opens the cluster.
		switch line = strings.TrimSpace(line); {
		case strings.ContainsFunc(line, unicode.IsSpace):
			return nil, t.errorf("a line has a space in it: the file takes secrets alone, with no comments; %s", secretAdvice)
		case len(line) < minSecretBytes:
			return nil, t.errorf("a secret is shorter than %d characters: %s", minSecretBytes, secretAdvice)
		}
		secrets = append(secrets, []byte(line))
	}
	return secrets, nil
}

// secretLines returns the lines that are not blank, of which there is at least one.
func (t Text) secretLines() ([]string, error) {
	lines, err := t.lines()
	if err != nil {
		return nil, err
	}
	lines = slices.DeleteFunc(lines, func(line string) bool { return strings.TrimSpace(line) == "" })
	if len(lines) == 0 {
		return nil, t.errorf("the file is empty")
	}
	for _, line := range lines {
		if !utf8.ValidString(line) {
			return nil, t.errorf("the file is not text in UTF-8 or UTF-16")
		}
		if strings.ContainsFunc(line, func(c rune) bool { return !unicode.IsPrint(c) && c != '\t' }) {
			return nil, t.errorf("the file has a control character, or a no-break or invisible space: remove it")
		}
	}
	return lines, nil
}
