"""Checkpoints in a compacted topic, written in transactions that fence a former owner.

A checkpoint belongs to a unit (a book, or a source partition) and is made of named parts. A
part is cut into chunks that fit a Kafka message, and is written only when it changes. The
manifest, under the unit's own key, comes last and says at which offsets the chunks are. So a
reader goes back from the end to the manifest, and never reads through the unit's past.
"""

import asyncio
import hashlib
from collections.abc import Collection, Mapping
from typing import Any

import msgspec
from aiokafka import TopicPartition
from msgspec import Struct

from streams.clients import Reader, delivered, new_producer, reading, stop
from streams.errors import Unreadable
from streams.frames import check_version
from streams.settings import KafkaSettings

MANIFEST_VERSION = 1
CHUNK_BYTES = 512 * 1024


class Checkpoint(Struct, frozen=True):
    """A unit's state, and the offset of the first input that it doesn't cover.

    `log` is the id of the topic that the offset is in.
    """

    offset: int
    parts: dict[str, bytes]
    log: str = ""
    desk: int = 0


class _Place(Struct, frozen=True):
    digest: bytes
    offsets: list[int]


class _Manifest(Struct, frozen=True):
    version: int
    offset: int
    parts: dict[str, _Place]
    log: str = ""
    desk: int = 0


def chunks(data: bytes) -> list[bytes]:
    return [data[at : at + CHUNK_BYTES] for at in range(0, max(len(data), 1), CHUNK_BYTES)]


def chunk_key(unit: str, part: str, index: int) -> bytes:
    return f"{unit}\0{part}\0{index}".encode()


class Checkpoints:
    """The checkpoints of the units of one input partition, which `owner` names."""

    def __init__(self, settings: KafkaSettings, partition: TopicPartition, owner: str) -> None:
        self._settings, self._partition = settings, partition
        self._producer = new_producer(settings, transactional_id=f"{settings.prefix}.{owner}")
        self._manifests: dict[str, _Manifest] = {}
        self._written: dict[str, dict[str, bytes]] = {}

    async def fence(self) -> None:
        """From here on, no earlier owner can write; what it had begun is aborted."""
        await self._producer.start()

    async def close(self) -> None:
        await stop(self._producer)

    async def read(
        self, units: Collection[str], known: Mapping[str, Checkpoint] = {}
    ) -> dict[str, Checkpoint | Unreadable]:
        """The checkpoint of each unit that has one, or what is wrong with it.

        The parts of one that is already `known` are not fetched again.
        """
        found: dict[str, Checkpoint | Unreadable] = {}
        async with reading(self._settings, self._partition) as reader:
            for unit, data in (await _last_values(reader, units)).items():
                try:
                    manifest = _manifest(data, unit)
                    if unit in known and _describes(manifest, known[unit].parts):
                        parts = known[unit].parts
                    else:
                        parts = await _parts(reader, unit, manifest)
                    found[unit] = Checkpoint(manifest.offset, parts, manifest.log, manifest.desk)
                    self._manifests[unit] = manifest
                except Unreadable as error:
                    found[unit] = error
        return found

    async def write(self, checkpoints: Mapping[str, Checkpoint]) -> None:
        """All of them or none. After an error, this object must not be used again."""
        changed = {unit: self._changed(unit, saved) for unit, saved in checkpoints.items()}
        due = {
            unit: saved
            for unit, saved in checkpoints.items()
            if changed[unit] or self._moved(unit, saved)
        }
        if not due:
            return
        await self._producer.begin_transaction()
        manifests = {unit: await self._write_parts(unit, due[unit], changed[unit]) for unit in due}
        sent = [
            await self._send(u.encode(), msgspec.msgpack.encode(m)) for u, m in manifests.items()
        ]
        await delivered(sent)
        await self._producer.commit_transaction()
        self._manifests |= manifests
        self._written |= {unit: saved.parts for unit, saved in due.items()}

    def _moved(self, unit: str, saved: Checkpoint) -> bool:
        last = self._manifests.get(unit)
        return (
            last is None
            or (last.offset, last.log) != (saved.offset, saved.log)
            or last.parts.keys() != saved.parts.keys()
        )

    def _changed(self, unit: str, saved: Checkpoint) -> dict[str, bytes]:
        """The digests of the parts that differ from those last written."""
        places = self._manifests[unit].parts if unit in self._manifests else {}
        written = self._written.get(unit, {})
        digests = {
            name: _digest(data)
            for name, data in saved.parts.items()
            if data is not written.get(name)
        }
        return {
            n: digest
            for n, digest in digests.items()
            if n not in places or places[n].digest != digest
        }

    async def _write_parts(
        self, unit: str, saved: Checkpoint, changed: dict[str, bytes]
    ) -> _Manifest:
        before = self._manifests[unit].parts if unit in self._manifests else {}
        sent = {
            name: [
                await self._send(chunk_key(unit, name, index), chunk)
                for index, chunk in enumerate(chunks(saved.parts[name]))
            ]
            for name in changed
        }
        places = {name: before[name] for name in saved.parts if name not in changed}
        for name, futures in sent.items():
            places[name] = _Place(
                changed[name], [where.offset for where in await delivered(futures)]
            )
        surplus = [
            await self._send(chunk_key(unit, name, index), None)
            for name, place in before.items()
            for index in range(
                len(places[name].offsets) if name in places else 0, len(place.offsets)
            )
        ]
        await delivered(surplus)
        return _Manifest(MANIFEST_VERSION, saved.offset, places, saved.log, saved.desk)

    async def _send(self, key: bytes, value: bytes | None) -> "asyncio.Future[Any]":
        topic, partition = self._partition
        return await self._producer.send(topic, value, key, partition)


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()[:16]


def _describes(manifest: _Manifest, parts: Mapping[str, bytes]) -> bool:
    digests = {name: place.digest for name, place in manifest.parts.items()}
    return digests == {name: _digest(data) for name, data in parts.items()}


async def _last_values(reader: Reader, units: Collection[str]) -> dict[str, bytes]:
    """Each unit's latest manifest, looking back from the end in ever longer steps."""
    missing = {unit.encode(): unit for unit in units}
    values: dict[str, bytes | None] = {}
    stop_at, step = reader.end, 8 + 4 * len(units)
    while missing and stop_at > reader.start:
        start = max(reader.start, stop_at - step)
        async for record in reader.between(start, stop_at):
            if record.key in missing:
                values[missing[record.key]] = record.value
        missing = {key: unit for key, unit in missing.items() if unit not in values}
        stop_at, step = start, 4 * step
    return {unit: value for unit, value in values.items() if value is not None}


def _manifest(data: bytes, unit: str) -> _Manifest:
    what = f"the checkpoint of {unit!r}"
    check_version(data, MANIFEST_VERSION, what)
    try:
        return msgspec.msgpack.decode(data, type=_Manifest)
    except ValueError as error:
        raise Unreadable(f"{what} is corrupt: {error}") from None


async def _parts(reader: Reader, unit: str, manifest: _Manifest) -> dict[str, bytes]:
    wanted = {offset for place in manifest.parts.values() for offset in place.offsets}
    runs: list[list[int]] = []
    for offset in sorted(offset for offset in wanted if reader.start <= offset < reader.end):
        if runs and offset - runs[-1][1] < 8:
            runs[-1][1] = offset + 1
        else:
            runs.append([offset, offset + 1])
    values: dict[int, bytes | None] = {}
    for start, stop_at in runs:
        values |= {
            r.offset: r.value async for r in reader.between(start, stop_at) if r.offset in wanted
        }
    parts = {}
    for name, place in manifest.parts.items():
        parts[name] = b"".join(values.get(offset) or b"" for offset in place.offsets)
        if _digest(parts[name]) != place.digest:
            raise Unreadable(f"the checkpoint of {unit!r} is corrupt: its part {name!r} is damaged")
    return parts
