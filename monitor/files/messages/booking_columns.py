"""Which column of a table of trades, positions or corporate actions holds which field."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Literal

from monitor.files.layout.named_tables import SYMBOL, NamedTable
from monitor.files.values import names
from monitor.files.values.dates import clock_text, is_stamp, is_written_date
from monitor.files.values.numbers import Cell
from streams import vocabulary
from streams.instructions import ACTION_KEYS

Kind = Literal["trades", "snapshot"]
"""What the user says that a file holds."""


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# Each list is of keys, as `names.key` makes them, in order of preference.
FIELDS = {
    "book": _words("book bookname bookid"),
    "portfolio": _words("portfolio portfolioname portfolioid portfoliocode"),
    "account": _words(
        "account accountid clientaccountid accountnumber accountno accountnum accountcode "
        "accountname acct acctid acctno acc subaccount tradingaccount konto depot compte fund "
        "fundid fundcode fundname"
    ),
    "symbol": SYMBOL,
    "quantity": _words(
        "lastqty lastshares fillqty fillquantity filledqty filledquantity execqty executedqty "
        "executedquantity quantity qty tradequantity tradeqty position netposition netquantity "
        "netqty positionqty pos holding quantityheld shares sharesheld noofshares numberofshares "
        "units contracts lots size nominal anzahl stuck menge quantite cantidad"
    ),
    "trade_id": _words(
        "tradeid traderef tradereference tradeno tradenum tradenumber dealid dealno execid "
        "executionid ibexecid fillid transactionid ticket ticketid ticketno"
    ),
    "price": _words(
        "price tradeprice tprice fillprice execprice executionprice executedprice lastpx px "
        "settlementprice dealprice avgprice averageprice avgpx preis kurs prix precio"
    ),
    "bid": names.BID,
    "ask": names.ASK,
    "side": _words("buysell bs buyorsell side direction longshort ls longorshort positionside"),
    "status": _words("status tradestatus execstatus executionstatus state exectype orderstatus"),
    "currency": _words("currency currencyprimary ccy pricecurrency tradecurrency quotecurrency"),
    "multiplier": _words("multiplier mult contractmultiplier contractsize pointvalue"),
    "ratio": _words("ratio splitratio"),
    "dividend": _words("dividend dividendpershare"),
    "action_id": ("actionid",),
    **{name: (name,) for name in _words("version offset day reason by incident rejection")},
    **{name: (name,) for name in _words("max until positions")},
}
NUMBERS = _words("quantity price bid ask version ratio offset dividend max multiplier")
OWNERS = frozenset(("book", "portfolio", "account"))

_MOMENTS = _words(
    "datetime dateandtime timestamp transacttime executiontime exectime filltime tradetime time"
)
_AS_OF = _words("reportdate positiondate asofdate asof cobdate businessdate valuationdate")
_CLOCKS = (*names.CLOCK, *_MOMENTS)
_OTHER_DATES = re.compile("settle|expir|matur|value|pay|record")


def fields_of(keys: list[str]) -> dict[str, int]:
    found = {field: names.find(keys, known) for field, known in FIELDS.items()}
    return {field: column for field, column in found.items() if column is not None}


def is_header(keys: list[str]) -> bool:
    """Whether these columns may be of trades, positions, actions or corrections."""
    fields = fields_of(keys).keys()
    if fields & OWNERS and fields & {"quantity", "positions", "incident", "rejection"}:
        return True
    owned = fields & {"book", "portfolio"} or "account" in keys
    return "symbol" in fields and bool(owned or fields & {"quantity", *ACTION_KEYS})


def may_be_ticks(keys: list[str]) -> bool:
    """Exchanges' prints have a quantity too, and vendors' prices a column of dividends."""
    prices = names.find(keys, names.CLOSE + names.MAYBE_CLOSE + names.BID)
    return prices is not None and not fields_of(keys).keys() & OWNERS


def is_of_trades(table: NamedTable) -> bool:
    fields = columns(table)
    sides = table.values(fields["side"]) if "side" in fields else []
    traded = {"tradeprice", "tprice"} & {*table.keys} or any(map(vocabulary.is_dealt, sides))
    return "price" in fields and bool("trade_id" in fields or traded)


def columns(table: NamedTable) -> dict[str, int]:
    """Each field's column. A side or a status under a name such as "Type" shows in its values."""
    fields = {
        k: at for k, at in fields_of(table.keys).items() if at not in (table.date, table.clock)
    }
    for column, key in enumerate(table.keys):
        if column in fields.values() or not re.search(
            "action|type|^trans|operation|^art$|^position$", key
        ):
            continue
        cells = table.values(column, len(table.sample))
        if "quantity" in fields and any(len(str(c)) > 2 and vocabulary.sign_of(c) for c in cells):
            fields.setdefault("side", column)
        elif cells and "side" not in fields and {*map(vocabulary.word, cells)} <= {"b", "s"}:
            fields["side"] = column
        elif vocabulary.CANCELLED.intersection(map(vocabulary.word, cells)):
            fields.setdefault("status", column)
    return fields


def dated(table: NamedTable, kind: Kind | None) -> NamedTable:
    """The table with its column of dates, and that of the time of day if it keeps them apart."""

    def named(wanted: Iterable[str]) -> list[int]:
        return [table.keys.index(key) for key in wanted if key in table.keys]

    def mostly(test: Callable[[Cell], object], column: int) -> bool:
        cells = [spaced(cell) for cell in table.values(column)]
        return 2 * sum(bool(test(cell)) for cell in cells) >= len(cells) > 0

    clocks = [column for column in named(_CLOCKS) if mostly(_is_clock, column)]
    if kind == "snapshot":
        # The other dates of a position, such as when it was bought, don't say when it was held.
        candidates = named((*_AS_OF, "datetime", "timestamp", "time", "date", "datum"))
    else:
        candidates = named((*_MOMENTS, "exdate", "exdividenddate", *names.DATE, *_AS_OF))
    candidates = [column for column in candidates if column not in clocks]
    found = [column for column in candidates if mostly(is_stamp, column)]
    if kind != "snapshot":
        others = [at for at, key in enumerate(table.keys) if not _OTHER_DATES.search(key)]
        found = found or [column for column in others if mostly(is_written_date, column)]
    date = next(iter(found or candidates), None)
    if date is None:
        return table
    if not clocks and date + 1 < len(table.keys):
        clocks = [date + 1] * mostly(lambda cell: ":" in str(cell) and clock_text(cell), date + 1)
    timed = mostly(lambda cell: ":" in str(cell), date) and table.keys[date] in _MOMENTS
    return replace(table, date=date, clock=None if timed else next(iter(clocks), None))


def spaced(cell: Cell) -> Cell:
    """A date and a time that a broker joins with a semicolon, joined with a space."""
    if isinstance(cell, float) or ";" not in cell:
        return cell
    day, _, rest = cell.partition(";")
    clock, _, zone = rest.strip().partition(" ")
    return f"{day} {clock_text(clock) or clock} {zone}".rstrip()


def _is_clock(cell: Cell) -> bool:
    # 45505 is a spreadsheet's day, sooner than 04:55:05.
    return clock_text(cell) is not None and not re.fullmatch(r"[34][0-9]{4}(\.0)?", str(cell))
