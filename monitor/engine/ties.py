"""What a book knows of its desk's revisions, and of the totals or members that it is tied to."""

from collections.abc import Mapping
from typing import NamedTuple

from msgspec import Struct


class Edition(NamedTuple):
    """One revision of a running desk.

    `since` has, for each total and member book, the revision from which the total has had all of
    that book's messages, in the same terms.
    """

    revision: int
    since: Mapping[tuple[str, str], int]
    by: str = ""
    reason: str = ""


class Ties(Struct):
    """The book has been under `revision` from the wall-clock time `revised`.

    A member has `told` each total its positions, and a total has `joined` each member's to its
    own, for the revision in `Edition.since`. It is `awaiting` the others, whose statements come in
    `pieces`, by member and number.
    """

    revision: int = 0
    revised: float = 0.0
    told: dict[str, int] = {}
    joined: dict[str, int] = {}
    awaiting: list[str] = []
    pieces: dict[str, dict[int, bytes]] = {}
    complete: list[str] = []
