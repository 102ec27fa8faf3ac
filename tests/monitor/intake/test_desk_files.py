"""Starting positions and the instrument master from files, and what `check` says of them."""

import json

import openpyxl
import pytest
from pytest import approx

from monitor.desk.history import set_up
from monitor.errors import InputError
from tests.desks import MON, closes, history, replay
from tests.support import tailwatch

PRICES = {"BP.L": 480.0, "FTSE": 8000.0, "SAP": 150.0, "EURGBP": 0.8}
BOOK = '[books.b]\nhistory = "history.csv"\ncurrency = "GBP"\nmodel = "normal"\nwindow = 250\n'
BOOK += 'close = "16:00"\nlevels = 0.99\n'
MASTER = """Instruments, as of today

Ticker;Kind;Currency;Multiplier;FX;Max jump;Sector
bp.l;;GBX;;;20%;Oil
FTSE;Future;GBP;10;;;Index
SAP;;EUR;;;0,2;Software
EURGBP;;;;EUR/GBP;;
"""
RATE = '[instruments]\nEURGBP = { fx = "EUR/GBP" }\n'


@pytest.fixture
def desk(tmp_path):
    def write(positions, top="", book="", portfolio="", master=MASTER):
        (tmp_path / "history.csv").write_text(history(PRICES))
        (tmp_path / "positions.csv").write_text(positions)
        (tmp_path / "master.csv").write_text(master)
        (path := tmp_path / "desk.toml").write_text(
            f'{top}\n{BOOK}{book}\n[books.b.portfolios.p]\npositions = "positions.csv"\n{portfolio}'
        )
        return path

    return write


def held(desk):
    return {n: p.positions for n, p in set_up(desk).books["b"].config.portfolios.items()}


def test_check_gives_each_position_with_its_unit_and_value(desk):
    rows = "Symbol,Side,Quantity\nbp.l,Long,6000\nFTSE,Short,2\nSAP,,100\nBP.L,Long,4000\n"
    path = desk(rows, top='instrument_master = "master.csv"')
    found = json.loads(tailwatch("check", path, "--format", "json").stdout)["positions"]
    assert [(p["symbol"], p["unit"], p["value"], p["tags"]["Sector"]) for p in found] == [
        ("BP.L", "GBp", approx(10_000 * 4.80), "Oil"),
        ("FTSE", "GBP", approx(-2 * 10 * 8000), "Index"),
        ("SAP", "EUR", approx(100 * 150 * 0.8), "Software"),
    ]
    text = tailwatch("check", path).stdout
    assert "10,000 480 GBp (pence) 1 48,000.00 GBP" in " ".join(text.split())
    assert "ignores those of the desk file" in text


def test_files_give_the_same_book_as_the_tables(desk, tmp_path):
    path = desk("Symbol,Quantity\nBP.L,5\n", top='instrument_master = "master.csv"')
    from_files = set_up(path).books["b"].digest
    book = openpyxl.Workbook()
    for row in (["Positions"], [], ["Ticker", "Shares"], ["BP.L", 5], ["Total", 5]):
        book.active.append(row)
    book.save(tmp_path / "positions.xlsx")
    path.write_text(path.read_text().replace("positions.csv", "positions.xlsx"))
    assert set_up(path).books["b"].digest == from_files
    path.write_text(
        f'{RATE}"BP.L" = {{ currency = "GBp", max_jump = 0.2, tags.Sector = "Oil" }}\n'
        'FTSE = { kind = "future", multiplier = 10, tags.Sector = "Index" }\n'
        'SAP = { currency = "EUR", max_jump = 0.2, tags.Sector = "Software" }\n'
        f'{BOOK}[books.b.portfolios.p]\npositions = {{ "BP.L" = 5 }}'
    )
    assert set_up(path).books["b"].digest == from_files


@pytest.mark.parametrize(
    ("rows", "top", "book", "pnl"),
    [
        ("Symbol,Qty\nBP.L,1000", "", 'quote_currency = "GBp"', 20),
        ("Symbol,Qty,Currency\nBP.L,1000,GBP", "", 'quote_currency = "GBX"', 20),
        ("Symbol,Qty,Currency\nBP.L,1000,GBp", "", "", 20),
        ("Symbol,Qty,Ccy,Mult\nFTSE,2,GBP,10", "", "", 200),
        ("Symbol,Qty,Currency\nSAP,100,EUR", RATE, "", 80),
        ("Symbol,Qty\nSAP,100", RATE, 'quote_currency = "EUR"', 80),
        (
            "Symbol,Qty\nFTSE,2",
            '[instruments]\nFTSE.currency = "GBP"',
            'quote_currency = "GBp"',
            20,
        ),
        (
            "Symbol,Qty\nFTSE,2",
            'instrument_master = "master.csv"\ninstruments.FTSE.multiplier = 5',
            "",
            100,
        ),
    ],
)
def test_an_instruments_terms_come_from_wherever_they_are_stated(desk, rows, top, book, pnl):
    moved = closes(MON, **PRICES | {"BP.L": 482, "FTSE": 8010, "SAP": 151})
    assert replay(desk(rows, top, book), moved).one("result")["pnl"] == approx(pnl)


@pytest.mark.parametrize(
    ("rows", "top", "book", "said"),
    [
        (
            "Symbol,Qty,Currency\nBP.L,1,GBP",
            "",
            "",
            "BP.L, EURGBP, FTSE, SAP are not read as pence",
        ),
        ("Symbol,Qty,Mult\nFTSE,1,25", 'instrument_master = "master.csv"', "", "but 10 is used"),
        ("Symbol,Qty,Ccy\nSAP,1,USD", 'instrument_master = "master.csv"', "", "EUR is used"),
        ("Symbol,Qty,Accrued\nSAP,1,4", "", "", "'Accrued' is not used"),
        ("Symbol,Qty (000s)\nSAP,1", "", "", "the unit in the column"),
        ("Account,Symbol,Qty\np,SAP,1\nU9,SAP,1", "", "", "left out: U9"),
        ("Symbol,Qty\nSAP,1", '[[trades]]\ntopic = "fills"', "", "no positions_as_of"),
    ],
)
def test_what_may_be_misread_is_named(desk, rows, top, book, said):
    assert any(said in warning for warning in set_up(desk(rows, top, book)).warnings)


def test_what_a_master_leaves_to_the_defaults_is_named(desk):
    master = "Symbol,Kind,Multiplier\nFTSE,future,\n"
    path = desk("Symbol,Qty\nSAP,1", 'instrument_master = "master.csv"', master=master)
    warnings = "\n".join(set_up(path).warnings)
    assert "FTSE has no multiplier" in warnings and "master lacks SAP" in warnings


def test_a_master_that_calls_pence_pounds_is_doubted(desk):
    top, book = 'instrument_master = "master.csv"', 'quote_currency = "GBp"'
    path = desk("Symbol,Qty\nBP.L,1", top, book, master="Symbol,Currency,Mult\nBP.L,GBP,1\n")
    assert any("BP.L are not read as pence" in warning for warning in set_up(path).warnings)


def test_a_stated_unit_needs_no_warning(desk):
    assert not set_up(desk("Symbol,Qty\nBP.L,1", book='quote_currency = "GBP"')).warnings


def test_one_file_serves_several_portfolios(desk):
    rows = "Account,Symbol,Quantity\nU1,SAP,1\nU2,SAP,2\nq,SAP,4\n1003,FTSE,8\n"
    other = '[books.b.portfolios.q]\npositions = "positions.csv"\naccounts = [1003]'
    path = desk(rows, portfolio=f'accounts = ["U1", "u2"]\n{other}')
    assert held(path) == {"p": {"SAP": 3}, "q": {"SAP": 4, "FTSE": 8}}
    assert held(desk("Account,Symbol,Quantity\nU1,SAP,1\n")) == {"p": {"SAP": 1}}


def test_positions_as_of_is_a_moment(desk):
    path = desk("Symbol,Qty\nSAP,1", portfolio="positions_as_of = 2024-03-04T07:00:00-05:00")
    assert set_up(path).books["b"].config.portfolios["p"].as_of == 1_709_553_600


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"positions": "Symbol,Qty\nSAP,1\nSAPP,1"}, "line 3: .*did you mean 'SAP'"),
        ({"positions": "Symbol,Qty\nSAP,lots"}, 'p.positions: .*line 2: "quantity" must be'),
        ({"positions": "Account,Symbol,Qty\nU1,SAP,1\nU2,SAP,1"}, "no row for 'p', only for U1"),
        ({"positions": "Account,Symbol,Qty\np,SAP,1\n,SAP,1"}, "line 3: the account is missing"),
        ({"positions": "Date,Symbol,Qty\n2024-02-29,SAP,1\n2024-03-01,SAP,1"}, "another date"),
        ({"positions": "Symbol,Qty,Ccy\nSAP,1,USD"}, "no exchange rate"),
        ({"portfolio": "positions_as_of = 2024-03-04"}, "a time with its zone"),
        ({"portfolio": 'accounts = "q"\n[books.b.portfolios.q]'}, "another portfolio's"),
        ({"master": "Symbol,Kind\nSAP,equity"}, "master.csv, line 2: kind: must be one of"),
        ({"master": "Symbol,Mult\nSAP,1\nSAP,2"}, "line 3: SAP has other terms at"),
        ({"master": "Symbol,Mult\nSAP,#N/A"}, "line 2: multiplier: must be a number"),
        ({"master": "Name,Sector\nSAP,x"}, "needs a header with Symbol"),
        ({"master": "Symbol,Mult\nBP.L,0.01", "book": 'quote_currency = "GBp"'}, "counted twice"),
    ],
)
def test_a_mistake_is_named(desk, settings, said):
    usual = {"positions": "Symbol,Qty\nSAP,1", "master": "Symbol,Sector\nSAP,x"}
    with pytest.raises(InputError, match=said):
        set_up(desk(top='instrument_master = "master.csv"', **usual | settings))


def test_a_master_of_a_whole_market_does_not_swell_the_book(desk):
    master = MASTER + "".join(f"X{i};;GBP;;;;\n" for i in range(3000)) + "STERLING;cash;;;;;\n"
    path = desk("Symbol,Qty\nX7,1", 'instrument_master = "master.csv"', master=master)
    assert set(set_up(path).books["b"].universe.symbols) == {*PRICES, "X7", "STERLING"}
