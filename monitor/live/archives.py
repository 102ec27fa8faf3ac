"""Reading a book's archive, from Kafka or from the file that `replay --archive` writes."""

import asyncio
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

import msgspec

from monitor.desk.config import Desk
from monitor.errors import InputError
from streams.errors import Unreadable
from streams.frames import check_version

FILE_VERSION = 1
_SIGNATURE = b"TWARCHIVE\n"

Visitor = Callable[[str, bytes], None]


class _Entry(msgspec.Struct):
    version: int
    book: str
    name: str
    data: bytes
    topic: str = "archive"


def start_archive_file(path: Path) -> BinaryIO:
    """Open a new archive file. Only another archive is ever overwritten."""
    try:
        if path.is_file() and path.stat().st_size and not _is_archive(path):
            raise InputError(f"{path} exists and is not an archive, so it is left alone")
        file = path.open("wb")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    file.write(_SIGNATURE)
    return file


def append_entry(file: BinaryIO, book: str, name: str, data: bytes, topic: str) -> None:
    body = msgspec.msgpack.encode(_Entry(FILE_VERSION, book, name, data, topic))
    file.write(len(body).to_bytes(4, "little") + body)


def visit_archive(
    desk: Desk, book: str, path: Path | None, visit: Visitor, topic: str = "archive"
) -> None:
    """Call `visit` with each entry's name and data, oldest first; from Kafka without a `path`."""
    if path is None:
        from streams.archive import read_archive
        from streams.clients import reaching

        with reaching(desk.kafka):
            asyncio.run(read_archive(desk.kafka, book, visit, topic))
        return
    try:
        _visit_file(path, book, visit, topic)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (Unreadable, msgspec.MsgspecError) as error:
        raise InputError(f"{path}: {error}") from None


def _is_archive(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_SIGNATURE)) == _SIGNATURE


def _visit_file(path: Path, book: str, visit: Visitor, topic: str) -> None:
    if not _is_archive(path):
        raise InputError(f"{path} is not an archive that `tailwatch replay --archive` wrote")
    size = path.stat().st_size
    with path.open("rb") as file:
        file.seek(len(_SIGNATURE))
        while header := file.read(4):
            body = file.read(min(int.from_bytes(header, "little"), size))
            check_version(body, FILE_VERSION, "an entry")
            entry = msgspec.msgpack.decode(body, type=_Entry)
            if (entry.book, entry.topic) == (book, topic):
                visit(entry.name, entry.data)
