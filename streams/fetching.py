"""Changes to how aiokafka's consumer fetches, for the topics with many messages.

They reach into its fetcher, as those of `streams.patches` do. Check them on an upgrade.
"""

from collections.abc import Collection, Iterator
from typing import Any

from aiokafka import AIOKafkaConsumer
from aiokafka.consumer import fetcher
from aiokafka.record.memory_records import MemoryRecords

from streams.batches import RawBatch, Records, split

FEWEST_BYTES, FEWEST_RECORDS_A_BATCH = 8192, 4
"""For less than this, arrays cost more than they save."""

_FETCH_BYTES = 2**20


class _WholeTopics(frozenset[str]):
    """Stands in for a consumer's deserializer, which is all that it tells its fetches."""

    def __call__(self, value: bytes) -> bytes:
        return value


def read_whole(consumer: AIOKafkaConsumer, topics: Collection[str]) -> None:
    """Have a running consumer give `Records` for these topics, where a fetch is large enough."""
    fetcher.MemoryRecords, fetcher.FetchResult = _Fetch, _Result
    consumer._fetcher._value_deserializer = _WholeTopics(topics)


def gather_for(consumer: AIOKafkaConsumer, seconds: float, usual: float) -> None:
    """Have the broker gather records for so long before it answers, unless it has a full fetch.

    With 0, it answers at the first record, or after the `usual` seconds without any. To sleep
    between polls instead would double the delay, as the next fetch leaves before the sleep.
    """
    asking = consumer._fetcher
    asking._fetch_min_bytes = asking._max_partition_fetch_bytes if seconds else 1
    asking._fetch_max_wait_ms = round(1000 * (seconds or usual))


def fetch_more(consumer: AIOKafkaConsumer, times: float) -> None:
    """So many times the usual bytes of each partition."""
    consumer._fetcher._max_partition_fetch_bytes = round(times * _FETCH_BYTES)


class _Fetch:
    """One partition's bytes. Once they are `whole`, each batch passes for a single record.

    So checksums, aborted transactions and the position all remain aiokafka's business.
    """

    def __init__(self, data: bytes) -> None:
        self._data, self._parsed = data, MemoryRecords(data)
        self.has_next, self.size_in_bytes = self._parsed.has_next, self._parsed.size_in_bytes
        self._raw: Iterator[RawBatch] | None = None

    def make_whole(self) -> bool:
        batches = split(self._data) if len(self._data) >= FEWEST_BYTES else None
        if batches and sum(b.size for b in batches) >= FEWEST_RECORDS_A_BATCH * len(batches):
            self._raw = iter(batches)
        return self._raw is not None

    def next_batch(self) -> Any:
        parsed: Any = self._parsed.next_batch()
        if self._raw is None:
            return parsed
        raw = next(self._raw)
        return parsed if parsed.is_control_batch else _Whole(parsed, raw)


class _Whole:
    is_control_batch = False

    def __init__(self, parsed: Any, raw: RawBatch) -> None:
        self.raw, self.validate_crc, self.base_offset = raw, parsed.validate_crc, raw.base_offset
        self.producer_id, self.is_transactional = parsed.producer_id, parsed.is_transactional
        self.next_offset, self.offset = parsed.next_offset, parsed.next_offset - 1

    def __iter__(self) -> Iterator["_Whole"]:
        yield self


class _Unpacker:
    """Stands in for aiokafka's PartitionRecords, which it draws whole batches from."""

    def __init__(self, batches: Any) -> None:
        batches._consumer_record = _as_it_is
        self._batches, self.next_fetch_offset = batches, batches.next_fetch_offset
        self._left: Records | None = None
        self._drawn = False

    @property
    def exhausted(self) -> bool:
        return self._drawn and not self._left

    def take(self, most: int) -> Records:
        """Decompresses little more than is taken."""
        records = self._left or self._draw(most)
        taken, self._left = records[:most], records[most:]
        self.next_fetch_offset = (
            self._left[0].offset if self._left else self._batches.next_fetch_offset
        )
        return taken

    def _draw(self, enough: int) -> Records:
        drawn, count = [], 0
        for whole in self._batches:
            drawn.append(whole.raw)
            if (count := count + whole.raw.size) >= enough:
                break
        else:
            self._drawn = True
        return Records.of(drawn, self.next_fetch_offset)


class _Result(fetcher.FetchResult):
    _partition_records: Any

    def __init__(self, tp: Any, *, partition_records: Any, **rest: Any) -> None:
        topics = partition_records._value_deserializer
        wanted = isinstance(topics, _WholeTopics) and tp.topic in topics
        if wanted and partition_records._records.make_whole():
            partition_records = _Unpacker(partition_records)
        super().__init__(tp, partition_records=partition_records, **rest)

    def getall(self, max_records: int | None = None) -> Any:
        unpacker = self._partition_records
        if not isinstance(unpacker, _Unpacker):
            return super().getall(max_records)
        if not self.check_assignment(self._topic_partition):
            return []
        records = unpacker.take(max_records or 2**62)
        self._update_position()
        if unpacker.exhausted:
            self._partition_records = None
        return records


def _as_it_is(partition: Any, whole: _Whole) -> _Whole:
    return whole
