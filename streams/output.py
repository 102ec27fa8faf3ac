"""What a book hands to the transport."""

from msgspec import Struct

from streams.frames import Rejection


class Output(Struct):
    """Events as JSON, messages that the book could not use, and named entries for the archive.

    `following` has the symbols that the book wants besides its route's, if they have changed.
    `diary` has named entries that are small enough for every worker to keep, and `letters` are
    for other books, each with that book's name.
    """

    events: list[bytes] = []
    rejections: list[Rejection] = []
    archive: list[tuple[str, bytes]] = []
    following: tuple[str, ...] | None = None
    diary: list[tuple[str, bytes]] = []
    letters: list[tuple[str, bytes]] = []
