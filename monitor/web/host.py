"""What the web server needs of whatever runs the books."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

from prometheus_client import CollectorRegistry

from monitor.desk.config import Desk
from monitor.engine.book import Book
from monitor.engine.queries.diary import Diary

UNWATCHED = "the worker has lost Kafka, so no limit is being watched"


class Peers(Protocol):
    """The desk's other workers. Each method raises one of `clients.TRANSIENT` without Kafka."""

    async def tell(self, book: str, news: bytes) -> None: ...

    async def ask(self, book: str, question: bytes, seconds: float) -> bytes: ...


class Host(Protocol):
    """`wall` says whether the wall clock closes the books' days."""

    wall: bool
    registry: CollectorRegistry

    @property
    def desk(self) -> Desk:
        """As it is running now."""

    @property
    def standing_by(self) -> bool:
        """Whether workers of an older release still have the books."""

    def books(self) -> Mapping[str, Book]:
        """The books that are running here. Touch them only through `call`."""

    def unwatched(self) -> Mapping[str, Book]:
        """The books that were running here when Kafka was lost."""

    def faults(self) -> list[str] | None:
        """What is wrong with the topics, or None if the books are not on Kafka."""

    def stopped(self) -> Mapping[str, str]:
        """The books that belong here but can't run, and why."""

    async def call(self, function: Callable[..., Any], book: Book, *args: Any) -> Any:
        """Run a function on a book, or on a copy of it, that doesn't change meanwhile."""

    def unhealthy(self) -> list[str]: ...

    def unready(self) -> list[str]: ...

    async def diary(self) -> Diary:
        """Once it is read to its end. Raises one of `clients.TRANSIENT` if that takes too long."""

    async def write_to(self, book: str, letter: bytes) -> None:
        """Put a letter in a book's log, wherever the book is."""

    async def archive(self, book: str, visit: Callable[[str, bytes], None]) -> None:
        """Call `visit` with each entry of a book's archive, oldest first."""

    async def rejected(self, count: int) -> list[bytes]:
        """The newest rejected messages, as their topic has them."""
