//go:build compat

package compat

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/viewlog/viewlog/e2e/internal/procs"
)

func TestTools(t *testing.T) {
	item(t, fullPart, "Kafka's command-line tools print what they should")
	c := procs.Start(t, 3)
	b := toolsStart(t, "--bootstrap-server", javaBootstrap(c))
	for _, check := range []struct {
		name string
		run  func(*testing.T, *toolbox, *procs.Cluster)
	}{
		{"topics", toolsTopics}, {"configs", toolsConfigs}, {"records", toolsRecords}, {"groups", toolsGroups},
		{"moves", toolsMoves}, {"transactions", toolsTransactions}, {"cluster", toolsCluster},
	} {
		t.Run(check.name, func(t *testing.T) { check.run(t, b, c) })
	}
	javaCleanLog(t, b.Log(), "node 3 .* could not be established|node -3 .* could not be established", `TopicCommand - .*(TopicExists|InvalidReplicationFactor)Exception`,
		`terminating consumer process: \n.*TimeoutException`) // how --timeout-ms ends the console consumer
	remark(t, "%s", strings.Join(slices.Sorted(maps.Keys(b.used)), ", "))
}

func toolsTopics(t *testing.T, b *toolbox, _ *procs.Cluster) {
	b.does(t, "topics --create --topic orders --replica-assignment 1:2:3,2:3:1 --config retention.ms=5000000", "Created topic orders.")
	b.mentions(t, "topics --create --topic orders", 1, "already exists")
	b.does(t, "topics --create --topic orders --if-not-exists")
	b.mentions(t, "topics --create --topic wide --replication-factor 4", 1, "Error while executing topic command", "4")
	b.shows(t, "topics --list --exclude-internal", "orders")
	b.does(t, "topics --alter --topic orders --partitions 3 --replica-assignment 1:2:3,2:3:1,3:1:2")
	b.shows(t, "topics --describe --topic orders",
		"Topic: orders TopicId: … PartitionCount: 3 ReplicationFactor: 3 Configs: retention.ms=5000000",
		"Topic: orders Partition: 0 Leader: 1 Replicas: 1,2,3 Isr: #,#,# Elr: LastKnownElr:",
		"Topic: orders Partition: 1 Leader: 2 Replicas: 2,3,1 Isr: #,#,# Elr: LastKnownElr:",
		"Topic: orders Partition: 2 Leader: 3 Replicas: 3,1,2 Isr: #,#,# Elr: LastKnownElr:")
	for _, trouble := range []string{"under-replicated", "unavailable", "under-min-isr", "at-min-isr"} {
		b.shows(t, "topics --describe --"+trouble+"-partitions")
	}
	b.does(t, "topics --delete --topic ord.*")
	b.shows(t, "topics --list --exclude-internal")
}

func toolsConfigs(t *testing.T, b *toolbox, _ *procs.Cluster) {
	b.does(t, "topics --create --topic tuned", "Created topic tuned.")
	b.shows(t, "configs --describe --topic tuned", "Dynamic configs for topic tuned are:")
	b.does(t, "configs --alter --topic tuned --add-config retention.ms=7000000,cleanup.policy=[compact,delete]", "Completed updating config for topic tuned.")
	b.does(t, "configs --alter --topic tuned --delete-config cleanup.policy", "Completed updating config for topic tuned.")
	b.mentions(t, "configs --alter --topic tuned --add-config retention.ms=soon", 1, "InvalidConfigurationException")
	for _, which := range []string{"--topic tuned", "--entity-type topics"} {
		b.shows(t, "configs --describe "+which, "Dynamic configs for topic tuned are:", "retention.ms=7000000 sensitive=false synonyms={DYNAMIC_TOPIC_CONFIG:retention.ms=7000000…}")
	}
	b.mentions(t, "configs --describe --topic tuned --all", 0, "All configs for topic tuned are:", "\nsegment.bytes=1073741824 sensitive=false")
	b.mentions(t, "configs --describe --broker 2 --all", 0, "All configs for broker 2 are:", "\nnode.id=2 sensitive=false")

	const rate = "follower.replication.throttled.rate"
	b.does(t, "configs --alter --broker-defaults --add-config "+rate+"=90000000", "Completed updating default config for brokers in the cluster.")
	b.shows(t, "configs --describe --broker-defaults", "Default configs for brokers in the cluster are:", rate+"=90000000 sensitive=false synonyms={DYNAMIC_DEFAULT_BROKER_CONFIG:"+rate+"=90000000…}")
	b.does(t, "configs --alter --broker-defaults --delete-config "+rate, "Completed updating default config for brokers in the cluster.")
	b.shows(t, "configs --describe --broker 2", "Dynamic configs for broker 2 are:")
}

func toolsRecords(t *testing.T, b *toolbox, c *procs.Cluster) {
	b.does(t, "topics --create --topic notes", "Created topic notes.")
	b.produce(t, "--topic notes --compression-codec zstd --reader-property parse.key=true --reader-property parse.headers=true", "h:1\ta\tcoffee", "h:2\tb\tчай", "h:3\tc\tmilk")
	b.does(t, "console-consumer --topic notes --from-beginning --max-messages 3 --formatter-property print.key=true --formatter-property print.offset=true --formatter-property print.headers=true",
		"Offset:0 h:1 a coffee", "Offset:1 h:2 b чай", "Offset:2 h:3 c milk", "Processed a total of 3 messages")
	b.does(t, "console-consumer --topic notes --partition 0 --offset 2 --max-messages 1", "milk", "Processed a total of 1 messages")
	b.does(t, "delete-records --offset-json-file "+javaFile(t, `{"version":1,"partitions":[{"topic":"notes","partition":0,"offset":1}]}`),
		"Executing records delete operation", "Records delete operation completed:", "partition: notes-0 low_watermark: 1")
	b.does(t, "get-offsets --topic notes --time earliest", "notes:0:1")
	b.does(t, "get-offsets --topic notes", "notes:0:3")
	b.shows(t, "log-dirs --describe --topic-list notes --broker-list 2", "Querying brokers for log directories information", "Received log directory information from brokers 2",
		`{"brokers":[{"broker":2,"logDirs":[{"partitions":[{"partition":"notes-0","size":#,"offsetLag":0,"isFuture":false}],"error":null,"logDir":"`+c.Dir(2)+`"}]}],"version":1}`)
}

func toolsGroups(t *testing.T, b *toolbox, c *procs.Cluster) {
	b.does(t, "topics --create --topic jobs", "Created topic jobs.")
	b.produce(t, "--topic jobs", "a", "b", "c", "d", "e")
	const offsets = "GROUP TOPIC PARTITION CURRENT-OFFSET LOG-END-OFFSET LAG CONSUMER-ID HOST CLIENT-ID"
	for _, protocol := range []string{"classic", "consumer"} {
		consume := "console-consumer --topic jobs --from-beginning --max-messages 2 --group " + protocol + " --command-property group.protocol=" + protocol
		groups := "consumer-groups --group " + protocol
		b.does(t, consume, "a", "b", "Processed a total of 2 messages")
		b.shows(t, groups+" --describe", "Consumer group '"+protocol+"' has no active members.", offsets, protocol+" jobs 0 2 5 3 - - -")
		b.does(t, groups+" --reset-offsets --topic jobs --shift-by 1 --execute", "GROUP TOPIC PARTITION NEW-OFFSET", protocol+" jobs 0 3")
		b.does(t, consume, "d", "e", "Processed a total of 2 messages")
		b.does(t, groups+" --reset-offsets --all-topics --to-earliest --dry-run --export", "jobs,0,0")
	}
	b.shows(t, "groups --list --group-type consumer", "GROUP TYPE PROTOCOL", "consumer Consumer consumer")

	member := javaClient(t, c.Addrs(), kgo.ConsumerGroup("classic"), kgo.ConsumeTopics("jobs"), kgo.ClientID("worker"), kgo.Balancers(kgo.RangeBalancer()))
	b.shows(t, "consumer-groups --group classic --describe", offsets, "classic jobs 0 5 5 0 worker-… /127.0.0.1 worker")
	b.does(t, "consumer-groups --group classic --describe --members", "GROUP CONSUMER-ID HOST CLIENT-ID …PARTITIONS", "classic worker-… /127.0.0.1 worker 1")
	b.does(t, "consumer-groups --group classic --describe --state", "GROUP COORDINATOR (ID) ASSIGNMENT-STRATEGY STATE …MEMBERS", "classic 127.0.0.1:# (#) range Stable 1")
	b.does(t, "consumer-groups --list --state stable", "GROUP STATE", "classic Stable")
	b.mentions(t, "consumer-groups --group classic --delete", 0, "could not be deleted", "GroupNotEmptyException")
	member.Close()

	b.does(t, "consumer-groups --group consumer --delete-offsets --topic jobs",
		"Request succeeded for deleting offsets from group consumer.", "TOPIC PARTITION STATUS", "jobs 0 Successful")
	b.does(t, "consumer-groups --group classic --delete", "Deletion of requested consumer groups ('classic') was successful.")
	b.mentions(t, "consumer-groups --group classic --describe", 0, "GroupIdNotFoundException")
	// Kafka's formatter reads our coordinator's records.
	b.mentions(t, "console-consumer --topic __consumer_offsets --from-beginning --timeout-ms 5000 --formatter org.apache.kafka.tools.consumer.OffsetsMessageFormatter", 0,
		`"data":{"group":"classic","topic":"jobs","partition":0}}`, `"offset":3,`)
}

func toolsMoves(t *testing.T, b *toolbox, _ *procs.Cluster) {
	b.does(t, "topics --create --topic cargo --replica-assignment 1", "Created topic cargo.")
	b.produce(t, "--topic cargo", "a", "b")
	b.mentions(t, "reassign-partitions --generate --broker-list 3 --topics-to-move-json-file "+javaFile(t, `{"version":1,"topics":[{"topic":"cargo"}]}`), 0,
		`"partition":0,"replicas":[1]`, `"partition":0,"replicas":[3]`)
	plan := func(replicas string) string {
		return "reassign-partitions --reassignment-json-file " + javaFile(t, `{"version":1,"partitions":[{"topic":"cargo","partition":0,"replicas":[`+replicas+`]}]}`)
	}
	completed := []string{"Status of partition reassignment:", "Reassignment of partition cargo-0 is completed."}

	// A rate of 0 holds the move, so that it can be seen and cancelled.
	b.mentions(t, plan("2")+" --execute --throttle 0", 0, "The inter-broker throttle limit was set to 0 B/s", "Successfully started partition reassignment for cargo-0")
	b.shows(t, "reassign-partitions --list", "Current partition reassignments:", "cargo-0: replicas: 2,1. adding: 2. removing: 1.")
	b.mentions(t, plan("2")+" --cancel", 0, "Successfully cancelled partition reassignment for: cargo-0")
	b.shows(t, "reassign-partitions --list", "No partition reassignments found.")
	b.shows(t, plan("1")+" --verify --preserve-throttles", completed...)

	b.mentions(t, plan("3,2,1")+" --execute --throttle 50000000", 0, "Successfully started partition reassignment for cargo-0")
	b.shows(t, plan("3,2,1")+" --verify", append(completed, "Clearing broker-level throttles on brokers 1,2,3", "Clearing topic-level throttles on topic cargo")...)
	b.mentions(t, "leader-election --election-type preferred --topic cargo --partition 0", 0, "cargo-0")
	b.shows(t, "topics --describe --topic cargo", "Topic: cargo TopicId: … PartitionCount: 1 ReplicationFactor: 3 Configs:",
		"Topic: cargo Partition: 0 Leader: 3 Replicas: 3,2,1 Isr: #,#,# Elr: LastKnownElr:")
	b.does(t, "leader-election --election-type preferred --topic cargo --partition 0", "Valid replica already elected for partitions cargo-0")
	b.does(t, "console-consumer --topic cargo --partition 0 --offset earliest --max-messages 2", "a", "b", "Processed a total of 2 messages")
}

func toolsTransactions(t *testing.T, b *toolbox, c *procs.Cluster) {
	b.does(t, "topics --create --topic ledger", "Created topic ledger.")
	producer := javaClient(t, c.Addrs(), kgo.TransactionalID("teller"), kgo.TransactionTimeout(5*procs.Patience), kgo.DefaultProduceTopic("ledger"))
	must(t, producer.BeginTransaction())
	must(t, producer.ProduceSync(t.Context(), kgo.StringRecord("open")).FirstErr())
	id, epoch, err := producer.ProducerID(t.Context())
	must(t, err)

	const listed = "TransactionalId Coordinator ProducerId TransactionState"
	b.does(t, "transactions list", listed, fmt.Sprintf("teller # %d Ongoing", id))
	b.does(t, "transactions describe --transactional-id teller",
		"CoordinatorId TransactionalId ProducerId ProducerEpoch TransactionState TransactionTimeoutMs CurrentTransactionStartTimeMs TransactionDurationMs TopicPartitions",
		fmt.Sprintf("# teller %d %d Ongoing 600000 # # ledger-0", id, epoch))
	b.does(t, "transactions describe-producers --topic ledger --partition 0",
		"ProducerId ProducerEpoch LatestCoordinatorEpoch LastSequence LastTimestamp CurrentTransactionStartOffset", fmt.Sprintf("%d %d -1 0 # 0", id, epoch))
	// Its coordinator knows of the transaction, so it does not hang, however old it is.
	b.does(t, "transactions find-hanging --broker-id 1 --max-transaction-timeout 0", "Topic Partition ProducerId ProducerEpoch CoordinatorEpoch StartOffset LastTimestamp Duration(min)")
	b.produce(t, "--topic ledger", "after")
	b.does(t, "transactions abort --topic ledger --partition 0 --start-offset 0")
	b.does(t, "console-consumer --topic ledger --partition 0 --offset earliest --isolation-level read_committed --max-messages 1", "after", "Processed a total of 1 messages")
	b.does(t, "transactions forceTerminateTransaction --transactionalId teller")
	b.shows(t, "transactions list", listed, fmt.Sprintf("teller # %d Empty", id))
	b.mentions(t, "console-consumer --topic __transaction_state --from-beginning --max-messages 3 --formatter org.apache.kafka.tools.consumer.TransactionLogMessageFormatter", 0,
		`"data":{"transactionalId":"teller"}}`, `"transactionPartitions":[{"topic":"ledger","partitionIds":[0]}]`)
}

func toolsCluster(t *testing.T, b *toolbox, c *procs.Cluster) {
	cluster, err := kadm.NewClient(javaClient(t, c.Addrs())).BrokerMetadata(t.Context())
	must(t, err)
	b.does(t, "cluster cluster-id @", "Cluster ID: "+cluster.Cluster)
	endpoints := []string{"ID HOST PORT RACK STATE ENDPOINT_TYPE"}
	for _, id := range c.IDs() {
		endpoints = append(endpoints, fmt.Sprintf("%d %s null unfenced broker", id, strings.Replace(c.Addr(id), ":", " ", 1)))
	}
	b.does(t, "cluster list-endpoints @", endpoints...)
	b.mentions(t, "broker-api-versions", 0, c.Addr(3)+" (id: 3 rack: null", "Fetch(1): 4 to 18 [usable: 18]")
	b.mentions(t, "features describe", 0, "Feature: group.version SupportedMinVersion: 0 SupportedMaxVersion: 1 FinalizedVersionLevel: 1",
		"Feature: transaction.version SupportedMinVersion: 0 SupportedMaxVersion: 2 FinalizedVersionLevel: 2")
	b.shows(t, "metadata-quorum describe --status", "ClusterId: "+cluster.Cluster, fmt.Sprint("LeaderId: ", cluster.Controller), "LeaderEpoch: #", "HighWatermark: #",
		"MaxFollowerLag: 0", "MaxFollowerLagTimeMs: …", `CurrentVoters: [{"id": #…}, {"id": #…}, {"id": #…}]`, "CurrentObservers: []")
	b.shows(t, "metadata-quorum describe --replication", "NodeId DirectoryId LogEndOffset Lag LastFetchTimestamp LastCaughtUpTimestamp Status",
		fmt.Sprint(cluster.Controller, " … # 0 … Leader"), "# … # 0 … Follower", "# … # 0 … Follower")

	b.does(t, "topics --create --topic frail --replica-assignment 1:2:3,3:1:2", "Created topic frail.")
	c.Kill(3)
	b.shows(t, "topics --describe --topic frail --under-replicated-partitions",
		"Topic: frail Partition: 0 Leader: 1 Replicas: 1,2,3 Isr: 1,2 Elr: LastKnownElr:", "Topic: frail Partition: 1 Leader: # Replicas: 3,1,2 Isr: 1,2 Elr: LastKnownElr:")
}
