"""Research databases, terminals, the Persian calendar, and stated splits and dividends."""

import numpy as np
import pytest

from monitor.errors import InputError
from monitor.files.history.prices import read_prices
from tests.models.simulated import market


@pytest.fixture
def read(tmp_path):
    def read(*texts):
        paths = [tmp_path / str(i) / "X.csv" for i in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.parent.mkdir(exist_ok=True)
            path.write_text(text.replace("|", "\n") + "\n", encoding="utf-8")
        return read_prices(paths)

    return read


def closes(table):
    days = table.days.astype(str).tolist()
    return {
        symbol: {day[5:]: price for day, price in zip(days, column, strict=True) if price == price}
        for symbol, column in zip(table.symbols, table.closes.T.tolist(), strict=True)
    }


@pytest.mark.parametrize(
    "text",
    [
        "Start Date,5/13/2024,|End Date,5/14/2024,|,,|,K US Equity,M LN Equity|"
        ",Last Price,Last Price|Dates,PX_LAST,PX_LAST|5/13/2024,10.5,20.5|5/14/2024,11.5,#N/A N/A",
        ",K US Equity,,M LN Equity,|,Current Market Cap,Last Price,Current Market Cap,Last Price|"
        "Dates,CUR_MKT_CAP,PX_LAST,CUR_MKT_CAP,PX_LAST|5/13/2024,7,10.5,9,20.5|5/14/2024,8,11.5,,",
        "K US Equity,,,M LN Equity,|Date,PX_LAST,,Date,PX_LAST|5/13/2024,10.5,,5/13/2024,20.5|"
        "5/14/2024,11.5,,,",
        "M LN Equity,,,,K US Equity,,|Date,PX_LAST,PX_VOLUME,,Date,PX_LAST,PX_VOLUME|"
        "5/13/2024,20.5,7,,5/13/2024,10.5,8|,,,,5/14/2024,11.5,9",
        "Security,K US Equity,,Security,M LN Equity|Start Date,5/13/2024,,Start Date,5/13/2024|"
        "Period,D,,Period,D|,,,,|Date,PX_LAST,,Date,PX_LAST|5/13/2024,10.5,,5/13/2024,20.5|"
        "5/14/2024,11.5,,,",
        "K US Equity,,M LN Equity,|5/13/2024,10.5,5/13/2024,20.5|5/14/2024,11.5,,",
    ],
)
def test_bloomberg_exports_of_several_securities(read, text):
    assert closes(read(text)) == {
        "K US Equity": {"05-13": 10.5, "05-14": 11.5},
        "M LN Equity": {"05-13": 20.5},
    }


def test_crsp_follows_a_security_through_a_split_a_mid_and_a_new_ticker(read):
    table = read(
        "PERMNO,date,TICKER,PRC,VOL,RET,CFACPR|7,20240513,OLD,90,5,C,3|7,20240514,,-93,0,B,3|"
        "7,20240515,NEW,32,9,0.03,1|7,20240516,NEW,0,0,,1|8,20240513,K,5,1,C,1|9,20240514,K,6,1,C,1"
    )
    assert closes(table) == {
        "NEW": {"05-13": 30, "05-14": 31, "05-15": 32},
        "8": {"05-13": 5},
        "9": {"05-14": 6},
    }
    assert "divided by CFACPR" in table.warnings[0]


@pytest.mark.parametrize(
    ("text", "symbol"),
    [
        ("PERMNO,date,PRC,VOL,RET,SHROUT|7,20240513,-30,0,0.1,50|7,20240514,31,4,0.1,50", "7"),
        ("date,PRC,RET|20240513,-30,0.1|20240514,31,0.1", "X"),
        ("PERMNO,Ticker,DlyCalDt,DlyPrc,DlyCumFacPr|7,K,2024-05-13,60,2|7,K,2024-05-14,31,1", "K"),
        ("gvkey,datadate,tic,ajexdi,prccd|001,20240513,K,2,60|001,20240514,K,1,31", "K"),
    ],
)
def test_one_security_of_a_research_database(read, text, symbol):
    assert closes(read(text)) == {symbol: {"05-13": 30, "05-14": 31}}


@pytest.mark.parametrize(
    "text",
    [
        "Date,JDate,X|2024-03-19,1402-12-29,10|2024-03-20,1403-01-01,11",
        "JDate,X,Date|1402/12/29,10,2024-03-19|1403/01/01,11,2024-03-20",
        "date,jdate,X|20240319,14021229,10|20240320,14030101,11",
        "JDate,X|1402-12-29,10|1403-01-01,11",
        "date,close|14021229,10|14030101,11",
        "تاریخ,قیمت پایانی|۱۴۰۲/۱۲/۲۹,۱۰|۱۴۰۳/۰۱/۰۱,۱۱",
    ],
)
def test_the_persian_calendar(read, text):
    # Nowruz of 1403 fell on 20 March 2024.
    table = read(text)
    assert closes(table) == {"X": {"03-19": 10, "03-20": 11}} and str(table.days[0])[:4] == "2024"


def test_persian_leap_days(read):
    days = read("JDate,X|1403-02-31,9|1403-12-30,10").days
    assert days.astype(str).tolist() == ["2024-05-20", "2025-03-20"]
    with pytest.raises(InputError, match=r"line 3.*'1402-12-30' is not a date"):
        read("JDate,X|1402-12-29,9|1402-12-30,10")


@pytest.mark.parametrize(
    "header", ["QUAL,SIZE", "SIZE,YEAR", "LOW,OPEN", "SIZE,NAV", "LOW,C", "BID,ASK", "PRC,SPLIT"]
)
def test_tickers_that_are_names_of_fields(read, header):
    table = read(f"date,{header}|2024-05-13,147.1,21.4|2024-05-14,146.2,21.8")
    assert ",".join(table.symbols) == header and not table.warnings


@pytest.mark.parametrize("header", ["K,SIZE", "K,size", "K,year", "LAST,SIZE"])
def test_sizes_are_still_no_prices(read, header):
    table = read(f"date,{header}|2024-05-13,147.1,2000|2024-05-14,146.2,300|2024-05-15,146,2000")
    assert table.closes.tolist() == [[147.1], [146.2], [146]]


DAYS = np.busday_offset("2021-01-04", np.arange(900)).astype(str)
TRUE = 80 * np.exp(market(900, 1, seed=2)[:, 0].cumsum())
SPLITS, PAID = np.ones(900), np.zeros(900)
SPLITS[[300, 700]], PAID[40::63] = (4, 0.5), 0.012
RAW = TRUE * np.append(np.cumprod((SPLITS * (1 + PAID))[::-1])[::-1][1:], 1)
DIVIDENDS = PAID * RAW


def text(rows=slice(None), **columns):
    lines = zip(DAYS[rows], *(column[rows] for column in columns.values()), strict=True)
    return "|".join(",".join(map(str, line)) for line in [["date", *columns], *lines])


@pytest.mark.parametrize(
    "columns",
    [
        {"split_coefficient": SPLITS},
        {"StockSplits": np.where(SPLITS == 1, 0, SPLITS), "AdjClose": RAW.round(3)},
        {"split": [{1: "", 4: "4:1", 0.5: "1 for 2"}[ratio] for ratio in SPLITS]},
        {"split": 1 / SPLITS},
    ],
)
def test_stated_actions_are_applied_to_raw_closes_across_files(read, columns):
    columns = columns | {"close": RAW.round(3), "dividends": DIVIDENDS}
    table = read(text(slice(360), **columns), text(slice(280, None), **columns))
    assert table.closes[:, 0] == pytest.approx(TRUE, rel=1e-4)
    assert "2 splits from 2022-02-28" in table.warnings[0] and "14 dividends" in table.warnings[1]


@pytest.mark.parametrize("columns", [{"close": TRUE}, {"close": RAW, "adj_close": TRUE}])
def test_stated_actions_are_not_applied_twice(read, columns):
    table = read(text(**columns, dividends=DIVIDENDS, splits=SPLITS))
    assert (table.closes[:, 0] == TRUE).all()
    assert not any("prices are adjusted" in warning for warning in table.warnings)


def test_actions_beside_a_column_that_is_named_after_its_instrument(read):
    table = read("date,K,dividend,split|2024-05-13,60,0,1|2024-05-14,31,0,2")
    assert closes(table) == {"K": {"05-13": 30, "05-14": 31}}


def test_a_long_table_keeps_each_instruments_actions_apart(read):
    table = read(
        "date,symbol,close,split|2024-05-13,K,60,1|2024-05-13,M,60,1|2024-05-14,K,31,2|"
        "2024-05-14,M,61,soon"
    )
    assert closes(table) == {"K": {"05-13": 30, "05-14": 31}, "M": {"05-13": 60, "05-14": 61}}
    assert "line 5, column split: 'soon' is not a number" in table.warnings[0]
