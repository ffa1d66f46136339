//go:build unix

// Package apachekafka fetches Apache Kafka through Maven and runs it, for the
// comparisons of speed and of behaviour.
package apachekafka

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/viewlog/viewlog/e2e/internal/procs"
)

// Version is the release that viewlog is held against.
const Version = "4.2.0"

// ClusterID is the id of every cluster that Format prepares.
const ClusterID = "dmlld2xvZy1jb21wYXJlZA"

// QuickStart are the JVM flags for a short life: they give up peak speed for less CPU time at the start.
var QuickStart = []string{"-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData"}

// ErrNotInstalled says that Java or Maven is missing.
var ErrNotInstalled = errors.New("not on the PATH")

// Jars is a folder with Kafka's broker, clients and tools, and all that they need.
type Jars string

// Resolve fills dir with a release's jars, unless an earlier call has. A further
// artifact is GROUP:NAME:VERSION, or the NAME of one of that release's own.
func Resolve(ctx context.Context, dir, version string, further ...string) (Jars, error) {
	if _, err := exec.LookPath("java"); err != nil {
		return "", fmt.Errorf("java is %w: install Java 17 or later", ErrNotInstalled)
	}
	dir, err := filepath.Abs(dir)
	if err != nil {
		return "", err
	}
	if _, err := os.Stat(dir); err == nil {
		return Jars(dir), nil
	}
	if _, err := exec.LookPath("mvn"); err != nil {
		return "", fmt.Errorf("mvn is %w: install Maven", ErrNotInstalled)
	}
	text, err := pom(version, append([]string{"kafka_2.13", "kafka-tools", "org.slf4j:slf4j-simple:1.7.36"}, further...))
	if err != nil {
		return "", err
	}
	partial := dir + ".partial"
	project := filepath.Join(partial, "pom.xml")
	if err := errors.Join(os.RemoveAll(partial), os.MkdirAll(partial, 0o755), os.WriteFile(project, []byte(text), 0o644)); err != nil {
		return "", err
	}
	_, err = procs.Output(ctx, procs.Command("mvn", "--batch-mode", "--quiet", "--file", project, "dependency:copy-dependencies",
		"-DincludeScope=runtime", "-DoutputDirectory="+partial))
	if err != nil {
		return "", fmt.Errorf("resolving Kafka %s: %w", version, err)
	}
	return Jars(dir), os.Rename(partial, dir)
}

func pom(version string, artifacts []string) (string, error) {
	var dependencies strings.Builder
	for _, artifact := range artifacts {
		parts := strings.Split(artifact, ":")
		if len(parts) == 1 {
			parts = []string{"org.apache.kafka", artifact, version}
		}
		if len(parts) != 3 {
			return "", fmt.Errorf("artifact %q is neither NAME nor GROUP:NAME:VERSION", artifact)
		}
		fmt.Fprintf(&dependencies, "<dependency><groupId>%s</groupId><artifactId>%s</artifactId><version>%s</version></dependency>\n", parts[0], parts[1], parts[2])
	}
	return `<project xmlns="http://maven.apache.org/POM/4.0.0">
<modelVersion>4.0.0</modelVersion><groupId>viewlog</groupId><artifactId>jars</artifactId><version>1</version><packaging>pom</packaging>
<dependencies>
` + dependencies.String() + "</dependencies>\n</project>\n", nil
}

// ClassPath names all the jars, for java or javac.
func (j Jars) ClassPath() string { return filepath.Join(string(j), "*") }

// Java prepares a JVM that runs a class or a source file, and logs warnings
// only. The flags come after this function's own, and so override them.
func (j Jars) Java(flags []string, class string, args ...string) *exec.Cmd {
	common := []string{"-Djava.awt.headless=true", "-Djava.net.preferIPv4Stack=true", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", j.ClassPath()}
	return procs.Command("java", slices.Concat(common, flags, []string{class}, args)...)
}

// Format writes a broker's settings, each KEY=VALUE, to a file, and prepares its
// empty data directory. The arguments go to Kafka's storage tool.
func (j Jars) Format(ctx context.Context, file string, settings []string, args ...string) error {
	if err := os.WriteFile(file, []byte(strings.Join(settings, "\n")+"\n"), 0o644); err != nil {
		return err
	}
	_, err := procs.Output(ctx, j.Java(QuickStart, "kafka.tools.StorageTool", append([]string{"format", "--cluster-id", ClusterID, "--config", file}, args...)...))
	return err
}
