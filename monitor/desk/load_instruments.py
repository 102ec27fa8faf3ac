"""Reading a desk's instruments, from its [instruments] table and its instrument master."""

from collections.abc import Callable, Mapping
from pathlib import Path

from msgspec.structs import replace

from monitor.desk.config import INSTRUMENTS, Declared
from monitor.desk.load_terms import checked, foreign_keys, with_factors
from monitor.desk.table import Table
from monitor.errors import InputError
from monitor.files.messages.instrument_master import MasterRow, read_master
from monitor.files.values.options import ReadOptions
from monitor.instruments.listing import Listing
from monitor.instruments.terms import Curve, Surface
from streams.quotation import PENCE
from tailwatch_text import forms
from tailwatch_text.keys import keys_of


def read_instruments(
    top: Table,
    options: ReadOptions,
    curves: Mapping[str, Curve],
    surfaces: Mapping[str, Surface],
    warn: Callable[[str], None],
) -> dict[str, Declared]:
    """Where both have an instrument, each key of [instruments] overrides the master's."""
    declared = top.entries("instruments", INSTRUMENTS)
    listings = _listings(top, options, warn)
    instruments, places = {}, {}
    for symbol, listing in listings.items():
        if symbol not in declared.values:
            places[symbol] = row = Table(listing.values, Path(listing.place), "")
            instruments[symbol] = _declared(symbol, row, listing.tags)
    for symbol in declared.names():
        table, listed = declared.table(symbol), listings.get(symbol)
        typed = bool(table.values.keys() & {"currency", "multiplier"})
        if listed:
            table = Table(listed.values | table.values, table.path, table.place)
        entry = _declared(symbol, table, listed.tags if listed else None)
        instruments[symbol], places[symbol] = replace(entry, typed=typed), table
    return with_factors(instruments, places, curves, surfaces)


def _listings(
    top: Table, options: ReadOptions, warn: Callable[[str], None]
) -> dict[str, MasterRow]:
    listings: dict[str, MasterRow] = {}
    if "instrument_master" not in top.values:
        return listings
    path = top.file(top.get("instrument_master", forms.text))
    keys = {name: key for name, key in keys_of(Listing).items() if name != "tags"}
    try:
        for listing in read_master(path, keys, options, lambda text: warn(f"{path}: {text}")):
            # A share's column of styles or ratings is a tag, whatever it is called.
            for key in (
                foreign_keys(str(listing.values.get("kind")).lower()) & listing.values.keys()
            ):
                listing.tags[key] = str(listing.values.pop(key))
            first = listings.setdefault(listing.symbol, listing)
            if first.values != listing.values:
                raise InputError(
                    f"{listing.place}: {listing.symbol} has other terms at {first.place}"
                )
    except InputError as error:
        top.fail("instrument_master", str(error))
    return listings


def _declared(symbol: str, table: Table, tags: dict[str, str] | None) -> Declared:
    pence = table.values.get("currency") in PENCE
    item = table.allow(Listing).read(Listing, symbol=symbol, **{"currency": "GBP"} if pence else {})
    if pence:
        if item.multiplier == 0.01:
            table.fail("currency", 'pence are counted twice: use "GBP" with multiplier = 0.01')
        item = replace(item, multiplier=item.multiplier / 100)
    if pair := item.fx:
        if not item.logs or item.kind not in ("spot", "future"):
            table.fail("fx", "an exchange rate moves by log returns, and isn't cash")
        if item.currency not in (None, pair[1]):
            table.fail("currency", f"{'/'.join(pair)} is quoted in {pair[1]}; leave this key out")
        # Holding a pair is being long its base and short its quote, which nets to no value.
        item = replace(item, kind="future", currency=pair[1])
    item = checked(replace(item, tags=(tags or {}) | item.tags), table)
    return Declared(item, pence, "multiplier" in table.values, tags)
