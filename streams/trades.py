"""Trades in an order system's own layout, put into ours."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Annotated, Any

import msgspec

from streams.errors import Refusal
from streams.fields import quoted
from streams.paths import KAFKA_TIME, VALUES_BY_PATH, find, record_time, spelled, unmet, why_unmet
from streams.vocabulary import AMENDED, CANCELLED, could_change_a_figure, unused_field, word
from tailwatch_text import forms
from tailwatch_text.keys import Either, Key, Nested, own_keys

_READ_IF_THERE = ("book", "portfolio", "status", "currency", "multiplier")


_SPELLINGS = forms.listed(forms.spelled)


class Side(msgspec.Struct, frozen=True):
    """A side in the order system's own codes."""

    path: Annotated[str, Key("the path to the side", forms.label)] = "side"
    sell: Annotated[tuple[str, ...], Key("the values that mean a sale", _SPELLINGS)] = ()
    buy: Annotated[tuple[str, ...], Key("the values that mean a purchase", _SPELLINGS)] = ()


class TradeFormat(msgspec.Struct, frozen=True, dict=True):
    """Where an order system keeps each field. One that is None is under our own name."""

    trade_id: Annotated[str | None, Key("the path to a trade's id", forms.label)] = None
    symbol: Annotated[str | None, Key("the path to its symbol", forms.label)] = None
    time: Annotated[str | None, Key('the path to its time, or "kafka"', forms.label)] = None
    quantity: Annotated[str | None, Key("the path to its quantity", forms.label)] = None
    price: Annotated[str | None, Key("the path to its price", forms.label)] = None
    account: Annotated[str | None, Key("the path to its account", forms.label)] = None
    version: Annotated[str | None, Key("the path to its version", forms.label)] = None
    side: Annotated[
        Side | str | None, Key("the path to its side", Either(Nested(Side), forms.label))
    ] = None
    cancel: Annotated[dict[str, list[str]], Key("any of these cancels it", VALUES_BY_PATH)] = {}
    only: Annotated[dict[str, list[str]], Key("what makes a message a trade", VALUES_BY_PATH)] = {}

    @cached_property
    def paths(self) -> dict[str, str]:
        """Those that the desk file gives."""
        given = {name: getattr(self, name) for name in PATHS}
        return {name: getattr(path, "path", path) for name, path in given.items() if path}

    def path(self, field: str) -> str:
        return self.paths.get(field, field)

    def cancels(self, parsed: Any) -> bool:
        return any(spelled(find(parsed, path)) in values for path, values in self.cancel.items())

    def recognises(self, parsed: Any) -> bool:
        """Whether a message from a file, which has no topic to tell by, is in this layout."""
        if any(find(parsed, path) is None for path in (self.path("trade_id"), *self.only)):
            return False
        return find(parsed, self.path("quantity")) is not None or self.cancels(parsed)


PATHS = tuple(name for name, key in own_keys(TradeFormat).items() if key.shape != VALUES_BY_PATH)


def trade_fields(
    parsed: Any, form: TradeFormat, stamp: float | None, warn: Callable[[str], None]
) -> dict[str, Any] | None:
    """A trade's fields under our names. Raises Refusal.

    None is for a message that `only` leaves out. `stamp` is the record's time, if it has one.
    """
    if not isinstance(parsed, dict | list):
        raise Refusal("malformed", f"a trade must be an object, not {quoted(parsed)}")
    if unmet(form.only, partial(find, parsed)):
        return None
    paths = {name: name for name in _READ_IF_THERE if name not in form.paths.values()}
    if "account" in form.paths:
        # The order system's own books and portfolios are not ours.
        paths = {name: name for name in paths if name not in ("book", "portfolio")}
    paths |= {name: form.path(name) for name in PATHS}
    fields = {name: find(parsed, path) for name, path in paths.items()}
    # Avro and Protobuf have empty text where JSON would leave a field out.
    fields = {name: None if value == "" else value for name, value in fields.items()}
    if paths["time"] == KAFKA_TIME:
        fields["time"] = stamp
    if form.cancels(parsed):
        fields["status"] = "cancelled"
    elif "status" in form.cancel:
        # The desk has said which statuses matter, so another needs no warning.
        known = word(fields.get("status")) in AMENDED | CANCELLED
        fields["status"] = fields["status"] if known else None
    if isinstance(form.side, Side):
        side, sell, buy = spelled(fields["side"]), form.side.sell, form.side.buy
        fields["side"] = "sell" if side in sell else "buy" if side in buy else fields["side"]
    used = {*paths.values(), *form.only, *form.cancel}
    for path, value in _unread(parsed, used, ""):
        if could_change_a_figure(path.rpartition(".")[2], value):
            warn(unused_field(path))
    return {name: value for name, value in fields.items() if value is not None}


def why_left_out(parsed: Any, form: TradeFormat) -> str:
    return why_unmet(form.only, partial(find, parsed)) or ""


def check_trade(fields: dict[str, Any], form: TradeFormat) -> None:
    """Raise Refusal for a field that is missing, by the name that the order system has for it."""
    if form.path("time") == KAFKA_TIME:
        record_time(fields.get("time"))
    needed = ["trade_id", "time", *form.paths.keys() & {"account"}]
    if word(fields.get("status")) not in CANCELLED:
        needed += ["symbol", "quantity", "price", *form.paths.keys() & {"side"}]
    for name in needed:
        if name not in fields:
            raise Refusal("malformed", f'"{form.path(name)}" is missing')


def _unread(value: Any, used: set[str], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        path = f"{prefix}{key}"
        if path in used:
            continue
        if isinstance(item, dict | list) and any(each.startswith(f"{path}.") for each in used):
            yield from _unread(item, used, f"{path}.")
        else:
            yield path, item
