"""Consumer groups. A protocol is a key of PROTOCOLS."""

from confluent_kafka import ConsumerGroupType

from clients import PROTOCOLS, admin_client, committed, consumer, create, deliver, numbered, numbers, only, poll, producer, same, take, until


def held(c):
    return sorted(p.partition for p in c.assignment())


def settle(*members):
    """Polls members until each has an equal share of four partitions, and requires that no record comes."""

    def settled():
        same([m for c in members for m in poll(c)], [])
        shares = [held(c) for c in members]
        return sorted(sum(shares, [])) == [0, 1, 2, 3] and len({len(share) for share in shares}) == 1

    until("the partitions are shared out", settled)


def share_and_resume(protocol):
    name, p = create("share-" + protocol, 4), producer()

    def member():
        c = consumer(name, PROTOCOLS[protocol])
        c.subscribe([name])
        return c

    first = member()
    settle(first)
    second = member()
    settle(first, second)
    described = only(admin_client().describe_consumer_groups([name]))
    same(described.type, ConsumerGroupType.CONSUMER if protocol == "consumer" else ConsumerGroupType.CLASSIC)

    deliver(p, name, numbered(range(400), 4))
    for c in (first, second):
        same(numbers(take(c, 200)), [n for n in range(400) if n % 4 in held(c)])
        c.commit(asynchronous=False)
    same(committed(first, name, 4), [100] * 4)

    first.close()
    settle(second)
    deliver(p, name, numbered(range(400, 440), 4))
    same(numbers(take(second, 40)), list(range(400, 440)))
    second.close()

    # The last forty were not committed.
    third = member()
    same(numbers(take(third, 40)), list(range(400, 440)))
    third.close()


def follow_pattern(protocol):
    name, p = "pattern-" + protocol, producer()
    deliver(p, create(name + "-old"), numbered([1]))
    deliver(p, create("no-" + name + "-old"), numbered([2]))
    c = consumer(name, PROTOCOLS[protocol] | {"topic.metadata.refresh.interval.ms": 1000})
    c.subscribe([f"^{name}-.*"])
    same(numbers(take(c, 1)), [1])
    c.commit(asynchronous=False)
    deliver(p, create(name + "-new"), numbered([3]))
    same(numbers(take(c, 1)), [3])
    same({p.topic for p in c.assignment()}, {name + "-old", name + "-new"})
    c.close()


def static_member(protocol):
    name, revoked = create("static-" + protocol, 4), []

    def member(instance):
        c = consumer(name, PROTOCOLS[protocol] | {"group.instance.id": instance})
        c.subscribe([name], on_revoke=lambda *_: revoked.append(instance))
        return c

    stays, restarts = member("stays"), member("restarts")
    settle(stays, restarts)
    share = held(restarts)
    revoked.clear()
    restarts.close()
    restarts = member("restarts")
    settle(stays, restarts)
    same((held(restarts), "stays" in revoked), (share, False))
    stays.close()
    restarts.close()
