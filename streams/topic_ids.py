"""Asking Kafka for topics' ids, which aiokafka can't: it stops at version 5 of the request.

A topic that is deleted and made again has the same name, and soon the same offsets. Only its id
shows that what follows an offset is no longer what it was. Brokers before Kafka 2.8 have no ids.
"""

from collections.abc import Sequence
from typing import Any

from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.metadata import MetadataRequest_v4
from aiokafka.protocol.types import (
    Boolean,
    CompactArray,
    CompactString,
    Int16,
    Int32,
    Int64,
    Schema,
    TaggedFields,
)

from streams.frames import Log

_TEXT, _NODES, _TAGS = CompactString("utf-8"), CompactArray(Int32), ("tags", TaggedFields)
_ID = ("id_high", Int64), ("id_low", Int64)


class _Response(Response):
    API_KEY = 3
    API_VERSION = 10
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        (
            "brokers",
            CompactArray(("id", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT), _TAGS),
        ),
        ("cluster_id", _TEXT),
        ("controller_id", Int32),
        (
            "topics",
            CompactArray(
                ("error_code", Int16),
                ("topic", _TEXT),
                *_ID,
                ("is_internal", Boolean),
                (
                    "partitions",
                    CompactArray(
                        ("error_code", Int16),
                        *(("partition", Int32), ("leader", Int32), ("leader_epoch", Int32)),
                        *(("replicas", _NODES), ("isr", _NODES), ("offline", _NODES)),
                        _TAGS,
                    ),
                ),
                ("topic_operations", Int32),
                _TAGS,
            ),
        ),
        ("cluster_operations", Int32),
        _TAGS,
    )


class _WithIds(RequestStruct):
    API_KEY = 3
    API_VERSION = 10
    FLEXIBLE_VERSION = True
    RESPONSE_TYPE = _Response
    SCHEMA = Schema(
        ("topics", CompactArray(*_ID, ("topic", _TEXT), _TAGS)),
        ("allow_auto_topic_creation", Boolean),
        ("include_cluster_operations", Boolean),
        ("include_topic_operations", Boolean),
        _TAGS,
    )


class _Metadata(Request[MetadataRequest_v4 | _WithIds]):
    API_KEY = 3

    def __init__(self, topics: Sequence[str]) -> None:
        self._topics = list(topics)

    def build(self, version: Any) -> Any:
        if version is _WithIds:
            return version([(0, 0, topic, {}) for topic in self._topics], False, False, False, {})
        return version(self._topics, False)


async def describe_logs(client: Any, topics: Sequence[str]) -> dict[str, Log]:
    """By topic, for an AIOKafkaClient. One that doesn't exist has no partitions."""
    answer = await client.send(client.get_random_node(), _Metadata(topics))
    logs = {}
    for found in answer.to_object()["topics"]:
        halves = [found.get(half, 0) % 2**64 for half, _ in _ID]
        name = "".join(f"{half:016x}" for half in halves) if any(halves) else ""
        logs[found["topic"]] = Log(found["topic"], name, len(found["partitions"]))
    return logs
