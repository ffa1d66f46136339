"""The admin client."""

from confluent_kafka import (
    ConsumerGroupState,
    ConsumerGroupTopicPartitions,
    ConsumerGroupType,
    ElectionType,
    KafkaError,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    ConfigSource,
    NewPartitions,
    NewTopic,
    OffsetSpec,
    ResourcePatternType,
    ResourceType,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialDeletion,
    UserScramCredentialUpsertion,
)

from clients import PATIENCE, PROTOCOLS, admin_client, consumer, create, deliver, numbered, only, producer, raises, same, take, until


def topics():
    a, topic = admin_client(), create("administered", 2, config={"retention.ms": "-1"})
    with raises(KafkaError.TOPIC_ALREADY_EXISTS):
        create(topic)
    with raises(KafkaError.INVALID_REPLICATION_FACTOR):
        create("too-many", replication_factor=9)
    only(a.create_topics([NewTopic("only-validated", 1)], validate_only=True))
    same("only-validated" in a.list_topics(timeout=PATIENCE).topics, False)

    only(a.create_partitions([NewPartitions(topic, 3)]))
    with raises(KafkaError.INVALID_PARTITIONS):
        only(a.create_partitions([NewPartitions(topic, 1)]))
    until("there are three partitions", lambda: [p.id for p in only(a.describe_topics(TopicCollection([topic]))).partitions] == [0, 1, 2])

    deliver(producer(), topic, [{"value": "x", "partition": 0, "timestamp": at} for at in (1000, 2000, 9000, 4000)])
    same(only(a.delete_records([TopicPartition(topic, 0, 1)])).low_watermark, 1)
    specs = [OffsetSpec.earliest(), OffsetSpec.latest(), OffsetSpec.max_timestamp(), OffsetSpec.for_timestamp(1500)]
    same([only(a.list_offsets({TopicPartition(topic, 0): spec})).offset for spec in specs], [1, 4, 2, 1])

    only(a.delete_topics([topic]))
    until("the topic is gone", lambda: topic not in a.list_topics(timeout=PATIENCE).topics)
    with raises(KafkaError.UNKNOWN_TOPIC_OR_PART):
        only(a.delete_topics([topic]))


def configs():
    a, topic = admin_client(), create("configured", config={"retention.ms": "5000"})

    def shows(name, value, source):
        def holds():
            entry = only(a.describe_configs([ConfigResource(ResourceType.TOPIC, topic)]))[name]
            return (entry.value, ConfigSource(entry.source)) == (value, source)

        until(f"{name} is {value}, from {source}", holds)

    def alter(operation, name, value):
        entry = ConfigEntry(name, value, incremental_operation=operation)
        only(a.incremental_alter_configs([ConfigResource(ResourceType.TOPIC, topic, incremental_configs=[entry])]))

    shows("retention.ms", "5000", ConfigSource.DYNAMIC_TOPIC_CONFIG)
    alter(AlterConfigOpType.APPEND, "cleanup.policy", "compact")
    shows("cleanup.policy", "delete,compact", ConfigSource.DYNAMIC_TOPIC_CONFIG)
    alter(AlterConfigOpType.DELETE, "retention.ms", None)
    shows("retention.ms", "604800000", ConfigSource.DEFAULT_CONFIG)
    with raises(KafkaError.INVALID_CONFIG):
        alter(AlterConfigOpType.SET, "compression.type", "foo")

    # The older request replaces all of a topic's configs.
    only(a.alter_configs([ConfigResource(ResourceType.TOPIC, topic, set_config={"segment.ms": "60000"})]))
    shows("segment.ms", "60000", ConfigSource.DYNAMIC_TOPIC_CONFIG)
    shows("cleanup.policy", "delete", ConfigSource.DEFAULT_CONFIG)
    same(only(a.describe_configs([ConfigResource(ResourceType.BROKER, "1")]))["auto.create.topics.enable"].value, "true")


def cluster(addrs):
    a = admin_client()
    described = a.describe_cluster(include_authorized_operations=True).result(PATIENCE)
    same(sorted(f"{node.host}:{node.port}" for node in described.nodes), sorted(addrs.split(",")))
    same(described.cluster_id, a.list_topics(timeout=PATIENCE).cluster_id)
    same(described.controller.id in [node.id for node in described.nodes], True)
    same(AclOperation.ALTER in described.authorized_operations, True)

    topic = create("elected", replica_assignment=[[1]])
    (error,) = a.elect_leaders(ElectionType.PREFERRED, [TopicPartition(topic, 0)]).result(PATIENCE).values()
    same(error.code(), KafkaError.ELECTION_NOT_NEEDED)


def groups(protocol):
    a, name = admin_client(), create("administered-" + protocol)
    kind = ConsumerGroupType.CONSUMER if protocol == "consumer" else ConsumerGroupType.CLASSIC
    deliver(producer(), name, numbered(range(10)))
    c = consumer(name, PROTOCOLS[protocol] | {"client.id": "described"})
    c.subscribe([name])
    take(c, 10)
    c.commit(asynchronous=False)

    def listed(**filters):
        listing = a.list_consumer_groups(**filters).result(PATIENCE)
        same(listing.errors, [])
        return name in [group.group_id for group in listing.valid]

    def offsets():
        return [(p.topic, p.offset) for p in only(a.list_consumer_group_offsets([ConsumerGroupTopicPartitions(name)])).topic_partitions]

    until("the group is stable", lambda: listed(states={ConsumerGroupState.STABLE}, types={kind}))
    same(listed(states={ConsumerGroupState.EMPTY}), False)
    (member,) = only(a.describe_consumer_groups([name])).members
    same((member.client_id, [(p.topic, p.partition) for p in member.assignment.topic_partitions]), ("described", [(name, 0)]))
    same(offsets(), [(name, 10)])
    with raises(KafkaError.NON_EMPTY_GROUP):
        only(a.delete_consumer_groups([name]))

    c.close()
    until("the group is empty", lambda: listed(states={ConsumerGroupState.EMPTY}))
    only(a.alter_consumer_group_offsets([ConsumerGroupTopicPartitions(name, [TopicPartition(name, 0, 4)])]))
    same(offsets(), [(name, 4)])
    only(a.delete_consumer_groups([name]))
    same(listed(), False)
    with raises(KafkaError.GROUP_ID_NOT_FOUND):
        only(a.delete_consumer_groups([name]))


def access():
    a = admin_client()
    acl = AclBinding(ResourceType.TOPIC, "bills-", ResourcePatternType.PREFIXED, "User:clerk", "*", AclOperation.READ, AclPermissionType.ALLOW)
    matching = AclBindingFilter(ResourceType.TOPIC, "bills-may", ResourcePatternType.MATCH, None, None, AclOperation.ANY, AclPermissionType.ANY)
    only(a.create_acls([acl]))
    same(a.describe_acls(matching).result(PATIENCE), [acl])
    same(only(a.delete_acls([matching])), [acl])
    same(a.describe_acls(matching).result(PATIENCE), [])

    mechanism = ScramMechanism.SCRAM_SHA_512
    only(a.alter_user_scram_credentials([UserScramCredentialUpsertion("clerk", ScramCredentialInfo(mechanism, 5000), b"password")]))
    same([(info.mechanism, info.iterations) for info in only(a.describe_user_scram_credentials(["clerk"])).scram_credential_infos], [(mechanism, 5000)])
    only(a.alter_user_scram_credentials([UserScramCredentialDeletion("clerk", mechanism)]))
    with raises(KafkaError.RESOURCE_NOT_FOUND):
        only(a.describe_user_scram_credentials(["clerk"]))
