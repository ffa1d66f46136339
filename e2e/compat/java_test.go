//go:build compat

package compat

import (
	"bufio"
	"flag"
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/viewlog/viewlog/e2e/internal/apachekafka"
	"github.com/viewlog/viewlog/e2e/internal/procs"
)

var javaWanted = flag.String("java-scenarios", "", "run only the Java client's scenarios whose names match this `pattern`")

func TestJava(t *testing.T) {
	item(t, quickPart, "The Java client: producer, both group protocols, transactions, admin")
	c := procs.Start(t, 3)
	javaScenarios(t, c, []string{"bootstrap.servers=" + javaBootstrap(c)}, "Producing", "Consuming", "Transacting", "Administering")
}

// javaScenarios runs the scenarios of these classes in one JVM, and reports each as a subtest.
// Scenarios.java describes the lines that the two sides exchange.
func javaScenarios(t *testing.T, c *procs.Cluster, settings []string, classes ...string) {
	size := "full"
	if *quick {
		size = "quick"
	}
	cmd := javaCompile(t, kafkaJars(t), "java").command(t, "Scenarios", append([]string{javaFile(t, settings...), size, *javaWanted}, classes...)...)
	answers, err := cmd.StdinPipe()
	must(t, err)
	// StdoutPipe would lose the last lines, since it closes with the process.
	reports, stdout, err := os.Pipe()
	must(t, err)
	defer func() { _ = reports.Close() }()
	cmd.Stdout = stdout
	jvm := procs.Background(t, "the Java client", cmd)
	must(t, stdout.Close())
	must(t, reports.SetReadDeadline(time.Now().Add(longPatience)))

	var expected []string
	scenarios, lines := 0, bufio.NewScanner(reports)
	for lines.Scan() {
		switch verb, rest, _ := strings.Cut(lines.Text(), " "); verb {
		case "pass", "fail":
			scenarios++
			name, why, _ := strings.Cut(rest, " ")
			t.Run(name, func(t *testing.T) {
				if verb == "fail" {
					t.Error(strings.ReplaceAll(why, `\n`, "\n"))
				}
			})
		case "expect":
			expected = append(expected, rest)
		case "kill", "restart":
			id, err := strconv.ParseInt(rest, 10, 32)
			must(t, err)
			if verb == "kill" {
				c.Kill(int32(id))
			} else {
				c.Restart(int32(id))
				c.AwaitHealthy()
			}
			_, err = fmt.Fprintln(answers, "done")
			must(t, err)
		default:
			t.Errorf("the JVM prints %q", lines.Text())
		}
	}
	must(t, lines.Err())
	await(t, "the JVM ends", jvm.Exited)
	if !cmd.ProcessState.Success() || scenarios == 0 {
		t.Fatalf("the JVM ends with %v after %d scenarios", cmd.ProcessState, scenarios)
	}
	javaCleanLog(t, jvm.Log(), expected...)
	remark(t, "kafka-clients %s, %d scenarios", apachekafka.Version, scenarios)
}
