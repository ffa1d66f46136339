import java.util.*;
import org.apache.kafka.clients.admin.*;
import org.apache.kafka.clients.admin.AlterConfigOp.OpType;
import org.apache.kafka.clients.consumer.OffsetAndMetadata;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.*;
import org.apache.kafka.common.config.ConfigResource;
import org.apache.kafka.common.errors.*;

class Administering {
    static final List<Integer> BROKERS = List.of(1, 2, 3);

    private static void create(Scene s, NewTopic topic) throws Exception {
        s.admin.createTopics(List.of(topic)).all().get();
    }

    private static List<List<Integer>> replicas(Scene s) throws Exception {
        return Check.each(s.describeTopic().partitions(), p -> Check.each(p.replicas(), Node::id));
    }

    @Scenario(quick = true)
    static void topicsComeAndGo(Scene s) throws Exception {
        var topic = new NewTopic(s.name, Optional.of(2), Optional.empty()).configs(Map.of("retention.ms", "5000000"));
        s.admin.createTopics(List.of(topic), new CreateTopicsOptions().validateOnly(true)).all().get();
        Check.fails(UnknownTopicOrPartitionException.class, s::describeTopic);
        var created = s.admin.createTopics(List.of(topic));
        Uuid id = created.topicId(s.name).get();
        Check.equal("created", List.of(created.numPartitions(s.name).get(), created.replicationFactor(s.name).get(), created.config(s.name).get().get("retention.ms").value()), List.of(2, 3, "5000000"));
        Check.fails(TopicExistsException.class, () -> create(s, topic));
        Check.fails(InvalidTopicException.class, () -> create(s, new NewTopic("a/b", 1, (short) 1)));
        Check.fails(InvalidPartitionsException.class, () -> create(s, new NewTopic("refused", 0, (short) 1)));
        Check.fails(InvalidReplicationFactorException.class, () -> create(s, new NewTopic("refused", 1, (short) 4)));
        Check.fails(InvalidReplicaAssignmentException.class, () -> create(s, new NewTopic("refused", Map.of(0, List.of(1, 9)))));
        Check.fails(InvalidConfigurationException.class, () -> s.createTopic("refused", 1, "retention.ms=soon"));

        s.admin.createPartitions(Map.of(s.name, NewPartitions.increaseTo(3, List.of(List.of(3, 1, 2))))).all().get();
        Check.fails(InvalidPartitionsException.class, () -> s.admin.createPartitions(Map.of(s.name, NewPartitions.increaseTo(2))).all().get());
        Check.becomes("in sync", () -> Check.each(s.describeTopic().partitions(), p -> Check.sorted(p.isr(), Node::id)), Collections.nCopies(3, BROKERS));
        Check.equal("the added partition", replicas(s).get(2), List.of(3, 1, 2));
        Check.equal("by id", s.admin.describeTopics(TopicCollection.ofTopicIds(List.of(id))).allTopicIds().get().get(id).name(), s.name);
        var paged = s.admin.describeTopics(List.of(s.name), new DescribeTopicsOptions().partitionSizeLimitPerResponse(1)).allTopicNames().get().get(s.name);
        Check.equal("a partition at a time", Check.each(paged.partitions(), TopicPartitionInfo::partition), List.of(0, 1, 2));
        Check.equal("listed", s.admin.listTopics().namesToListings().get().get(s.name).topicId(), id);

        s.admin.deleteTopics(TopicCollection.ofTopicIds(List.of(id))).all().get();
        Check.becomes("listed", () -> s.admin.listTopics().names().get().contains(s.name), false);
        Check.fails(UnknownTopicOrPartitionException.class, () -> s.admin.deleteTopics(List.of(s.name)).all().get());
        Check.fails(UnknownTopicIdException.class, () -> s.admin.deleteTopics(TopicCollection.ofTopicIds(List.of(id))).all().get());
        Check.that("the name gets a new id", !s.admin.createTopics(List.of(topic)).topicId(s.name).get().equals(id));
    }

    private static void alter(Scene s, ConfigResource resource, OpType op, String name, String value) throws Exception {
        s.admin.incrementalAlterConfigs(Map.of(resource, List.of(new AlterConfigOp(new ConfigEntry(name, value), op)))).all().get();
    }

    private static void configBecomes(Scene s, ConfigResource resource, String name, String want) throws Exception {
        Check.becomes(name, () -> {
            var entry = s.admin.describeConfigs(List.of(resource)).all().get().get(resource).get(name);
            return entry == null ? null : entry.value() + " " + entry.source();
        }, want);
    }

    @Scenario(quick = true)
    static void topicConfigs(Scene s) throws Exception {
        s.createTopic(1);
        var topic = new ConfigResource(ConfigResource.Type.TOPIC, s.name);
        configBecomes(s, topic, "retention.ms", "604800000 DEFAULT_CONFIG");
        alter(s, topic, OpType.SET, "retention.ms", "7000000");
        configBecomes(s, topic, "retention.ms", "7000000 DYNAMIC_TOPIC_CONFIG");
        alter(s, topic, OpType.APPEND, "cleanup.policy", "compact");
        configBecomes(s, topic, "cleanup.policy", "delete,compact DYNAMIC_TOPIC_CONFIG");
        alter(s, topic, OpType.SUBTRACT, "cleanup.policy", "delete");
        configBecomes(s, topic, "cleanup.policy", "compact DYNAMIC_TOPIC_CONFIG");
        var entry = s.admin.describeConfigs(List.of(topic), new DescribeConfigsOptions().includeSynonyms(true).includeDocumentation(true)).all().get().get(topic).get("retention.ms");
        Check.equal("entry", List.of(entry.type(), entry.isReadOnly(), entry.synonyms().get(0).value(), entry.documentation().isEmpty()), List.of(ConfigEntry.ConfigType.LONG, false, "7000000", false));
        alter(s, topic, OpType.DELETE, "retention.ms", null);
        configBecomes(s, topic, "retention.ms", "604800000 DEFAULT_CONFIG");
        Check.fails(InvalidConfigurationException.class, () -> alter(s, topic, OpType.SET, "no.such.config", "1"));
        Check.fails(UnknownTopicOrPartitionException.class, () -> s.admin.describeConfigs(List.of(new ConfigResource(ConfigResource.Type.TOPIC, "absent"))).all().get());
    }

    @Scenario
    static void brokerConfigs(Scene s) throws Exception {
        String rate = "leader.replication.throttled.rate";
        ConfigResource all = new ConfigResource(ConfigResource.Type.BROKER, ""), two = new ConfigResource(ConfigResource.Type.BROKER, "2");
        configBecomes(s, two, "node.id", "2 STATIC_BROKER_CONFIG");
        alter(s, all, OpType.SET, rate, "90000000");
        configBecomes(s, two, rate, "90000000 DYNAMIC_DEFAULT_BROKER_CONFIG");
        alter(s, two, OpType.SET, rate, "80000000");
        configBecomes(s, two, rate, "80000000 DYNAMIC_BROKER_CONFIG");
        alter(s, all, OpType.DELETE, rate, null);
        configBecomes(s, all, rate, null);
        Check.fails(InvalidRequestException.class, () -> alter(s, two, OpType.SET, "node.id", "7"));
    }

    @Scenario
    static void listsConfigResources(Scene s) throws Exception {
        s.createTopic(1);
        var brokers = s.admin.listConfigResources(Set.of(ConfigResource.Type.BROKER), new ListConfigResourcesOptions()).all().get();
        Check.equal("brokers", Check.sorted(brokers, ConfigResource::name), List.of("1", "2", "3"));
        Check.becomes("the topic is listed", () -> s.admin.listConfigResources().all().get().contains(new ConfigResource(ConfigResource.Type.TOPIC, s.name)), true);
    }

    @Scenario(quick = true)
    static void describesCluster(Scene s) throws Exception {
        var cluster = s.admin.describeCluster(new DescribeClusterOptions().includeAuthorizedOperations(true));
        Check.equal("addresses", Check.sorted(cluster.nodes().get(), n -> n.host() + ":" + n.port()), Check.sorted(List.of(s.settings().getProperty("bootstrap.servers").split(",")), a -> a));
        Check.that("the controller is a broker", cluster.nodes().get().contains(cluster.controller().get()));
        Check.equal("the id", Uuid.fromString(cluster.clusterId().get()).toString(), cluster.clusterId().get());
        Check.that("it may alter", cluster.authorizedOperations().get().contains(org.apache.kafka.common.acl.AclOperation.ALTER));
        var features = s.admin.describeFeatures().featureMetadata().get().finalizedFeatures();
        Check.equal("features", Check.each(List.of("group.version", "transaction.version"), f -> (int) features.get(f).maxVersionLevel()), List.of(1, 2));
    }

    /** The client asks any broker, and each client picks its own. */
    @Scenario
    static void describesQuorum(Scene s) throws Exception {
        for (int i = 0; i < 8; i++) {
            var quorum = s.admin().describeMetadataQuorum(new DescribeMetadataQuorumOptions().timeoutMs(20_000)).quorumInfo().get();
            Check.equal("voters", Check.sorted(quorum.voters(), QuorumInfo.ReplicaState::replicaId), BROKERS);
            Check.that("a voter leads", BROKERS.contains(quorum.leaderId()) && quorum.highWatermark() > 0);
        }
    }

    @Scenario
    static void offsetsAndLogDirs(Scene s) throws Exception {
        s.createTopic(1);
        var p = s.partition(0);
        var producer = s.producer();
        long now = System.currentTimeMillis();
        for (long age : new long[] {50, 40, 10, 30, 20}) producer.send(new ProducerRecord<>(s.name, 0, now - age, null, "v")).get();
        Check.equal("the new start", s.admin.deleteRecords(Map.of(p, RecordsToDelete.beforeOffset(1))).lowWatermarks().get(p).get().lowWatermark(), 1L);
        s.expectLog("OFFSET_OUT_OF_RANGE");
        Check.fails(OffsetOutOfRangeException.class, () -> s.admin.deleteRecords(Map.of(p, RecordsToDelete.beforeOffset(6))).all().get());
        List<Long> offsets = new ArrayList<>();
        for (var spec : List.of(OffsetSpec.earliest(), OffsetSpec.latest(), OffsetSpec.maxTimestamp(), OffsetSpec.forTimestamp(now - 35), OffsetSpec.forTimestamp(now), OffsetSpec.earliestLocal(), OffsetSpec.latestTiered())) {
            offsets.add(s.offset(p, spec));
        }
        Check.equal("offsets", offsets, List.of(1L, 5L, 2L, 2L, -1L, 1L, -1L));

        for (int broker : BROKERS) {
            var dirs = s.admin.describeLogDirs(List.of(broker)).allDescriptions().get().get(broker);
            Check.equal("directories", dirs.size(), 1);
            var dir = dirs.values().iterator().next();
            Check.that(dir + " has room and the replica", dir.error() == null && dir.usableBytes().orElseThrow() > 0 && dir.replicaInfos().get(p).size() > 0);
            var replica = new TopicPartitionReplica(s.name, 0, broker);
            Check.equal("the replica's directory", Set.of(s.admin.describeReplicaLogDirs(List.of(replica)).all().get().get(replica).getCurrentReplicaLogDir()), dirs.keySet());
        }
    }

    @Scenario
    static void movesAndElects(Scene s) throws Exception {
        create(s, new NewTopic(s.name, Map.of(0, List.of(1))));
        s.fill(s.name, 1, 0, 100);
        var p = s.partition(0);
        for (var goal : List.of(List.of(2, 3), List.of(1, 2, 3))) {
            s.admin.alterPartitionReassignments(Map.of(p, Optional.of(new NewPartitionReassignment(goal)))).all().get();
            Check.becomes("replicas", () -> replicas(s), List.of(goal));
            Check.becomes("moves", () -> s.admin.listPartitionReassignments(Set.of(p)).reassignments().get(), Map.of());
        }
        var outcome = s.admin.electLeaders(ElectionType.PREFERRED, Set.of(p)).partitions().get().get(p);
        Check.that("elected, not " + outcome, outcome.isEmpty() || outcome.get() instanceof ElectionNotNeededException);
        Check.becomes("the leader", () -> s.describeTopic().partitions().get(0).leader().id(), 1);
        Check.fails(ElectionNotNeededException.class, () -> s.admin.electLeaders(ElectionType.PREFERRED, Set.of(p)).all().get());
        Check.fails(NoReassignmentInProgressException.class, () -> s.admin.alterPartitionReassignments(Map.of(p, Optional.empty())).all().get());
        Check.fails(InvalidReplicaAssignmentException.class, () -> s.admin.alterPartitionReassignments(Map.of(p, Optional.of(new NewPartitionReassignment(List.of(9))))).all().get());
        Check.equal("values", Scene.values(s.read(p)), Check.numbers(0, 100));
    }

    private static List<String> listed(Scene s, ListGroupsOptions options) throws Exception {
        return s.admin.listGroups(options).all().get().stream().filter(g -> g.groupId().equals(s.name))
            .map(g -> g.type().orElseThrow() + " " + g.protocol() + " " + g.groupState().orElseThrow()).toList();
    }

    @Scenario(bothProtocols = true)
    static void managesGroup(Scene s) throws Exception {
        s.createTopic(2);
        s.fill(s.name, 2, 0, 10);
        s.expectLog("UNKNOWN_MEMBER_ID|GROUP_ID_NOT_FOUND|NON_EMPTY_GROUP|GROUP_SUBSCRIBED_TO_TOPIC");
        boolean classic = s.protocol.equals("classic");
        var type = classic ? GroupType.CLASSIC : GroupType.CONSUMER;
        var both = Set.of(s.partition(0), s.partition(1));
        var member = new Member(s, "client.id=" + s.name);
        Member.haveRead(10, member);
        Check.becomes("listed", () -> listed(s, ListGroupsOptions.forConsumerGroups()), List.of(type + " consumer Stable"));
        Check.equal("among the empty", listed(s, new ListGroupsOptions().inGroupStates(Set.of(GroupState.EMPTY))), List.of());
        Check.equal("among the classic", listed(s, new ListGroupsOptions().withTypes(Set.of(GroupType.CLASSIC))).size(), classic ? 1 : 0);
        var group = s.describeGroup();
        Check.equal("group", List.of(group.type(), group.partitionAssignor(), group.isSimpleConsumerGroup()), List.of(type, classic ? "range" : "uniform", false));
        Check.equal("members", Check.each(group.members(), m -> List.of(m.clientId(), m.host(), m.assignment().topicPartitions())), List.of(List.of(s.name, "/127.0.0.1", both)));
        if (classic) Check.equal("as a classic group", s.admin.describeClassicGroups(List.of(s.name)).all().get().get(s.name).protocolData(), "range");
        Check.that("internal topics are marked", s.admin.listTopics(new ListTopicsOptions().listInternal(true)).namesToListings().get().get("__consumer_offsets").isInternal());

        var rewind = Map.of(s.partition(0), new OffsetAndMetadata(1));
        Check.fails(UnknownMemberIdException.class, () -> s.admin.alterConsumerGroupOffsets(s.name, rewind).all().get());
        Check.fails(GroupSubscribedToTopicException.class, () -> s.admin.deleteConsumerGroupOffsets(s.name, both).all().get());
        Check.fails(GroupNotEmptyException.class, () -> s.admin.deleteConsumerGroups(List.of(s.name)).all().get());
        member.close();
        Check.becomes("listed", () -> listed(s, new ListGroupsOptions()), List.of(type + " consumer Empty"));
        s.admin.alterConsumerGroupOffsets(s.name, rewind).all().get();
        Check.equal("offsets", s.committed(), Map.of(0, 1L, 1, 5L));
        s.admin.deleteConsumerGroupOffsets(s.name, Set.of(s.partition(1))).all().get();
        var several = s.admin.listConsumerGroupOffsets(Map.of(s.name, new ListConsumerGroupOffsetsSpec(), "nobody", new ListConsumerGroupOffsetsSpec())).all().get();
        Check.equal("offsets of two groups", several, Map.of(s.name, rewind, "nobody", Map.of()));
        s.admin.deleteConsumerGroups(List.of(s.name)).all().get();
        Check.equal("listed", listed(s, new ListGroupsOptions()), List.of());
        Check.fails(GroupIdNotFoundException.class, s::describeGroup);
        Check.fails(GroupIdNotFoundException.class, () -> s.admin.deleteConsumerGroups(List.of(s.name)).all().get());
    }
}
