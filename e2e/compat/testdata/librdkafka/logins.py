"""TLS, SASL and ACLs, with the login in the settings."""

from confluent_kafka import KafkaError

from clients import consumer, create, deliver, numbered, numbers, producer, raises, same, take, until


def work(name):
    p = producer()
    deliver(p, create(name), numbered([7]))
    c = consumer(name)
    c.subscribe([name])
    same(numbers(take(c, 1)), [7])
    c.commit(asynchronous=False)
    c.close()
    with raises(KafkaError.TOPIC_AUTHORIZATION_FAILED):
        deliver(p, "private", [{"value": "x"}])
    c = consumer("private")
    c.subscribe([name])
    with raises(KafkaError.GROUP_AUTHORIZATION_FAILED):
        take(c, 1)
    c.close()


def refused(why):
    errors = []
    p = producer({"error_cb": lambda error: errors.append(error.str()), "enable.sparse.connections": False})

    def reported():
        p.poll(0)
        return any(why in error for error in errors)

    until(f"an error says {why!r}", reported)
