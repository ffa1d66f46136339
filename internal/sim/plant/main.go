// Command plant shows that the simulator finds bugs. It builds the simulator once
// for each known bug, with that bug in a temporary copy of one file, and reports
// the first seed that fails. Run it from the root of the module:
//
//	go run ./internal/sim/plant [-seeds N] [part of a bug's name]
//
// It exits 1 if a bug survives, which means that the simulator needs work.
package main

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
)

var failedSeed = regexp.MustCompile(`seed (\d+) failed at \S+: (.*)`)

func main() {
	seeds := flag.Int("seeds", 5000, "how many seeds a bug may survive")
	flag.Parse()
	tried, survivors := 0, 0
	for _, b := range bugs {
		if !strings.Contains(b.name, flag.Arg(0)) {
			continue
		}
		tried++
		seed, why, err := b.hunt(*seeds)
		if err != nil {
			fmt.Fprintf(os.Stderr, "plant: %s: %v\n", b.name, err)
			os.Exit(2)
		}
		if seed == "" {
			survivors++
			seed, why = "none", fmt.Sprintf("SURVIVED %d seeds", *seeds)
		}
		fmt.Printf("%-56s %5s  %.110s\n", b.name, seed, why)
	}
	if tried == 0 {
		fmt.Fprintf(os.Stderr, "plant: no bug's name contains %q\n", flag.Arg(0))
		os.Exit(2)
	}
	if survivors > 0 {
		os.Exit(1)
	}
}

// plant returns the source of the bug's file, under root, with the bug in it.
func (b bug) plant(root string) (string, error) {
	source, err := os.ReadFile(filepath.Join(root, b.file))
	if err != nil {
		return "", err
	}
	if n := strings.Count(string(source), b.old); n != 1 {
		return "", fmt.Errorf("%s has %q %d times, not once", b.file, b.old, n)
	}
	return strings.Replace(string(source), b.old, b.new, 1), nil
}

// hunt runs seeds from 1 until one fails, and returns it with its first words.
func (b bug) hunt(seeds int) (seed, why string, err error) {
	source, err := b.plant(".")
	if err != nil {
		return "", "", err
	}
	dir, err := os.MkdirTemp("", "viewlog-plant")
	if err != nil {
		return "", "", err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()

	copied, overlay := filepath.Join(dir, "planted.go"), filepath.Join(dir, "overlay.json")
	replace, err := json.Marshal(map[string]map[string]string{"Replace": {b.file: copied}})
	if err = errors.Join(err, os.WriteFile(copied, []byte(source), 0o600), os.WriteFile(overlay, replace, 0o600)); err != nil {
		return "", "", err
	}
	out, err := exec.Command("go", "test", "-overlay", overlay, "-vet=off", "-count=1", "-timeout=0", "./internal/sim",
		"-run", "TestSeeds$", "-seeds", strconv.Itoa(seeds)).CombinedOutput()
	if found := failedSeed.FindSubmatch(out); found != nil {
		return string(found[1]), string(found[2]), nil
	}
	if err != nil {
		return "", "", fmt.Errorf("%w\n%s", err, out)
	}
	return "", "", nil
}
