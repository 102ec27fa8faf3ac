"""Other people's clients: librdkafka's producers and its admin client."""

import contextlib
import json
import logging
import uuid

from confluent_kafka import KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient, NewTopic

from tests.kafka import eventually

CODECS = ("none", "gzip", "snappy", "lz4", "zstd")

_SILENT = logging.getLogger("librdkafka")
_SILENT.addHandler(logging.NullHandler())
_SILENT.propagate = False


def quiet(brokers):
    return {
        "bootstrap.servers": brokers,
        "allow.auto.create.topics": False,
        "reconnect.backoff.max.ms": 500,
        "logger": _SILENT,
    }


class Sender:
    """Waits for each delivery. With `transactional`, true or an id, it begins a transaction."""

    def __init__(self, brokers, codec="none", *, transactional=False):
        options = {"compression.type": codec, "linger.ms": 0, "acks": "all"}
        if transactional:
            name = uuid.uuid4().hex if transactional is True else transactional
            options |= {"transactional.id": name, "transaction.timeout.ms": 300_000}
        self.producer = Producer(quiet(brokers) | options)
        if transactional:
            self.producer.init_transactions(180)
            self.producer.begin_transaction()

    def send(self, topic, message, key=None, **options):
        if isinstance(message, dict):
            key = key or message.get("book") or message.get("symbol")
            # librdkafka sends a batch as it is if compressing it would gain nothing.
            message = json.dumps(message).encode() + b" " * 200
        outcomes = []
        self.producer.produce(
            topic, message, key, on_delivery=lambda error, _: outcomes.append(error), **options
        )
        self.producer.flush(240)
        assert outcomes == [None], outcomes

    def end(self, *, commit):
        (self.producer.commit_transaction if commit else self.producer.abort_transaction)(180)


def make_topic(brokers, topic, partitions, replicas=1, **config):
    settings = {key.replace("_", "."): str(value) for key, value in config.items()}

    def made():
        admin = AdminClient(quiet(brokers))
        with contextlib.suppress(KafkaException):
            new = NewTopic(topic, partitions, replicas, config=settings)
            admin.create_topics([new], request_timeout=10)[topic].result()
        with contextlib.suppress(KafkaException):
            found = admin.list_topics(timeout=10).topics.get(topic)
            return (
                found and found.partitions and all(p.leader >= 0 for p in found.partitions.values())
            )

    eventually(made)


def delete_topic(brokers, topic):
    def deleted():
        admin = AdminClient(quiet(brokers))
        try:
            admin.delete_topics([topic], request_timeout=10)[topic].result()
        except KafkaException as error:
            return error.args[0].code() == KafkaError.UNKNOWN_TOPIC_OR_PART
        return True

    eventually(deleted)
