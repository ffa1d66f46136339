"""Transactions."""

from confluent_kafka import OFFSET_INVALID, KafkaError, TopicPartition

from clients import PATIENCE, PROTOCOLS, committed, consumer, create, deliver, numbered, numbers, producer, raises, reader, same, take


def begun(transactional_id):
    p = producer({"transactional.id": transactional_id})
    p.init_transactions(PATIENCE)
    p.begin_transaction()
    return p


def isolate():
    topic = create("isolate")
    p, plain = begun(topic), producer()
    deliver(p, topic, numbered([0, 1]))
    p.abort_transaction(PATIENCE)
    p.begin_transaction()
    deliver(p, topic, numbered([2, 3]))
    deliver(plain, topic, numbered([4]))

    careful, careless = (reader(topic, more={"isolation.level": level}) for level in ("read_committed", "read_uncommitted"))
    same([(m.offset(), int(m.value())) for m in take(careless, 5)], [(0, 0), (1, 1), (3, 2), (4, 3), (5, 4)])
    same([c.get_watermark_offsets(TopicPartition(topic, 0), PATIENCE) for c in (careful, careless)], [(0, 3), (0, 6)])
    p.commit_transaction(PATIENCE)
    same(numbers(take(careful, 3)), [2, 3, 4])


def move_offsets(protocol):
    """Copies a topic, once in a transaction that is aborted and once in one that is committed."""
    source, sink = create("source-" + protocol, 2), create("sink-" + protocol, 2)
    deliver(producer(), source, numbered(range(100), 2))
    c = consumer(source, PROTOCOLS[protocol])
    c.subscribe([source])
    read = numbers(take(c, 100))
    p = begun(sink)

    def copy(shift):
        deliver(p, sink, numbered([n + shift for n in read], 2))
        p.send_offsets_to_transaction(c.position(c.assignment()), c.consumer_group_metadata(), PATIENCE)

    copy(-1000)
    p.abort_transaction(PATIENCE)
    same(committed(c, source, 2), [OFFSET_INVALID] * 2)
    p.begin_transaction()
    copy(0)
    p.commit_transaction(PATIENCE)
    same(committed(c, source, 2), [50, 50])
    same(numbers(take(reader(sink, 2, {"isolation.level": "read_committed"}), 100)), list(range(100)))
    c.close()


def fence():
    topic = create("fence")
    old = begun(topic)
    deliver(old, topic, numbered([0]))
    new = begun(topic)
    with raises(KafkaError._FENCED):
        old.commit_transaction(PATIENCE)
    deliver(new, topic, numbered([1]))
    new.commit_transaction(PATIENCE)
    same(numbers(take(reader(topic, more={"isolation.level": "read_committed"}), 1)), [1])
