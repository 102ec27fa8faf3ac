"""What we change in aiokafka, whose version is pinned. Check each on an upgrade."""

from typing import Any

from aiokafka.consumer.fetcher import PartitionRecords
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord

_ask_for_metadata = MetadataRequest.__init__


def mend_clients() -> None:
    """For every client of this process."""
    PartitionRecords._contains_abort_marker = _is_abort_marker
    MetadataRequest.__init__ = _without_creating


def use_raw_records() -> None:
    """Have this process's consumers give the parser's own records, which lack topic and partition.

    aiokafka copies each into a ConsumerRecord, which costs more than decoding the tick in it.
    """
    PartitionRecords._consumer_record = lambda self, partition, record: record


def _is_abort_marker(self: Any, batch: Any) -> bool:
    """Compaction can leave a control batch with no record in it (KAFKA-7467)."""
    marker = next(iter(batch), None)
    return marker is not None and bool(ControlRecord.parse(marker.key) == ABORT_MARKER)


def _without_creating(self: Any, topics: Any = None, allow_auto_topic_creation: Any = None) -> None:
    """Merely asking after a deleted topic would have the broker make it, with its own settings."""
    _ask_for_metadata(self, topics, False)
