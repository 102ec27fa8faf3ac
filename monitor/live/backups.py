"""A book's checkpoint as a file, and back into Kafka."""

import asyncio
import hashlib
from datetime import date
from pathlib import Path

import msgspec
from aiokafka import TopicPartition

from monitor.desk.config import Desk
from monitor.desk.load import load_desk
from monitor.engine import checkpoint
from monitor.engine.events import Outbox
from monitor.engine.inbox import Inbox
from monitor.engine.measure.fitting import refit_inline
from monitor.engine.state import BookState
from monitor.errors import InputError
from streams.book_stage import FROM_THE_START, book_checkpoints
from streams.checkpoints import Checkpoint
from streams.clients import reaching, reading
from streams.errors import StreamError, Unreadable
from streams.frames import check_version
from streams.settings import KafkaSettings
from streams.topics import administering, ensure_topics
from tailwatch_text.spelling import nearest

BACKUP_VERSION = 1
_SIGNATURE = b"TWBACKUP\n"
_DIGEST_BYTES = 32


class Backup(msgspec.Struct, frozen=True):
    """The checkpoint's offsets mean something only in the `cluster` and `prefix` it came from."""

    version: int
    book: str
    cluster: str
    prefix: str
    checkpoint: Checkpoint


def back_up(desk_path: Path, book: str, path: Path) -> date:
    """Returns the day that was open in the checkpoint."""
    kafka = _desk(desk_path, book).kafka
    if path.is_file() and path.stat().st_size and _head(path) != _SIGNATURE:
        raise InputError(f"{path} exists and is not a backup, so it is left alone")
    with reaching(kafka):
        backup = asyncio.run(_fetch(kafka, book))
    day = _state(backup).market.today.day
    body = msgspec.msgpack.encode(backup)
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.write_bytes(_SIGNATURE + hashlib.sha256(body).digest() + body)
        partial.replace(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return day


def read_backup(path: Path) -> Backup:
    if _head(path) != _SIGNATURE:
        raise InputError(f"{path} is not a backup that `tailwatch state export` wrote")
    data = path.read_bytes().removeprefix(_SIGNATURE)
    digest, body = data[:_DIGEST_BYTES], data[_DIGEST_BYTES:]
    if hashlib.sha256(body).digest() != digest:
        raise InputError(f"{path} is damaged or cut short")
    try:
        check_version(body, BACKUP_VERSION, "it")
        backup = msgspec.msgpack.decode(body, type=Backup)
        _state(backup)
    except (Unreadable, msgspec.MsgspecError) as error:
        raise InputError(f"{path}: {error}") from None
    return backup


def restore_backup(desk_path: Path, book: str, path: Path, *, force: bool) -> date:
    kafka, backup = _desk(desk_path, book).kafka, read_backup(path)
    if backup.book != book:
        raise InputError(f"{path} is a backup of book {backup.book!r}, not {book!r}")
    with reaching(kafka):
        asyncio.run(_put(kafka, backup, force))
    return _state(backup).market.today.day


def _desk(path: Path, book: str) -> Desk:
    desk = load_desk(path)
    if book not in desk.watched:
        raise InputError(f"{path} has no book {book!r}{nearest(book, desk.watched)}")
    return desk


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(len(_SIGNATURE))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _state(backup: Backup) -> BookState:
    out = Outbox(backup.book, "", archiving=False)
    return checkpoint.restore(backup.checkpoint.parts, backup.book, out, refit_inline)


async def _fetch(kafka: KafkaSettings, book: str) -> Backup:
    layout = await ensure_topics(kafka, create=False)
    store = book_checkpoints(kafka, layout.book_partition(book))
    try:
        saved = (await store.read([book])).get(book)
    finally:
        await store.close()
    if isinstance(saved, Unreadable):
        raise saved
    if saved is None:
        raise StreamError(f"book {book!r} has no checkpoint yet")
    return Backup(BACKUP_VERSION, book, layout.cluster, kafka.prefix, saved)


async def _put(kafka: KafkaSettings, backup: Backup, force: bool) -> None:
    layout, book, saved = await ensure_topics(kafka), backup.book, backup.checkpoint
    if await _workers_running(kafka):
        raise InputError("stop the workers first: a running one would write over the backup")
    number = layout.book_partition(book)
    async with reading(kafka, TopicPartition(kafka.topic("frames"), number)) as frames:
        same_log = (backup.cluster, backup.prefix) == (layout.cluster, kafka.prefix)
        if not same_log or saved.offset > frames.end:
            state = _state(backup)
            state.inbox = Inbox(later=state.inbox.later)
            saved = Checkpoint(FROM_THE_START, checkpoint.Saver().parts(state))
    store = book_checkpoints(kafka, number)
    try:
        await store.fence()
        if await store.read([book]) and not force:
            raise InputError(f"book {book!r} has a checkpoint already; --force replaces it")
        await store.write({book: saved})
    finally:
        await store.close()


async def _workers_running(kafka: KafkaSettings) -> bool:
    async with administering(kafka) as admin:
        responses = await admin.describe_consumer_groups([f"{kafka.prefix}.books"])
    return any(group["members"] for r in responses for group in r.to_object()["groups"])
