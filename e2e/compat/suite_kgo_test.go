//go:build compat

package compat

import (
	"strings"
	"testing"

	"github.com/viewlog/viewlog/e2e/internal/apachekafka"
	"github.com/viewlog/viewlog/e2e/internal/ports"
	"github.com/viewlog/viewlog/e2e/internal/procs"
)

// kgoMain has the suite learn the broker's features first. Otherwise a test that
// runs in a process of its own may take them for missing, and skip itself.
const kgoMain = `package kgo
import ("os"; "testing")
 func TestMain(m *testing.M) { if os.Getenv("KGO_SEEDS") != "" { adm() }; m.Run() }
`

func TestKgo(t *testing.T) {
	item(t, fullPart, "franz-go's own test suite, of its package kgo, against three brokers")
	const (
		portOne, closedPort, fake = "127.0.0.1:1", "a port that it has closed", "a fake broker"
		user, password            = "admin", "kgo-password"
	)
	env := func(replicas, saslAddr string, addrs ...string) []string {
		records := "50000"
		if *quick {
			records = "5000"
		}
		return []string{
			"KGO_SEEDS=" + strings.Join(addrs, ","), "KGO_TEST_RF=" + replicas, "KGO_TEST_RECORDS=" + records,
			"KGO_TEST_SCRAM_SEEDS=" + saslAddr, "KGO_TEST_SCRAM=" + user + ":" + password, "KGO_LOG_LEVEL=none",
		}
	}
	suite{
		module:   "github.com/twmb/franz-go",
		version:  "v1.22.3",
		packages: []string{"./pkg/kgo"},
		testMain: kgoMain,
		leftOut: map[string]string{
			"TestOptValuesTxnIDAndShare":                    portOne,
			"TestOptValuesCoversEveryOption":                portOne,
			"TestRackAwarePartitioning":                     portOne,
			"TestAuditFullPromiseRingBoundAndConvergence":   portOne,
			"TestAuditFlushNotStarvedByPromiseChain":        portOne,
			"TestAuditPurgeVsProduceUnknownTopicNoOrphan":   portOne,
			"TestAuditFailedRecordSentinels":                portOne,
			"TestAuditFlushWokenByBlockedProduceCancel":     portOne,
			"TestMergeBacklog":                              portOne,
			"TestMergeBacklogMaxDecompressed":               portOne,
			"TestRenumber":                                  portOne,
			"TestMergeBacklogDiscard":                       portOne,
			"TestMergeStagesOnFreshSink":                    portOne,
			"TestMergeSpanSwept":                            portOne,
			"TestMergeUnsupportedWaitsForInflight":          portOne,
			"TestMergeBacklogHeadTooBig":                    portOne,
			"TestAuditTxnRecheckRewindUnmarksAddedToTxn":    portOne,
			"TestUndoStagedBatchesWithInflight":             portOne,
			"TestUndoStagedBatchesAfterFailAllRecords":      portOne,
			"TestCreateReqSkipsPendingSeqResetWithInflight": portOne,
			"TestAuditShareLeaveWaitsForInflightMigration":  closedPort,
			"TestAuditShareMoveCollapseMarksCursorUnusable": closedPort,
			"TestAuditShareMetadataMigrationWaitsForLeave":  closedPort,
			"TestAuditApiVersionsResetRetryClosesConns":     fake,
			"TestIssue1377":                                 fake,
			"TestIssue1505":                                 fake,
		},
		notOffered: map[string]string{
			"TestConsumeRegexShareSkipsInternal": "share groups",
			"TestShareGroup":                     "share groups",
			"TestShareGroupAckOnClose":           "share groups",
			"TestShareGroupETL":                  "share groups",
			"TestShareGroupOffsetsAdmin":         "share groups",
			"TestOAuthAuth":                      "SASL OAUTHBEARER",
		},
		viewlog: func(t *testing.T) []string {
			// The tests of SCRAM only log in, so they have a broker to themselves.
			saslAddr := ports.Reserve(t)
			procs.Start(t, 1, "--listen", "login="+saslAddr, "--sasl", "default=off,login=scram-sha-256",
				"--admin-password-file", secretFile(t, []byte(password)), "--superuser", "ANONYMOUS")
			return env("3", saslAddr, procs.Start(t, 3).Addrs()...)
		},
		kafka: func(t *testing.T) []string {
			b := apachekafka.Start(t, kafkaJars(t), apachekafka.Options{Users: map[string]string{user: password}})
			return env("1", b.SASLAddr, b.Addr)
		},
	}.check(t)
}
