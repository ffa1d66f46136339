"""Clients, waits and comparisons for the scenarios."""

import contextlib
import functools
import time

from confluent_kafka import Consumer, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

PATIENCE = 90  # seconds

# What every client is given.
settings = {}

CLASSIC = {"group.protocol": "classic", "heartbeat.interval.ms": 300}
PROTOCOLS = {
    "classic": CLASSIC,
    "cooperative": CLASSIC | {"partition.assignment.strategy": "cooperative-sticky"},
    "consumer": {"group.protocol": "consumer"},
}


@functools.cache
def admin_client():
    return AdminClient(settings)


def producer(more=None):
    return Producer(settings | {"enable.idempotence": True} | (more or {}))


def consumer(group, more=None):
    own = {"group.id": group, "auto.offset.reset": "earliest", "enable.auto.commit": False, "check.crcs": True, "fetch.wait.max.ms": 100}
    shared = {key: value for key, value in settings.items() if key != "compression.codec"}
    return Consumer(shared | own | (more or {}))


def same(got, want):
    if got != want:
        raise AssertionError(f"got {got!r:.1000}, want {want!r:.1000}")


@contextlib.contextmanager
def raises(code):
    try:
        yield
    except KafkaException as e:
        if e.args[0].code() != code:
            raise
    else:
        raise AssertionError(f"no error, want code {code}")


def until(what, holds):
    deadline = time.monotonic() + PATIENCE
    while not holds():
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting until {what}")
        time.sleep(0.01)


def only(futures):
    """Returns the result of an admin call about one thing."""
    (future,) = futures.values()
    return future.result(PATIENCE)


def create(topic, partitions=1, **more):
    only(admin_client().create_topics([NewTopic(topic, partitions, **more)]))
    return topic


def deliver(p, topic, records):
    """Produces records, each the arguments of produce, and returns them as acknowledged."""
    reports = []
    for record in records:
        p.produce(topic, on_delivery=lambda error, message: reports.append((error, message)), **record)
    same(p.flush(PATIENCE), 0)
    for error, _ in reports:
        if error:
            raise KafkaException(error)
    return [message for _, message in reports]


def numbered(numbers, partitions=1):
    return [{"value": str(n), "partition": n % partitions} for n in numbers]


def numbers(messages):
    return sorted(int(m.value()) for m in messages)


def poll(c):
    messages = c.consume(1000, 0.02)
    for m in messages:
        if m.error():
            raise KafkaException(m.error())
    return messages


def take(c, count):
    """Polls until there are at least count records."""
    messages = []
    until(f"{count} records have come", lambda: messages.extend(poll(c)) or len(messages) >= count)
    return messages


def reader(topic, partitions=1, more=None):
    """Returns a consumer of a whole topic that joins no group."""
    c = consumer("readers-of-" + topic, more)
    c.assign([TopicPartition(topic, p, 0) for p in range(partitions)])
    return c


def committed(c, topic, partitions=1):
    return [p.offset for p in c.committed([TopicPartition(topic, p) for p in range(partitions)], PATIENCE)]
