"""A field that could change a figure is used, or named in a warning."""

import pytest
from pytest import approx

from tests.desks import MON, closes, message, trade, write_desk
from tests.monitor.intake.order_system import HELD, NOON, PRICES, Monday, desk_in

OTHER_BOOK = """
[books.c]
history = "history.csv"
model = "normal"
window = 250
close = "16:00"
{}
[books.c.portfolios.q]
positions = {{ B = 7 }}
accounts = ["U2"]
"""


def fill(quantity=40, price=101, **more):
    return trade("T1", MON, "12:00", "A", quantity, price, **more)


@pytest.mark.parametrize(
    ("side", "quantity", "held", "warned"),
    [
        *(
            (side, 40, 60, False)
            for side in ("SELL", "s", "Sold", "SLD", "Sell Short", "SIDE_SELL")
        ),
        *((side, 40, 140, False) for side in ("BUY", "b", "BOT", "Buy to cover", "", None)),
        ("SELL", -40, 60, False),
        (-1, 40, 60, False),
        ("cross", 40, 140, True),
        ("cross", -40, 60, True),
        ("2", 40, 140, True),
        ("BUY", -40, 60, True),
    ],
)
def test_a_side_signs_a_trade(tmp_path, caplog, side, quantity, held, warned):
    day = Monday(desk_in(tmp_path), [fill(quantity, side=side)])
    # The price ends 1 above the trade's.
    assert (day.positions["A"], day.actual) == (held, approx(190 + held - 100))
    assert (repr(side) in caplog.text) == warned and not day.reasons


def test_a_side_signs_a_position(tmp_path):
    short = message(MON, "09:00", portfolio="p", symbol="B", quantity=5, side="Short")
    assert Monday(desk_in(tmp_path), [short]).positions == {"A": 100, "B": -5}


BARE_CANCEL = message(MON, "13:00", portfolio="p", trade_id="T1", status="Busted")


@pytest.mark.parametrize(
    "messages",
    [
        [fill(), fill(status="CANCELLED", version=1)],
        [fill(), fill(status="canceled")],
        [fill(status="CANCELLED"), fill()],
        [fill(version=3), fill(version=3, status="Void"), fill(version=3, status="Void")],
        [fill(), BARE_CANCEL],
        [fill(status="REJECTED")],
    ],
)
def test_a_cancelled_trade_is_gone(tmp_path, messages):
    day = Monday(desk_in(tmp_path), messages)
    assert (day.positions, day.actual, day.reasons) == (HELD, approx(190), [])
    assert not day.portfolio["degraded"]


@pytest.mark.parametrize(
    "later",
    [[fill(30, status="Amended")], [fill(status="CXL"), fill(30, version=1, status="NEW")]],
)
def test_an_amendment_replaces_its_trade(tmp_path, caplog, later):
    day = Monday(desk_in(tmp_path), [fill(), *later])
    assert (day.positions["A"], day.actual, caplog.text) == (130, approx(220), "")


@pytest.mark.parametrize(
    ("extra", "named"),
    [
        ({"status": "PENDING"}, "'PENDING'"),
        *(({name: 2.5}, repr(name)) for name in ("fee", "commission", "stampDuty", "fx_rate")),
        ({"accruedInterest": "12"}, "accruedInterest"),
        ({"costs": {"brokerage": 3}}, "costs"),
        ({"Side": "SELL"}, "'Side'"),
        ({"way": "sell"}, "'way'"),
        ({"cancelled": True}, "cancelled"),
        ({"origTradeId": "T0"}, "origTradeId"),
        ({"currency": "EUR"}, "'EUR'"),
        ({"multiplier": 50}, "multiplier 50"),
    ],
)
def test_what_is_not_used_is_named_once(tmp_path, caplog, extra, named):
    day = Monday(desk_in(tmp_path), [fill(**extra), fill(**extra)])
    assert day.actual == approx(230) and caplog.text.count(named) == 1


def test_what_can_change_nothing_gets_no_warning(tmp_path, caplog):
    harmless = {"trader": "jo", "venue": "XLON", "comment": "ok", "fee": 0, "cancelled": False}
    Monday(desk_in(tmp_path), [fill(currency="usd", multiplier=1, status="Filled", **harmless)])
    assert not caplog.text


def test_a_symbol_in_another_case_is_the_same_position(tmp_path, caplog):
    snapshot = message(MON, "09:00", portfolio="p", positions={"a": 6, "A": 4})
    day = Monday(desk_in(tmp_path), [snapshot, fill() | {"symbol": "a"}])
    assert day.positions == {"A": 50} and "'a' is read as 'A'" in caplog.text


@pytest.mark.parametrize(
    ("currency", "price", "said"),
    [("GBP", 1.01, "converted"), ("GBP", 101, "read as GBp"), ("GBX", 101, ""), (None, 101, "")],
)
def test_a_fill_in_pounds_of_a_share_in_pence(tmp_path, caplog, currency, price, said):
    desk = desk_in(tmp_path, currency="GBP", quote_currency="GBp")
    day = Monday(desk, [fill(price=price, currency=currency)])
    assert day.actual == approx(2.30) and said in caplog.text and bool(said) == bool(caplog.text)


def test_an_account_finds_its_book_and_portfolio(tmp_path):
    desk = desk_in(tmp_path, portfolio='accounts = ["U1"]' + OTHER_BOOK.format(""))
    sent = {"time": NOON, "symbol": "B", "quantity": 1, "price": 50}
    accounts = ["U1", "u2", "q", "U3"]
    day = Monday(desk, [sent | {"account": name, "trade_id": name} for name in accounts])
    assert day.positions["B"] == 11 and day.books["c"]["portfolios"]["q"]["positions"] == {"B": 9}
    assert len(day.reasons) == 1 and "no account 'U3'" in day.reasons[0]
    assert day.portfolio["degraded"]


@pytest.mark.parametrize(
    "content",
    [
        [{"time": f"{MON}T08:00:00Z", "symbol": "B", "ratio": 2}],
        f"Ex-Date,Ticker,Split Ratio,Dividend,Action ID\n{MON},B,2,0,CA1\n",
    ],
)
def test_a_split_without_a_book_is_for_every_book(tmp_path, content):
    desk = desk_in(tmp_path, portfolio=OTHER_BOOK.format(""))
    ticks = [{"symbol": "B", "time": NOON, "price": 24.5}, *closes(MON, A=102)]
    day = Monday(desk, content, ticks=ticks)
    other = day.books["c"]["portfolios"]["q"]
    assert (day.positions["B"], day.actual, day.reasons) == (20, approx(190), [])
    assert (other["positions"], other["pnl"]["actual"]) == ({"B": 14}, approx(-7))


def test_an_action_goes_only_to_the_books_that_have_its_symbol(tmp_path):
    desk = desk_in(tmp_path, portfolio=OTHER_BOOK.format('instruments = ["B"]'))
    day = Monday(desk, f"date,symbol,dividend\n{MON},A,1.5\n{MON},Z,1\n")
    assert day.actual == approx(190 + 150)
    assert day.reasons == ["no book has the instrument 'Z'"]


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("B,p,A,5", "no book 'B'; did you mean 'b'?"),
        ("b,P,A,5", "no portfolio 'P'"),
        ("b,p,A,five", '"quantity" must be a number'),
        ("b,p,,5", '"symbol" is missing'),
    ],
)
def test_a_rejection_names_its_real_cause(tmp_path, row, reason):
    desk = write_desk(
        tmp_path, PRICES, HELD, portfolio=OTHER_BOOK.format('timezone = "Asia/Tokyo"')
    )
    day = Monday(desk, f"time,book,portfolio,symbol,quantity\n{MON} 09:00,{row}\n")
    assert len(day.reasons) == 1 and reason in day.reasons[0]
