"""Packed trades against a plain dictionary of each one's last version."""

from random import Random

import pytest

from monitor.engine.holdings.closed_trades import ClosedTrades, pack
from monitor.engine.holdings.holdings import Holdings
from monitor.engine.holdings.ledger import Ledger, Opening
from streams.errors import Refusal
from streams.instructions import Trade

DAY = 86_400.0


def trade(name, time, version=0.0):
    return Trade("b", time, "p", "A", 1.0, 2.5, name, version)


def test_each_trade_is_found_in_its_last_version():
    random, packed, plain = Random(1), {}, {}
    for close in (100.0, 200.0, 300.0):
        names = map(str, random.sample(range(700), 300))
        day = [trade(name, random.randrange(int(close)) + 0.0, close) for name in names]
        packed[close] = pack(day)
        plain |= {each.trade_id: (each, close) for each in day}
    closed = ClosedTrades(packed)
    for name in map(str, range(700)):
        assert closed.get(name) == plain.get(name, (None,))[0]
    for time in (-1, 50, 199, 300):
        found = list(closed.since(time))
        assert len(found) == len(set(found))
        assert set(found) == {entry for entry in plain.values() if entry[0].time > time}


def test_ids_with_the_same_checksum_are_told_apart():
    first, second = trade("plumless", 1.0), trade("buckeroo", 900.0)
    others = [trade(str(number), 2.0 + number) for number in range(200)]
    assert ClosedTrades({1000.0: pack([first])}).get(second.trade_id) is None
    closed = ClosedTrades({1000.0: pack([first, *others, second])})
    assert (closed.get("plumless"), closed.get("buckeroo")) == (first, second)


def test_a_trade_that_was_amended_is_remembered_from_its_amendment():
    ledger = Ledger(Opening({"p": Holdings({}, {})}))
    for close, sent in ((1, [trade("a", 10.0), trade("b", 20.0)]), (9, [trade("b", 2 * DAY, 1.0)])):
        for each in sent:
            ledger.add(each)
        ledger = ledger.rolled(close * DAY, priced=True)
    ledger = ledger.rolled(32 * DAY, priced=True)
    assert not ledger.is_news(trade("b", 20.0)) and ledger.is_news(trade("c", 15.0))
    with pytest.raises(Refusal, match="remembered for 30 days"):
        ledger.is_news(trade("a", 10.0))
