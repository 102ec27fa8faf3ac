"""Blotters and tables of positions, as order systems and brokers export them."""

import openpyxl
import pytest
from pytest import approx

from monitor.errors import InputError
from tests.desks import MON, TUE, closes, message
from tests.monitor.intake.order_system import HELD, NOON, Monday, desk_in, saved
from tests.support import tailwatch

# Each sells 40 A at 101, for −40, and buys 5 B at 48, for 5.
TRADED, ACTUAL = {"A": 60, "B": 15}, 155

BLOTTERS = {
    "account": f"Time,Account,Symbol,Side,Quantity,Price,Trade ID\n{NOON},p,A,Sell,40,101,1\n"
    f"{NOON},p,B,Buy,5,48,2\n",
    "no ids": f"Fund,Ticker,Action,Shares,Price,Date\np,A,SELL,40,101,{MON}\np,B,BUY,5,48,{MON}\n",
    "continental": "Handel\n\nDatum;Uhrzeit;Konto;Symbol;Art;Anzahl;Kurs\n"
    "4. März 2024;12:00;p;A;Verkauf;40;101,0\n4. März 2024;12:00;p;B;Kauf;5;48,0\n;;;Summe;;45;\n",
    "orders": f"Settle Date,Exec Time,Acct,RIC,B/S,Qty,Filled Qty,Avg Px,Exec ID,Status\n"
    f"2024-03-06,{NOON},p,A,S,90,40,101,1,Partial\n2024-03-06,{NOON},p,B,B,5,5,48,2,Filled\n"
    f"2024-03-06,{NOON},p,B,B,7,7,48,3,Cancelled\n",
}
FLEX = '"ClientAccountID","CurrencyPrimary","Symbol","TradeID","DateTime","Quantity","TradePrice",\
"IBCommission","Buy/Sell","LevelOfDetail"\n'
FLEX_TRADES = FLEX + (
    '"U7","USD","A","","20240304;120000","-40","101","-1","SELL","ORDER"\n'
    '"U7","USD","A","11","20240304;120000","-30","101","-1","SELL","EXECUTION"\n'
    '"U7","USD","A","12","20240304;120001","-10","101","0","SELL","EXECUTION"\n'
    '"U7","USD","A","","20240102;100000","40","90","","SELL","CLOSED_LOT"\n'
    '"U7","USD","B","13","20240304;110000","-9","47","-1","SELL","EXECUTION"\n'
    '"U7","USD","B","13","20240304;110000","9","47","1","SELL (Ca.)","EXECUTION"\n'
    '"U7","USD","B","14","20240304;113000","5","48","-1","BUY","EXECUTION"\n'
)
FLEX_POSITIONS = (
    '"ClientAccountID","Symbol","ReportDate","Quantity","MarkPrice","Side","OpenDateTime",'
    '"LevelOfDetail"\n'
    '"U7","A","20240304","70","102","Long","","SUMMARY"\n'
    '"U7","A","20240304","70","102","Long","20240102;100000","LOT"\n'
    '"U7","B","20240304","-3","49","Short","","SUMMARY"\n'
)
STATEMENT = """Statement,Header,Field Name,Field Value
Statement,Data,Period,"March 1, 2024 - March 4, 2024"
Account Information,Header,Field Name,Field Value
Account Information,Data,Account,U7 (Custom Consolidated)
Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Open,Quantity,Mult,\
Cost Price,Close Price,Code
Open Positions,Data,Summary,Stocks,USD,A,-,70,1,90,102,
Open Positions,Data,Lot,Stocks,USD,A,"2024-01-02, 10:00:00",70,,90,102,ST
Open Positions,Data,Summary,Stocks,USD,B,-,-3,1,51,49,
Open Positions,Total,,Stocks,USD,,,,,,,
Trades,Header,DataDiscriminator,Asset Category,Currency,Symbol,Date/Time,Quantity,T. Price,\
C. Price,Comm/Fee,Code
Trades,Data,Order,Stocks,USD,A,"2024-03-04, 12:00:00",-20,101,102,-1,C
Trades,Data,Order,Stocks,USD,A,"2024-03-04, 12:00:00",-20,101,102,-1,C
Trades,Data,ClosedLot,Stocks,USD,A,2024-01-02,40,90,,,ST
Trades,SubTotal,,Stocks,USD,A,,-40,,,-2,
Trades,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Date/Time,T. Price,Code
Trades,Data,Order,Warrants,USD,B,5,"2024-03-04, 11:30:00",48,O
Dividends,Header,Currency,Date,Description,Amount
Dividends,Data,USD,2024-03-04,B Cash Dividend,4
Financial Instrument Information,Header,Asset Category,Symbol,Multiplier
Financial Instrument Information,Data,Stocks,A,1
"""


def with_records(*sections):
    """A Flex report with its header and trailer records, and section codes."""
    lines = ['"BOF","U7","Daily","2"']
    for code, text in zip(("TRNT", "POST"), sections, strict=True):
        header, *rows = text.splitlines()
        lines += [f'"BOS","{code}"', f'"HEADER","{code}",{header}']
        lines += [*(f'"DATA","{code}",{row}' for row in rows), f'"EOS","{code}","3"']
    return "\n".join([*lines, '"EOF"'])


REPORTS = {
    "flex": FLEX_TRADES + FLEX_POSITIONS,
    "flex with records": with_records(FLEX_TRADES, FLEX_POSITIONS),
    "activity": STATEMENT,
}


@pytest.mark.parametrize("kind", [None, "trades"])
@pytest.mark.parametrize("text", BLOTTERS.values(), ids=BLOTTERS)
def test_a_blotter_is_trades_and_sets_no_price(tmp_path, text, kind):
    day = Monday(desk_in(tmp_path), text, kind, ticks=closes(MON, A=102, B=49))
    assert (day.positions, day.actual, day.reasons) == (TRADED, approx(ACTUAL), [])
    assert day.prices == {"A": 102, "B": 49}


@pytest.mark.parametrize("text", REPORTS.values(), ids=REPORTS)
def test_a_brokers_report_gives_its_trades_or_its_positions(tmp_path, caplog, text):
    day = Monday(desk := desk_in(tmp_path), text, "trades")
    assert (day.positions, day.actual, day.reasons) == (TRADED, approx(ACTUAL), [])
    assert "Comm" in caplog.text and ("Dividends" in caplog.text) == (text is STATEMENT)
    assert Monday(desk, text, "snapshots").positions == {"A": 70, "B": -3}
    with pytest.raises(InputError, match="give it as --trades or --snapshot"):
        Monday(desk, text)


def test_a_file_without_ids_counts_once_however_often_it_is_sent(tmp_path):
    path = saved(tmp_path, STATEMENT)
    ticks = saved(tmp_path, closes(MON, A=102, B=49), "ticks.jsonl")
    done = tailwatch("replay", desk_in(tmp_path), ticks, "--trades", path, "--trades", path)
    assert f'"actual_pnl":{ACTUAL}.0' in done.stdout


def test_a_table_that_could_be_either_stays_ticks_with_a_warning(tmp_path, caplog):
    text = "Buy/Sell,TradeDate,Symbol,TradeID,Quantity,TradePrice\nSELL,20240304,A,1,-40,101\n"
    early = [{"symbol": "A", "time": NOON, "price": 102}, *closes(MON, B=49)]
    day = Monday(desk := desk_in(tmp_path), text, ticks=early)
    assert (day.positions, day.prices["A"]) == (HELD, 101) and "--trades" in caplog.text
    day = Monday(desk, text, "trades", ticks=early)
    assert (day.positions["A"], day.prices["A"], day.actual) == (60, 102, approx(150))


def test_only_a_files_one_account_needs_no_mapping(tmp_path):
    rows = f"time,account,symbol,side,qty,price\n{NOON},U1,A,sell,40,101\n{NOON},U2,A,buy,5,101\n"
    day = Monday(desk_in(tmp_path), rows)
    assert day.positions == HELD and len(day.reasons) == 2
    day = Monday(desk_in(tmp_path, portfolio='accounts = "U2"'), rows)
    assert day.positions["A"] == 105 and "no account 'U1'" in day.reasons[0]


def test_a_blotter_in_order_of_symbol_has_no_late_trade(tmp_path):
    rows = [(MON, "A"), (TUE, "A"), (MON, "B"), (TUE, "B")]
    text = "date,account,symbol,side,qty,price\n" + "".join(
        f"{day} 12:00,p,{symbol},buy,1,{100 if symbol == 'A' else 50}\n" for day, symbol in rows
    )
    ticks = saved(tmp_path, closes(MON, A=102, B=49) + closes(TUE, A=102, B=49), "ticks.jsonl")
    done = tailwatch("replay", desk_in(tmp_path), ticks, saved(tmp_path, text), "--strict")
    assert "trade.late" not in done.stdout and '"actual_pnl":191.0' in done.stdout
    assert done.stderr.endswith("took 4 ticks, 4 trades and 0 positions; 0 rejections\n")


@pytest.mark.parametrize(
    ("rows", "held"),
    [
        (["p,A,Long,6000", "p,B,Short,5", "p,a,Long,4000"], {"A": 10_000, "B": -5}),
        (["U1,A,Long,6000", "U2,A,Short,4000"], {"A": 2000, "B": 10}),
        (["p,A,,300", "p,A,,300"], {"A": 600, "B": 10}),
    ],
)
def test_lots_add_up(tmp_path, rows, held):
    text = "time,account,symbol,Long/Short,quantity\n" + "".join(f"{NOON},{r}\n" for r in rows)
    assert Monday(desk_in(tmp_path, portfolio='accounts = ["U1", "U2"]'), text).positions == held


def test_ticks_may_be_among_a_tables_rows(tmp_path):
    text = "time,book,portfolio,symbol,quantity,price,trade_id\n"
    text += f"{NOON},,,A,500,102,\n{NOON},b,p,A,-40,101,T1\n{NOON},b,,B,,49,\n"
    day = Monday(
        desk_in(tmp_path), text, ticks=[{"symbol": "B", "time": f"{MON}T09:00:00Z", "price": 50}]
    )
    assert (day.prices, day.actual, day.reasons) == ({"A": 102, "B": 49}, approx(150), [])


def test_sheets_that_may_repeat_each_other_get_a_warning(tmp_path, caplog):
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("Detail")):
        sheet.append(["Ticker", "Qty"])
        sheet.append(["A", 35])
    book.save(path := tmp_path / "held.xlsx")
    assert Monday(desk_in(tmp_path), path, "snapshots").positions == {"A": 70}
    assert "'Sheet', 'Detail' are read as one" in caplog.text


def test_a_later_position_or_one_sent_again_is_no_lot(tmp_path):
    text = f"time,portfolio,symbol,quantity\n{NOON},p,A,6\n{MON}T13:00:00Z,p,A,4\n"
    assert Monday(desk := desk_in(tmp_path), text).positions["A"] == 4
    twice = [message(MON, "12:00", portfolio="p", symbol="A", quantity=6)] * 2
    assert Monday(desk, saved(tmp_path, twice, "topic.txt")).positions["A"] == 6


@pytest.mark.parametrize(
    "text",
    [
        "Symbol,Quantity\nA,30\nA,40\n",
        "Symbol,Quantity\nA,30\nA,40\nA Total,70\nGrand Total,70\n",
        "Held\nTicker;Position;Price;Trade Date\nA;30;9,5;2.1.2024\nA;40;9;3.1.2024\nTotal;70\n",
        f"time,portfolio,symbol,quantity\n{MON}T09:00:00Z,p,B,0\n{NOON},p,A,70\n",
        f"time,symbol,quantity\n{MON}T09:00:00Z,A,1\n{MON}T09:00:00Z,B,1\n{NOON},A,70\n",
    ],
)
def test_a_snapshot_replaces_the_portfolios_that_it_names(tmp_path, text):
    assert Monday(desk_in(tmp_path), text, "snapshots").positions == {"A": 70}


def test_a_snapshot_leaves_other_portfolios_alone(tmp_path):
    desk = desk_in(tmp_path, portfolio="[books.b.portfolios.q]\npositions = { B = 1 }")
    day = Monday(desk, "Portfolio,Symbol,Quantity\nq,A,0\n", "snapshots")
    assert (day.positions, day.books["b"]["portfolios"]["q"]["positions"]) == (HELD, {})


def test_a_workbook_with_a_cover_and_a_sheet_of_each(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["End of day"])
    for title, rows in {
        "Positions": [["Ticker", "Qty"], ["A", 70.0]],
        "Fills": [["Time", "Ticker", "Side", "Qty", "Price"], [NOON, "A", "Sell", 40, 101]],
    }.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path := tmp_path / "day.xlsx")
    assert Monday(desk := desk_in(tmp_path), path, "snapshots").positions == {"A": 70}
    assert Monday(desk, path, "trades").positions == {"A": 60, "B": 10}


@pytest.mark.parametrize(
    ("text", "kind", "said"),
    [
        ("Symbol,Quantity\nA,30\nB,n/a\n", "snapshots", 'line 3: "quantity" is missing'),
        ("Symbol,Quantity\nA,1,000\n", "snapshots", "line 2: .*too many cells"),
        ("Account,Symbol,Quantity\np,A,3\nU9,B,1\n", "snapshots", "line 3: .*no account 'U9'"),
        ("Symbol,Weight\nA,0.5\n", "snapshots", "no table of positions"),
        (FLEX_TRADES, "snapshots", "give it as --trades"),
        (FLEX_POSITIONS, "trades", "no column 'price'"),
        ("Account,Symbol,Quantity\np,A,3\n", None, "no column of dates.*--snapshot"),
        (f"Time,Account,Cusip,Quantity,Price\n{NOON},p,1,1,1\n", None, "no column 'symbol'"),
    ],
)
def test_a_file_that_could_lose_a_position_is_refused_whole(tmp_path, text, kind, said):
    with pytest.raises(InputError, match=said):
        Monday(desk_in(tmp_path), text, kind)


@pytest.mark.parametrize(
    ("column", "cell"),
    [
        ("Commission", "1.5"),
        ("SEC Fee", "0.02"),
        ("Sens", "Sell"),
        ("Px", "99"),
        ("Void?", "Y"),
        ("Way", "S"),
    ],
)
def test_a_column_that_could_change_a_figure_is_named(tmp_path, caplog, column, cell):
    rows = "".join(f"{NOON},p,A,1,101,{i},jo,{cell * (i == 300)}\n" for i in range(301))
    Monday(desk_in(tmp_path), f"Time,Account,Symbol,Qty,Price,Trade ID,Trader,{column}\n{rows}")
    assert [repr(column) in record.message for record in caplog.records] == [True]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (BLOTTERS["orders"], "some of it was filled"),
        (BLOTTERS["account"].replace("Buy", ""), "a row with no side"),
        (f"time,account,symbol,qty,price\n{NOON},p,A,1,101\n", "needs --trades or --snapshot"),
        (f"date,symbol,position,price\n{MON},A,1,101\n", "use --snapshot"),
        (f"time,account,symbol,side,qty,fill\n{NOON},p,A,buy,1,101\n", "adds no trade"),
        (f"time,symbol,p,size\n{NOON},A,101,1\n", "sets a position"),
        (f"time,account,symbol,qty,note\n{NOON},p,A,100,x\n{NOON},p,B,1", "cut short"),
    ],
)
def test_a_row_that_reads_two_ways_gets_a_warning(tmp_path, caplog, text, said):
    Monday(desk_in(tmp_path), text)
    assert said in caplog.text


def test_strict_makes_a_rejection_a_failure_and_the_counts_leave_it_out(tmp_path):
    text = BLOTTERS["account"] + f"{NOON},p,B,Buy,6,48,2\n{NOON},p,B,Buy,-6,48,3\n"
    ticks = saved(tmp_path, closes(MON, A=102, B=-1, Z=1), "ticks.jsonl")
    arguments = "replay", desk_in(tmp_path), ticks, saved(tmp_path, text)
    assert tailwatch(*arguments).stderr.endswith("1 tick, 2 trades and 0 positions; rejected 3\n")
    assert tailwatch(*arguments, "--strict", check=False).returncode == 1
