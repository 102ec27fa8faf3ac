"""What a book hands to the transport."""

from msgspec import Struct

from streams.frames import Rejection


class Output(Struct):
    """Events as JSON, messages that the book could not use, and named entries for the archive."""

    events: list[bytes] = []
    rejections: list[Rejection] = []
    archive: list[tuple[str, bytes]] = []
