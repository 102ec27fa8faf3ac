"""The desk that workers run: the last revision in Kafka, whatever file each started with."""

import asyncio
import getpass
import logging
import socket
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Literal, NamedTuple

import msgspec

from monitor.desk.bundle import Bundle, unpack
from monitor.desk.changes import changes, reads_the_same
from monitor.desk.history import DeskSetup
from monitor.engine.events import ActionRecord, name_for
from monitor.engine.ties import Edition
from monitor.errors import InputError
from streams import clients
from streams.errors import StreamError
from streams.revisions import Revision, Revisions
from streams.routes import Routes

log = logging.getLogger("tailwatch")

MAX_CHANGES = 200
_KEPT_LOADED = 3


class Tie(msgspec.Struct, frozen=True):
    """From the revision `since`, a total has had a book's messages under the names of `terms`."""

    total: str
    book: str
    terms: str
    since: int


class Note(msgspec.Struct, frozen=True):
    """What is kept of a revision for good. `text` names its desk file's contents."""

    how: Literal["apply", "start"]
    by: str
    reason: str
    text: str
    changes: list[str]
    ties: list[Tie]


class Loaded(NamedTuple):
    setup: DeskSetup
    edition: Edition


class Editions:
    """The stages' RunningDesk. Until `start`, it is the file that it was made with.

    `record` is given each revision's line of the audit trail.
    """

    def __init__(
        self,
        setup: DeskSetup,
        bundle: Bundle,
        record: Callable[[ActionRecord], None] = lambda line: None,
    ) -> None:
        self.current = Loaded(setup, Edition(0, {}))
        self.revisions = Revisions(setup.desk.kafka, self._heard)
        self.fault: str | None = None
        self._own, self._record = setup, record
        self._bundle: Bundle | None = bundle
        self._files, self._text = bundle.fingerprint, bundle.text_fingerprint
        self._written = 1000 * setup.desk.path.stat().st_mtime
        self._loaded: dict[int, Loaded | str] = {}
        self._loading, self._news = asyncio.Lock(), asyncio.Event()

    @property
    def revision(self) -> int:
        return self.current.edition.revision

    @property
    def routes(self) -> Routes:
        return self.current.setup.routes

    @property
    def names(self) -> list[str]:
        return list(self.current.setup.watched)

    async def start(self) -> None:
        """Publish the worker's own file, if it is an edit. Waits for Kafka."""
        while self._bundle is not None:
            try:
                await self.revisions.tail.catch_up()
                if self._is_an_edit() or not await self._can_follow():
                    await self.publish("start", operator(), "a worker started with this desk file")
                await self._follow()
                self._bundle = None
            except clients.TRANSIENT:
                await asyncio.sleep(1)

    async def run(self) -> None:
        """Take up each revision as it comes."""
        while True:
            await self._news.wait()
            self._news.clear()
            try:
                if self._bundle is None:
                    await self._follow()
            except clients.TRANSIENT:
                await asyncio.sleep(1)
                self._news.set()

    async def catch_up(self) -> None:
        await self.revisions.tail.catch_up()
        await self._follow()

    async def last(self) -> Loaded | str | None:
        """The last revision, or why it can't be loaded; None if there is none."""
        if not self.revisions.known:
            return None
        await self.fetch(number := self.revisions.known[-1].number)
        return self._loaded[number]

    async def publish(self, how: Literal["apply", "start"], by: str, reason: str) -> int:
        """Make our own file the desk's next revision, and give its number."""
        assert self._bundle is not None
        last, known = await self.last(), self.revisions.known
        said = changes(last.setup, self._own) if isinstance(last, Loaded) else []
        said[MAX_CHANGES:] = [f"and {len(said) - MAX_CHANGES} more"] * (len(said) > MAX_CHANGES)
        number = self.revisions.next_number()
        ties = _ties(self._own, _note(known[-1]).ties if known else [], number)
        note = msgspec.msgpack.encode(Note(how, by, reason, self._text, said, ties))
        packed = await asyncio.to_thread(self._bundle.packed)
        await self.revisions.publish(number, self._files, packed, note)
        return number

    def has(self, revision: int) -> bool:
        return revision in self._loaded

    def at(self, revision: int) -> Loaded:
        """One that has been fetched. Raises StreamError if this worker can't load it."""
        loaded = self._loaded.get(revision) or self.current
        if isinstance(loaded, str):
            raise StreamError(f"this worker can't load the desk's revision {revision}: {loaded}")
        return loaded

    async def fetch(self, revision: int) -> None:
        async with self._loading:
            if revision not in self._loaded:
                loaded = await self._load(revision)
                self._loaded = dict([*self._loaded.items()][-_KEPT_LOADED:]) | {revision: loaded}

    async def _load(self, number: int) -> Loaded | str:
        if all(each.number != number for each in self.revisions.known):
            await self.revisions.tail.catch_up()
        revision = next((each for each in self.revisions.known if each.number == number), None)
        if revision is None:
            setup, edition = self.current
            return Loaded(setup, edition._replace(revision=max(number, edition.revision)))
        note = _note(revision)
        since = {(tie.total, tie.book): tie.since for tie in note.ties}
        edition = Edition(number, since, note.by, note.reason)
        if revision.files == self._files:
            return Loaded(self._own, edition)
        try:
            if (packed := await self.revisions.files(revision)) is None:
                raise InputError("Kafka no longer has its files")
            return Loaded(await asyncio.to_thread(unpack, packed), edition)
        except (InputError, StreamError) as error:
            # A book that is under an old one goes straight on to the one that is running.
            return self.current if number < self.revision else str(error)

    async def _can_follow(self) -> bool:
        last = await self.last()
        return isinstance(last, Loaded) and reads_the_same(self._own.desk, last.setup.desk)

    async def _follow(self) -> None:
        last, fault = await self.last(), None
        if isinstance(last, str):
            fault = (
                f"a worker can't load the desk's last revision ({last}): restart it with that file"
            )
        elif last is not None and not reads_the_same(self._own.desk, last.setup.desk):
            fault = "the desk now reads other topics, and a worker has yet to be restarted with it"
        elif last is not None and last.edition.revision > self.revision:
            log.info("the desk is at revision %d", last.edition.revision)
            self.current = last
            # A revision that could not be loaded is now an old one.
            self._loaded = {n: each for n, each in self._loaded.items() if isinstance(each, Loaded)}
        if fault and fault != self.fault:
            log.error("%s", fault)
        self.fault = fault

    def _is_an_edit(self) -> bool:
        """A file that has run, and that `apply` replaced after it was written, is not one."""
        known = self.revisions.known
        if not known or known[-1].files == self._files:
            return not known
        notes = [_note(each) for each in known]
        texts = [at for at, note in enumerate(notes) if note.text == self._text]
        same = max([at for at in texts if known[at].files == self._files] or texts, default=None)
        since = [] if same is None else [*zip(known, notes, strict=True)][same + 1 :]
        if later := [n for each, n in since if n.how == "apply" and each.number > self._written]:
            log.warning(
                "%s is older than the desk that %s applied, so that one is run. To go back to this "
                "file, apply it",
                *(self._own.desk.path, later[-1].by),
            )
            return False
        return True

    def _heard(self, revision: Revision) -> None:
        note, at = _note(revision), datetime.fromtimestamp(revision.number / 1000, UTC)
        self._record(
            ActionRecord(
                id=f"revision-{revision.number}",
                action="apply" if note.how == "apply" else "start",
                time=at,
                at=at,
                by=note.by,
                verified=False,
                reason=note.reason,
                subject="; ".join(note.changes) or None,
            )
        )
        self._news.set()


def operator() -> str:
    """Who is running this process, as the system knows them."""
    try:
        user = getpass.getuser()
    except (KeyError, OSError):
        user = "unknown"
    return f"{user}@{socket.gethostname()}"


def _note(revision: Revision) -> Note:
    return msgspec.msgpack.decode(revision.note, type=Note)


def _ties(setup: DeskSetup, before: list[Tie], revision: int) -> list[Tie]:
    known, ties = {(tie.total, tie.book, tie.terms): tie.since for tie in before}, []
    for name, total in setup.totals.items():
        for book in total.config.books:
            names = {s: total.member_symbol(book, s) for s in setup.books[book].universe.symbols}
            terms = name_for(sorted(new for old, new in names.items() if new != old))
            ties.append(Tie(name, book, terms, known.get((name, book, terms), revision)))
    return ties
