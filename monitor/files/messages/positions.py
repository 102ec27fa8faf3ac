"""A file of all that some portfolios hold, as lots."""

from collections.abc import Callable
from typing import Any, NamedTuple

from monitor.errors import InputError
from monitor.files.formats.source import Readable, name_of
from monitor.files.messages.reader import ReadOptions, read_messages
from streams import vocabulary
from streams.bookings import signed
from streams.errors import Refusal
from streams.fields import as_number, as_text, parse_json, quoted
from streams.instructions import given_fields

MAX_LOTS = 1_000_000

_READ = ("book", "portfolio", "account", "time", "currency", "multiplier")


class Lot(NamedTuple):
    """`fields` has its owner, time, currency and multiplier, where the file gives them."""

    line: int
    symbol: str
    quantity: float
    fields: dict[str, Any]


def read_lots(path: Readable, options: ReadOptions, warn: Callable[[str], None]) -> list[Lot]:
    """A bad row raises InputError: without it the file would say that a position is gone."""
    lots: list[Lot] = []
    for line, message in read_messages(path, options, "snapshot", warn):
        try:
            lots += _lots(line, given_fields(parse_json(message)), warn)
        except Refusal as refusal:
            raise InputError(f"{name_of(path)}, line {line}: {refusal}") from None
        if len(lots) > MAX_LOTS:
            raise InputError(f"{name_of(path)} has more than the limit of {MAX_LOTS:,} positions")
    return lots


def _lots(line: int, fields: dict[str, Any], warn: Callable[[str], None]) -> list[Lot]:
    kept = {name: fields.pop(name) for name in _READ if name in fields}
    status = fields.pop("status", "")
    if vocabulary.word(status) in vocabulary.CANCELLED:
        warn(f"rows with the status {quoted(status)} are left out")
        return []
    if status and vocabulary.word(status) not in vocabulary.STANDING:
        warn(vocabulary.unknown_status(status))
    if isinstance(fields.get("positions"), dict):
        held = fields.pop("positions").items()
    else:
        held = [(fields.pop("symbol", None), fields.pop("quantity", None))]
    side = fields.pop("side", None)
    for name, value in fields.items():
        if vocabulary.could_change_a_figure(name, value):
            warn(vocabulary.unused_field(name))
    return [
        Lot(line, as_text(symbol, "symbol"), signed(as_number(size, "quantity"), side, warn), kept)
        for symbol, size in held
    ]
