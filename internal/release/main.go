// Command release builds an archive of the checkout for each platform, and their checksums:
//
//	go run ./internal/release
//
// One commit and one version of Go give the same bytes on any machine.
package main

import (
	"crypto/sha256"
	"flag"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

var allPlatforms = []string{"linux/amd64", "linux/arm64", "darwin/amd64", "darwin/arm64"}

func main() {
	log.SetFlags(0)
	log.SetPrefix("release: ")
	out := flag.String("out", "", "write to this `folder` (default: dist in the checkout)")
	platforms := flag.String("platforms", strings.Join(allPlatforms, ","), "build for these, with commas")
	if flag.Parse(); flag.NArg() > 0 {
		log.Fatalf("unexpected argument %q: see -help", flag.Arg(0))
	}
	if err := release(*out, strings.Split(*platforms, ",")); err != nil {
		log.Fatal(err)
	}
}

func release(out string, platforms []string) error {
	for _, platform := range platforms {
		if !slices.Contains(allPlatforms, platform) {
			return fmt.Errorf("-platforms cannot have %q: want some of %s", platform, strings.Join(allPlatforms, ","))
		}
	}
	c, err := readCheckout()
	if err != nil {
		return err
	}
	manual, err := c.manual()
	if err != nil {
		return err
	}
	if out == "" {
		out = filepath.Join(c.root, "dist")
	}
	if err := os.MkdirAll(out, 0o750); err != nil {
		return err
	}
	var sums []byte
	for _, platform := range platforms {
		goos, goarch, _ := strings.Cut(platform, "/")
		binaries, err := c.build(goos, goarch)
		if err != nil {
			return fmt.Errorf("%s: %w", platform, err)
		}
		folder := strings.Join([]string{"viewlog", c.name(), goos, goarch}, "-")
		archive, err := pack(folder, slices.Concat(binaries, manual), c.committed)
		if err != nil {
			return err
		}
		if err := save(filepath.Join(out, folder+".tar.gz"), archive); err != nil {
			return err
		}
		sums = fmt.Appendf(sums, "%x  %s.tar.gz\n", sha256.Sum256(archive), folder)
	}
	return save(filepath.Join(out, "SHA256SUMS"), sums)
}

func save(path string, content []byte) error {
	if err := os.WriteFile(path, content, 0o644); err != nil {
		return err
	}
	fmt.Println(path)
	return nil
}
