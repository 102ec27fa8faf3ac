"""What reaches a book by its log of frames, but from no topic of input."""

from msgspec import Struct

from monitor.engine import codec
from monitor.engine.actions import Action
from streams.frames import check_version
from streams.instructions import Dismissal

LETTER_VERSION = 1


class Piece(Struct, frozen=True, tag="piece"):
    """Number `index` of the `count` pieces of a member's statement."""

    member: str
    since: int
    index: int
    count: int
    data: bytes


class Reminder(Struct, frozen=True, tag="reminder"):
    """A total lacks this book's statement."""

    total: str


class Dismissed(Struct, frozen=True, tag="dismissed"):
    """A member's word to its totals of a dismissal that came from the console."""

    dismissal: Dismissal


Letter = Action | Piece | Reminder | Dismissed


class _Sealed(Struct):
    version: int
    letter: Letter


def seal(letter: Letter) -> bytes:
    return codec.encode(_Sealed(LETTER_VERSION, letter))


def unseal(data: bytes) -> Letter:
    check_version(data, LETTER_VERSION, "a letter")
    return codec.decode(data, _Sealed, "a letter").letter
