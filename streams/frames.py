"""Frames: what the conflate stage tells a book. A book's events follow from them alone."""

import msgspec

from streams.errors import TooNew, Unreadable
from streams.instructions import Instruction

FRAME_VERSION = 2
MAX_FRAME_BYTES = 800_000  # Brokers take a megabyte by default.

Price = tuple[str, float, float, int]
"""Symbol, time, price, and the source offset that brought it."""


class Entry(msgspec.Struct, frozen=True):
    """A position message. `after` is the last close that its source had passed when it came."""

    offset: int
    after: float
    instruction: Instruction


class RefusedTick(msgspec.Struct, frozen=True, array_like=True):
    """A symbol's latest tick, which could not be used. `time` is None unless it is believed.

    It has a `price` if its only fault is that it came late.
    """

    symbol: str
    time: float | None
    reason: str
    offset: int
    price: float | None = None


class Log(msgspec.Struct, frozen=True, array_like=True):
    """A topic as it stands. `id` changes if it is made again, and is empty if Kafka gives none."""

    topic: str
    id: str
    partitions: int


class Part(msgspec.Struct, omit_defaults=True):
    """What one source partition, such as `ticks/0`, has for a book, from offsets below `upto`.

    `passed` is the book's last close that the source has passed by the grace period. `held`
    are jumps that await confirmation. `behind` says that the source has a backlog, and `lost`
    that some of its messages expired unread. `waiting` is what keeps it from reading on.

    Two fields let the book prove that it has missed nothing. All that was written to the
    partition by the wall clock's `read_to` is in this part or an earlier one, and the book's
    last entry before this part was at the offset below `since`.
    """

    source: str
    upto: int = 0
    watermark: float = 0.0
    passed: float = 0.0
    prices: list[Price] = []
    held: list[Price] = []
    entries: list[Entry] = []
    behind: bool = False
    lost: str | None = None
    refused: list[RefusedTick] = []
    waiting: str | None = None
    read_to: float = 0.0
    since: int = 0


class Frame(msgspec.Struct):
    """One poll's parts. `inputs` tell the book which sources to wait for.

    `born` is when the oldest of its ticks was written to Kafka, and `sent` when it was made, both
    on the wall clock. `config` names the book's settings in its sender's revision of the desk,
    which is `desk`. A frame with a `letter` is from the console or another book, and has no parts.
    """

    version: int
    tick_partitions: int
    position_partitions: int
    parts: list[Part]
    born: float | None = None
    inputs: dict[str, Log] = {}
    sent: float = 0.0
    config: str = ""
    desk: int = 0
    letter: bytes = b""

    @property
    def logs(self) -> dict[str, Log]:
        """The inputs by name. A frame of version 1, or from files, only counts partitions."""
        return self.inputs or {
            "ticks": Log("", "", self.tick_partitions),
            "positions": Log("", "", self.position_partitions),
        }


class Rejection(msgspec.Struct, frozen=True):
    """A message that could not be used, with where it came from.

    One that leaves figures in doubt has a `name`, by which it can be dismissed.
    """

    cause: str
    reason: str
    source: str
    offset: int
    message: str
    name: str | None = None


class Versioned(msgspec.Struct):
    """The one field that every stored format has, whatever else it holds."""

    version: int


_decode = msgspec.msgpack.Decoder(Frame).decode


def envelope(letter: bytes, desk: int = 0, sent: float = 0.0) -> Frame:
    return Frame(FRAME_VERSION, 0, 0, [], sent=sent, desk=desk, letter=letter)


def encode_frames(frame: Frame) -> list[bytes]:
    """The frame as Kafka messages, to be sent in order: one, unless it is too large."""
    data = msgspec.msgpack.encode(frame)
    if len(data) <= MAX_FRAME_BYTES:
        return [data]
    half = len(frame.parts) // 2
    halves = [frame.parts[:half], frame.parts[half:]] if half else _halve(frame.parts[0])
    if not halves:
        return [data]
    return [
        piece
        for parts in halves
        for piece in encode_frames(msgspec.structs.replace(frame, parts=parts))
    ]


def _halve(part: Part) -> list[list[Part]]:
    offsets = sorted({p[3] for p in part.prices + part.held} | {e.offset for e in part.entries})
    if len(offsets) < 2:
        return []
    middle = offsets[len(offsets) // 2]
    first = Part(part.source, middle, behind=True, lost=part.lost, since=part.since)
    second = msgspec.structs.replace(part, lost=None)
    for piece, early in ((first, True), (second, False)):
        piece.prices = [price for price in part.prices if (price[3] < middle) == early]
        piece.held = [price for price in part.held if (price[3] < middle) == early]
        piece.refused = [tick for tick in part.refused if (tick.offset < middle) == early]
        piece.entries = [entry for entry in part.entries if (entry.offset < middle) == early]
    return [[first], [second]]


def decode_frame(data: bytes) -> Frame:
    try:
        frame = _decode(data)
    except (ValueError, TypeError, RecursionError) as error:
        check_version(data, FRAME_VERSION, "a frame")
        raise Unreadable(f"a frame is corrupt: {error}") from None
    if frame.version > FRAME_VERSION:
        check_version(data, FRAME_VERSION, "a frame")
    return frame


def check_version(data: bytes, known: int, what: str) -> None:
    """Raise Unreadable unless `data` is a stored value whose format this release knows."""
    try:
        version = msgspec.msgpack.decode(data, type=Versioned).version
    except (ValueError, TypeError, RecursionError) as error:
        raise Unreadable(f"{what} is corrupt: {error}") from None
    if version > known:
        raise TooNew(
            f"{what} has format {version}, from a newer release; this one reads up to {known}. "
            "Upgrade Tailwatch"
        )
