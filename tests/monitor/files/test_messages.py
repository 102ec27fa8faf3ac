import gzip
import json
import tracemalloc
from collections import deque

import pandas as pd
import pytest

from monitor.errors import InputError
from monitor.files.messages.reader import ReadOptions, read_messages
from tests.support import market_file

NOON = "2024-01-15T12:00:00"


@pytest.fixture
def read(tmp_path):
    def read(content, name="ES.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return list(read_messages(tmp_path / name, ReadOptions(**options)))

    return read


def decoded(messages):
    return [json.loads(message) for _, message in messages]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_json_lines_pass_untouched_with_their_numbers(read, pack):
    content = b'\xef\xbb\xbfbroken\r\n\r\n{"a": "\xc3\xa9\xff"}\r\n[1,\r\n{"b":2}'
    expected = [(1, b"broken"), (3, b'{"a": "\xc3\xa9\xff"}'), (4, b"[1,"), (5, b'{"b":2}')]
    assert read(pack(content)) == expected


def test_an_indented_array_gives_its_items(read):
    items = [{"symbol": 'a}"', "price": 1}, {"positions": {"A": 2}}]
    messages = read(json.dumps(items, indent=2))
    assert ([line for line, _ in messages], decoded(messages)) == ([2, 6], items)


def test_an_endless_line_is_cut_and_the_next_is_kept(read):
    (_, long), following = read(b'{"a": "' + b"x" * 5_000_000 + b'"}\n{"b": 1}\n')
    assert (len(long), following) == (2**20 + 1, (2, b'{"b": 1}'))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f"Timestamp,Ticker,Last,Qty\n{NOON}Z,A,1.5,9", {"time": f"{NOON}Z", "price": 1.5}),
        (f"time,symbol,price,bid,ask\n{NOON},A,,1,2", {"time": NOON, "bid": 1, "ask": 2}),
        ("Datum;Zeit;Symbol;Kurs\n15.01.2024;12:00;A;1.234,5", {"time": NOON, "price": 1234.5}),
        ("date,symbol,close\n15 Jan 2024,A,2", {"time": "2024-01-15", "price": 2}),
        ("ts,symbol,price\n1705320000000000001,A,2", {"time": 1705320000000000001, "price": 2}),
        ("time,symbol,price\n1705320000.25,A,2", {"time": 1705320000.25, "price": 2}),
        (f"time,A\n{NOON},2", {"time": NOON, "price": 2}),
    ],
)
def test_a_table_of_ticks(read, text, expected):
    assert decoded(read(text)) == [{"symbol": "A", **expected}]


def test_a_wide_table_gives_a_tick_for_each_price(read):
    messages = read("time,A,B\n2024-01-15,1,\n\n2024-01-16,2,3\n")
    found = [(line, *json.loads(message).values()) for line, message in messages]
    assert found == [
        (2, "A", "2024-01-15", 1),
        (4, "A", "2024-01-16", 2),
        (4, "B", "2024-01-16", 3),
    ]


def test_a_table_of_positions_trades_and_corrections(read):
    text = (
        "Time,Book,Portfolio,Symbol,Side,Qty,Price,Trade ID,Version,Day,Reason,Desk note\n"
        f"{NOON},m,p,A,,-5,,,,,,x\n"
        f'{NOON},m,p,A,SELL,"1,000.0",9.5,007,2,,,x\n'
        f"{NOON},m,p,A,hold,3,9.5,008,,,,x\n"
        f"{NOON},m,,A,,,9.25,,,12 Jan 2024,typo,x\n"
    )
    common = {"time": NOON, "book": "m", "symbol": "A"}
    position = common | {"portfolio": "p"}
    assert decoded(read(text)) == [
        position | {"quantity": -5},
        position | {"quantity": -1000, "price": 9.5, "trade_id": "007", "version": 2},
        position | {"quantity": 3, "side": "hold", "price": 9.5, "trade_id": "008"},
        common | {"price": 9.25, "day": "2024-01-12", "reason": "typo"},
    ]


def test_a_bad_cell_spoils_only_its_row(read):
    text = f"time,symbol,price\nsoon,A,1\n{NOON},A,oops\n{NOON},A,1,234.5\n{NOON},A,2\n"
    found = [(message["time"], message["price"]) for message in decoded(read(text))]
    assert found == [
        ("soon", 1),
        (NOON, "oops"),
        (NOON, "1 (the row has too many cells)"),
        (NOON, 2),
    ]


def test_a_file_that_is_newest_first_comes_oldest_first(read):
    rows = "".join(f"{1705320000 - i // 700},A,{i}\n" for i in range(25_000))
    assert [line for line, _ in read("time,symbol,price\n" + rows)] == list(range(25_001, 1, -1))


def test_a_late_tick_stays_late(read):
    rows = "".join(f"{1705320000 + second},A,1\n" for second in (5, 6, 1))
    assert [line for line, _ in read("time,symbol,price\n" + rows)] == [2, 3, 4]


def test_parquet_keeps_nanoseconds_and_the_zone(tmp_path):
    time = pd.to_datetime([f"{NOON}.000000001-05:00"]).tz_convert("America/New_York")
    pd.DataFrame({"time": time, "symbol": ["A"], "price": [0.1]}).to_parquet(tmp_path / "t")
    (message,) = decoded(read_messages(tmp_path / "t"))
    assert message == {"symbol": "A", "time": f"{NOON}.000000001-05:00", "price": 0.1}


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        ("symbol,price\nA,1\n", "t.csv", "no column of dates"),
        ("time,symbol,price\n01/02/2024 12:00,A,1\n", "t.csv", "--date-order"),
        (f"time,book,symbol\n{NOON},m,A\n", "t.csv", "no column 'quantity'"),
        ("\n", "t.jsonl", "is empty"),
    ],
)
def test_a_fault_of_the_whole_file(read, text, name, message):
    with pytest.raises(InputError, match=message):
        read(text, name)


def test_memory_does_not_grow_with_the_file(tmp_path):
    peaks = []
    for rows in (15_000, 75_000):
        text = "".join(f"{1705320000 + i},A,{i}.5\n" for i in range(rows))
        (tmp_path / "t.csv").write_text("time,symbol,price\n" + text)
        tracemalloc.start()
        ((line, _),) = deque(read_messages(tmp_path / "t.csv"), maxlen=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert line == rows + 1
    assert peaks[1] < 1.3 * peaks[0]


def test_real_bars_give_a_tick_for_every_price():
    path = market_file("ticks/us_1min_2013-10-07_11.csv")
    expected = pd.read_csv(path, index_col=0).stack().dropna()
    found = {(m["time"], m["symbol"]): m["price"] for m in decoded(read_messages(path))}
    assert found == expected.to_dict()
