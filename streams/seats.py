"""A book in a worker: the frames that wait for it, and its turns at them."""

import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, Protocol, TypeVar

from streams.checkpoints import Checkpoint
from streams.errors import TooNew, Unreadable
from streams.frames import Frame, decode_frame
from streams.output import Output

TURN_SECONDS = 0.2
LONG_TURN_SECONDS = 0.05
"""A turn that takes so long may have changed much, so it saves the book while it has a thread."""

_NOTHING = Output()


class Book(Protocol):
    """What a worker needs of a book. Given the same frames, it must give the same output."""

    @property
    def desk(self) -> int: ...

    @property
    def pending(self) -> bool: ...

    def apply(self, frame: Frame) -> None: ...

    def proceed(self) -> None: ...

    def lose(self, reason: str) -> None: ...

    def drain(self) -> Output: ...

    def save(self) -> dict[str, bytes]: ...


AnyBook = TypeVar("AnyBook", bound=Book)


class Opener(Protocol[AnyBook]):
    """Puts books under revisions of the desk that it `has`."""

    def has(self, revision: int) -> bool: ...

    def open(self, name: str, saved: Mapping[str, bytes] | None, revision: int) -> AnyBook: ...

    def revise(self, book: AnyBook, revision: int, sent: float) -> None: ...


class _Mail(NamedTuple):
    """A frame's bytes, or why frames were lost. A book that has not had it is at `offset`."""

    offset: int
    content: bytes | str


@dataclass
class Turn:
    """What came of a turn. Its `checkpoint` may be written once its `output` is delivered.

    `born` has its frames' stamps, on the clock by which it `ended`. `awaited` is a revision of the
    desk that must be fetched.
    """

    output: Output = field(default_factory=Output)
    desk: int = 0
    checkpoint: Checkpoint | None = None
    born: list[float] = field(default_factory=list)
    ended: float = 0.0
    awaited: int = 0
    closed_days: bool = False
    failure: Exception | None = None

    @property
    def silent(self) -> bool:
        return self.output == _NOTHING


class Seat(Generic[AnyBook]):
    """The event loop posts frames at any time, and a thread takes turns while the seat is `out`.

    Whoever touches the book holds `lock`. `upto` is the first offset that has not been posted,
    `backlog` counts the bytes that wait, and `saved` is the last checkpoint that may be written.
    """

    def __init__(
        self, name: str, book: AnyBook, opener: Opener[AnyBook], offset: int, log: str
    ) -> None:
        self.name, self.book, self.lock = name, book, threading.Lock()
        self.upto, self.backlog, self.out = offset, 0, False
        self.saved: Checkpoint | None = None
        self._opener, self._log = opener, log
        self._posted: list[_Mail] = []
        self._mail: deque[_Mail] = deque()
        self._mail_upto = offset
        # Opening has output of its own.
        self._fresh = self._changed = self._owes_checkpoint = True

    def post(self, offset: int, frame: bytes) -> None:
        if offset >= self.upto:
            self._posted.append(_Mail(offset, frame))
            self.upto, self.backlog = offset + 1, self.backlog + len(frame)

    def post_loss(self, reason: str, offset: int) -> None:
        """Tell the book that frames are lost, and go on from `offset`."""
        self._posted.append(_Mail(self.upto, reason))
        self.upto = offset

    @property
    def unread(self) -> int:
        return len(self._posted) + len(self._mail)

    @property
    def due(self) -> bool:
        """Whether the book is here, and has work to do."""
        return not self.out and bool(self._posted or self._mail or self._fresh or self.book.pending)

    @property
    def as_saved(self) -> bool:
        """Whether opening `saved` would give this very book."""
        return not self._changed

    def send_out(self) -> Callable[[], Turn]:
        """The next turn, for a thread to take. Only one that begins with a close makes any."""
        self._mail += self._posted
        self._posted, self._mail_upto = [], self.upto
        self.out, self._fresh, self._changed = True, False, True
        return self._take_turn

    def come_back(self, turn: Turn) -> None:
        """Call it once the turn's output is delivered."""
        self.out = False
        self.backlog = sum(len(mail.content) for mail in (*self._mail, *self._posted))
        if turn.checkpoint is not None:
            self.saved, self._changed, self._owes_checkpoint = turn.checkpoint, False, False

    def checkpoint(self) -> Checkpoint | None:
        """While the seat is out, this is an earlier one, and one of its next turns makes a new."""
        if self.out or self._fresh:
            self._owes_checkpoint = True
            return self.saved
        offset = next((mail[0].offset for mail in (self._mail, self._posted) if mail), self.upto)
        with self.lock:
            self.saved, self._changed = self._save(offset), False
        return self.saved

    def _save(self, offset: int) -> Checkpoint:
        return Checkpoint(offset, self.book.save(), self._log, self.book.desk)

    def _take_turn(self) -> Turn:
        turn = Turn()
        with self.lock:
            try:
                began = time.monotonic()
                self._work(turn, began + TURN_SECONDS)
                turn.output, turn.desk = self.book.drain(), self.book.desk
                long = turn.closed_days or time.monotonic() - began > LONG_TURN_SECONDS
                if long or self._owes_checkpoint:
                    offset = self._mail[0].offset if self._mail else self._mail_upto
                    turn.checkpoint = self._save(offset)
            except Exception as error:
                return Turn(failure=error)
        turn.ended = time.time()
        return turn

    def _work(self, turn: Turn, deadline: float) -> None:
        book, mail = self.book, self._mail
        turn.closed_days = book.pending
        while True:
            if book.pending:
                if not turn.closed_days:
                    return
                book.proceed()
            elif mail:
                turn.awaited = self._read(mail[0], turn)
                if turn.awaited:
                    return
                mail.popleft()
            else:
                return
            if time.monotonic() > deadline:
                return

    def _read(self, mail: _Mail, turn: Turn) -> int:
        """Returns 0, or the revision of the desk that must be fetched first."""
        if isinstance(mail.content, str):
            self.book.lose(mail.content)
            return 0
        try:
            frame = decode_frame(mail.content)
        except TooNew:
            raise
        except Unreadable as error:
            self.book.lose(f"offset {mail.offset} of the frames: {error}")
            return 0
        if frame.desk > self.book.desk:
            if not self._opener.has(frame.desk):
                return frame.desk
            self._opener.revise(self.book, frame.desk, frame.sent)
        self.book.apply(frame)
        if frame.born is not None:
            turn.born.append(frame.born)
        return 0
