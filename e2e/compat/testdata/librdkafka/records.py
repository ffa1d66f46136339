"""Producing and fetching."""

import select
import sys

from confluent_kafka import OFFSET_END, TIMESTAMP_CREATE_TIME, TIMESTAMP_LOG_APPEND_TIME, KafkaError, TopicPartition

from clients import PATIENCE, admin_client, consumer, create, deliver, numbered, poll, producer, raises, reader, same, take, until


def round_trip(topic, count):
    create(topic, config={"retention.ms": "-1"})
    # Each value is long and repetitive, so that even a batch of one shrinks.
    sent = [
        {"key": b"%d" % n if n % 3 else None, "value": b"%d\0\xff " % n * 100, "headers": [("n", b"%d" % n), ("n", None)], "timestamp": 1_700_000_000_000 + n}
        for n in range(int(count))
    ]
    same([m.offset() for m in deliver(producer({"batch.num.messages": 64}), topic, sent)], list(range(len(sent))))
    got = take(reader(topic), len(sent))
    same([{"key": m.key(), "value": m.value(), "headers": m.headers(), "timestamp": m.timestamp()[1]} for m in got], sent)
    same({m.timestamp()[0] for m in got}, {TIMESTAMP_CREATE_TIME})


def offsets_and_refusals():
    topic, p = create("times", config={"retention.ms": "-1"}), producer()
    deliver(p, topic, [{"value": value, "timestamp": at} for value, at in [(b"a", 2000), (b"", 4000), (None, 6000)]])
    c = reader(topic)
    same([m.value() for m in take(c, 3)], [b"a", b"", None])
    same(c.get_watermark_offsets(TopicPartition(topic, 0), PATIENCE), (0, 3))
    same([c.offsets_for_times([TopicPartition(topic, 0, at)], PATIENCE)[0].offset for at in (1, 3000, 6000, 7000)], [0, 1, 2, OFFSET_END])

    lost = consumer("lost", {"auto.offset.reset": "error"})
    lost.assign([TopicPartition(topic, 0, 99)])
    with raises(KafkaError._AUTO_OFFSET_RESET):
        take(lost, 1)

    stamped = create("stamped", config={"message.timestamp.type": "LogAppendTime"})
    (acknowledged,) = deliver(p, stamped, [{"value": "x", "timestamp": 1}])
    same(take(reader(stamped), 1)[0].timestamp(), (TIMESTAMP_LOG_APPEND_TIME, acknowledged.timestamp()[1]))

    # An idempotent producer goes on after each refusal.
    strict = create("strict", config={"max.message.bytes": "1000", "cleanup.policy": "compact"})
    with raises(KafkaError.MSG_SIZE_TOO_LARGE):
        deliver(p, strict, [{"key": "k", "value": "x" * 2000}])
    with raises(KafkaError.INVALID_RECORD):
        deliver(p, strict, [{"value": "no key"}])
    same(deliver(p, strict, [{"key": "k", "value": "fits"}])[0].offset(), 0)

    for acks in (0, 1):
        deliver(producer({"enable.idempotence": False, "acks": acks}), topic, numbered([acks]))
        same([m.value() for m in take(c, 1)], [b"%d" % acks])


def outlast_broker():
    """Broker 1 is killed after the line "records flow", and then the input ends."""
    topic, partitions = create("outlast", 6, replication_factor=3), 6

    def leaders():
        return {p.leader for p in admin_client().list_topics(topic, PATIENCE).topics[topic].partitions.values()}

    until("broker 1 leads a partition", lambda: 1 in leaders())
    p, c = producer(), consumer("outlast")
    c.subscribe([topic])
    got, errors, sent = [], [], 0

    def step():
        nonlocal sent
        for record in numbered(range(sent, sent + 60), partitions):
            p.produce(topic, on_delivery=lambda error, _: error and errors.append(error), **record)
        sent += 60
        p.poll(0)
        got.extend(poll(c))

    until("records flow", lambda: step() or len(got) > 600)
    print("records flow")
    until("the broker is dead", lambda: step() or select.select([sys.stdin], [], [], 0)[0])
    for _ in range(20):
        step()
    same((p.flush(PATIENCE), errors), (0, []))
    got.extend(take(c, sent - len(got)))
    for partition in range(partitions):
        same([(m.offset(), int(m.value())) for m in got if m.partition() == partition], list(enumerate(range(partition, sent, partitions))))
