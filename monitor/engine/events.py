"""What a book puts out: events as CloudEvents 1.0, rejections, and entries for the archive."""

import hashlib
import uuid
from typing import Any
from urllib.parse import quote

import msgspec

from streams.fields import rfc3339
from streams.output import Output


def plain(value: Any) -> Any:
    """A numpy number or array as Python's own, for encoding."""
    return value.tolist()


class Outbox:
    def __init__(self, book: str, digest: str, *, archiving: bool) -> None:
        self.archiving = archiving
        self._book = book
        self._digest = digest
        self._source = f"/tailwatch/books/{quote(book, safe='')}"
        self.output = Output()

    def emit(self, kind: str, time: float, about: tuple[Any, ...], data: dict[str, Any]) -> None:
        """Add an event whose id follows from what it is `about`, so a repeat has the same id.

        The configuration is part of the id: a worker that restarts from an older checkpoint
        with an edited desk file must not give a different figure the id of the first one.
        """
        name = msgspec.json.encode([self._book, self._digest, kind, *about], enc_hook=plain)
        event = {
            "specversion": "1.0",
            "id": str(uuid.UUID(bytes=hashlib.sha256(name).digest()[:16])),
            "source": self._source,
            "type": f"tailwatch.{kind}",
            "time": rfc3339(time),
            "datacontenttype": "application/json",
            "data": {"book": self._book, **data},
        }
        self.output.events.append(msgspec.json.encode(event, enc_hook=plain))

    def drain(self) -> Output:
        output, self.output = self.output, Output()
        return output
