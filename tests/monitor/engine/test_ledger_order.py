"""A message out of its turn is fitted in, with the result of starting over and not its cost."""

from collections import Counter
from random import Random

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from monitor.desk.members import TOTAL
from monitor.engine.holdings import pages as pages_module
from monitor.engine.holdings.closed_trades import pack
from monitor.engine.holdings.holdings import Holdings
from monitor.engine.holdings.ledger import Ledger, Opening
from monitor.engine.holdings.pages import Pages
from streams.instructions import Adjustment, Position, Snapshot, Trade

OPENING = Opening(
    {name: Holdings({"A": 5.0}, {"A": 5.0}) for name in ("p", "q", TOTAL)},
    closed={100.0: pack([Trade("b", 97.5, "p", "A", 2.0, 2.0, "0", 0)])},
    close=100.0,
    gathered=("p", "q"),
)
symbols, sizes = st.sampled_from("ABC"), st.integers(-3, 3).map(float)
owners = st.sampled_from("pq")
message = st.one_of(
    st.tuples(st.just(Trade), owners, symbols, sizes, st.integers(0, 5), st.integers(0, 2)),
    st.tuples(st.just(Position), owners, symbols, sizes),
    st.tuples(st.just(Snapshot), owners, st.dictionaries(symbols, sizes)),
)


def made(kind, time, *fields):
    if kind is not Trade:
        return kind("b", float(time), *fields)
    owner, symbol, quantity, number, version = fields
    names = {"portfolio": owner, "symbol": symbol, "trade_id": str(number), "version": version}
    return Trade(book="b", time=float(time), quantity=quantity, price=2.0, **names)


def state(ledger):
    ledger.settle()
    found = {}
    for name, each in ledger.portfolios.items():
        resets = Counter()
        for symbol, changes in each.resets.items():
            resets.update({(symbol, time): size for time, size in changes})
        found[name] = each.held, each.late, each.current, each.traded, each.cost, dict(resets)
    assert ledger.copies() == ledger.portfolios
    for total, *parts in zip(found[TOTAL], found["p"], found["q"], strict=True):
        sums = {key: sum(part.get(key, 0) for part in parts) for key in parts[0] | parts[1]}
        assert total == {key: amount for key, amount in sums.items() if amount}
    return found, ledger.rolled(1000.0, priced=True).opening.set_at


@settings(derandomize=True, deadline=None, max_examples=400, phases=[Phase.generate])
@given(st.lists(message, max_size=14), st.randoms(use_true_random=False), st.booleans())
def test_the_holdings_are_always_those_of_the_messages_in_order_of_time(messages, random, split):
    ledger, times = Ledger(OPENING), random.sample(range(94, 116), len(messages))
    if split:
        ledger.add(Adjustment("b", 105.5, "A", 2.0, 0.0))
    for (kind, *fields), time in zip(messages, times, strict=True):
        change = made(kind, time, *fields)
        if (
            kind is Trade
            and (known := ledger.journal.trade(change.trade_id))
            and known.version >= change.version
        ):
            continue
        ledger.add(change)
        assert state(ledger) == state(Ledger(OPENING, ledger.journal.changes))


def test_a_split_that_changes_no_part_leaves_their_total():
    ledger = Ledger(replace(OPENING, set_at={"p": {"A": 99.0}, "q": {"A": 99.0}}))
    ledger.add(Adjustment("b", 98.0, "A", 2.0, 0.0))
    ledger.settle()
    assert ledger.portfolios[TOTAL].current == {"A": 10.0}


def test_usual_ones_start_nothing_over_and_leave_full_pages_as_they_are(monkeypatch):
    ledger = Ledger(OPENING)
    for number in range(1, 4501):
        ledger.add(made(Trade, 199 + number, "p", "A", 1.0, number, 0))
    ledger.add(Adjustment("b", 5000.0, "C", 2.0, 0.0))
    pages = ledger.journal.changes.stored()
    monkeypatch.setattr(Ledger, "fold", lambda self: pytest.fail("it started over"))
    ledger.add(made(Position, 1199.5, "p", "A", 0.0))
    ledger.add(made(Trade, 300, "p", "B", 2.0, "late", 0))
    ledger.add(made(Position, 150, "p", "A", 9.0))
    ledger.add(made(Trade, 400, "p", "B", 3.0, "late", 1))
    ledger.add(made(Position, 100, "p", "A", 6.0))
    ledger.settle()
    found = ledger.portfolios["p"]
    assert (found.current, found.late) == ({"A": 3500.0, "B": 3.0}, {"A": 1.0})
    assert found.resets == {"A": [(150, 3), (1199.5, -1009)]}
    rewritten = [
        page for at, page in ledger.journal.changes.stored().items() if page is not pages[at]
    ]
    assert 5 <= sum(map(len, rewritten)) < 200


@pytest.mark.parametrize("seed", range(3))
def test_pages_keep_a_lists_order_and_change_only_where_it_does(seed, monkeypatch):
    monkeypatch.setattr(pages_module, "_PAGE", 8)
    monkeypatch.setattr(pages_module, "_LEAF", 3)
    random, pages, plain, numbers, seen = Random(seed), Pages(), [], {}, []
    for _ in range(400):
        if plain and random.random() < 0.45:
            place, others = random.randrange(len(plain)), [object() for _ in range(seed)]
            numbers |= dict.fromkeys(others, numbers[plain[place]])
            pages.replace(numbers[plain[place]], plain[place], others)
            plain[place : place + 1] = others
        else:
            plain.append(object())
            numbers[plain[-1]] = pages.append(plain[-1])
        stored = pages.stored()
        assert [item for key in sorted(stored) for item in stored[key]] == plain == list(pages)
        assert (list(reversed(pages)), len(pages)) == (plain[::-1], len(plain))
        assert all(page == then for page, then in seen)
        seen = [(page, list(page)) for page in stored.values()]
