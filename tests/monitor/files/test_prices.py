# A sample file is easier to read on one line.
# ruff: noqa: E501
import gzip
import json
import zipfile
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest

from monitor.errors import InputError
from monitor.files.history.factors import factor_returns
from monitor.files.history.prices import ReadOptions, read_prices
from tests.support import market_file

CLEAN = "date,A,B\n2024-01-12,1234.5,7.25\n2024-01-15,1240,\n2024-01-16,1229.75,7.5\n"
A = {"2024-01-12": 1234.5, "2024-01-15": 1240, "2024-01-16": 1229.75}
B = {"2024-01-12": 7.25, "2024-01-16": 7.5}


def closes(table):
    return {
        symbol: {
            str(day): close for day, close in zip(table.days, column, strict=True) if close == close
        }
        for symbol, column in zip(table.symbols, table.closes.T, strict=True)
    }


@pytest.fixture
def read(tmp_path):
    def read(content, name="A.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_prices([tmp_path / name], ReadOptions(**options))

    return read


def lines(text):
    """A file from one line of text, with " / " between its lines."""
    return text.replace(" / ", "\n") + "\n"


BOTH = {
    "clean": CLEAN,
    "windows": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": CLEAN.replace("\n", "\r"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "declared separator": "sep=^\n" + CLEAN.replace(",", "^"),
    "titles": "Closes\n2024-01-17\nDate:,2024-01-17\nRows,3\n\n" + CLEAN,
    "titles, unknown name": "Closes\nExported,2024-01-17\n" + CLEAN.replace("date", "when"),
    "a note after the first row": CLEAN.replace("date", "when").replace("7.25\n", "7.25\nweekend\n"),
    "groups and units": ",Prices,\n" + CLEAN.replace("B\n", "B\n,(USD),(EUR)\n"),
    "footer": CLEAN + ",,\nTotal,3704.25,14.75\nSource: our desk\n",
    "pasted twice": CLEAN + CLEAN,
    "fenced": f"```csv\n{CLEAN}```\n",
    "pandas index": lines(",date,A,B / 0,2024-01-12,1234.5,7.25 / 1,2024-01-15,1240, / 2,2024-01-16,1229.75,7.5"),
    "unnamed dates": CLEAN.removeprefix("date"),
    "R": CLEAN.removeprefix("date,"),
    "dates last, newest first": lines("B,A,Date / 7.5,1229.75,1/16/24 / NA,1240,1/15/24 / 7.25,1234.5,1/12/24"),
    "german": lines("Datum;A;B / 12.01.2024;1.234,5 €;7,25 / 15.01.2024;1.240 €;- / 16.01.2024;1.229,75 €;7,5").encode("cp1252"),
    "aligned": lines("date         A       B / 2024-01-12  1234.5  7.25 / 2024-01-15  1240    NA / 2024-01-16  1229.75 7.5"),
    "markdown": lines("| date | A | B | / |---|---|---| / | 2024-01-12 | 1234.5 | 7.25 | / | 2024-01-15 | 1240 | | / | 2024-01-16 | 1229.75 | 7.5 |"),
    "notes": lines('date,A,B,note / 2024-01-12,1234.5,7.25, / 2024-01-15,1240,,"shut,\nall day" / 2024-01-16,1229.75,7.5,'),
    "long": lines("Ticker,Date,Close,Adj Close / A,20240112,1,1234.5 / A,20240115,1,1240 / A,20240116,1,1229.75 / B,20240112,1,7.25 / B,20240116,1,7.5"),
    "long, unknown names": lines("date,fund,worth / 2024-01-12,A,1234.5 / 2024-01-12,B,7.25 / 2024-01-15,A,1240 / 2024-01-16,A,1229.75 / 2024-01-16,B,7.5"),
    "long, no header": lines("2024-01-12,A,1234.5 / 2024-01-12,B,7.25 / 2024-01-15,A,1240 / 2024-01-16,A,1229.75 / 2024-01-16,B,7.5"),
    "two rows of names": lines("Price,Close,Close,Open,Open / Ticker,A,B,A,B / Date,,,, / 2024-01-12,1234.5,7.25,1,1 / 2024-01-15,1240,,1, / 2024-01-16,1229.75,7.5,1,1"),
    "tickers above fields": lines("Ticker,A,A,B,B / Price,Open,Close,Open,Close / Date,,,, / 2024-01-12,1,1234.5,1,7.25 / 2024-01-15,1,1240,, / 2024-01-16,1,1229.75,1,7.5"),
    "merged names": lines(",A,,B, / Dates,PX_LAST,PX_VOLUME,PX_LAST,PX_VOLUME / 2024-01-12,1234.5,1,7.25,1 / 2024-01-15,1240,1,#N/A N/A, / 2024-01-16,1229.75,1,7.5,1"),
    "a name above each close": lines(",A,B / Dates,PX_LAST,PX_LAST / 2024-01-12,1234.5,7.25 / 2024-01-15,1240, / 2024-01-16,1229.75,7.5"),
    "joined names": lines("Index,A.Open,A.Close,B.Close,B.Adjusted / 2024-01-12,1,1234.5,1,7.25 / 2024-01-15,1,1240,, / 2024-01-16,1,1229.75,1,7.5"),
    "bars beside a close": lines("date,A Open,A Close,B / 2024-01-12,1,1234.5,7.25 / 2024-01-15,1,1240, / 2024-01-16,1,1229.75,7.5"),
    "own dates": lines("Date,A,,Date,B / 2024-01-12,1234.5,,2024-01-12,7.25 / 2024-01-15,1240,,2024-01-16,7.5 / 2024-01-16,1229.75,,,"),
    "own dates, other names": lines("A day,A,B day,B / 2024-01-12,1234.5,2024-01-12,7.25 / 2024-01-15,1240,2024-01-16,7.5 / 2024-01-16,1229.75,,"),
    "quotes": lines("time,symbol,bid,ask / 2024-01-12T09:00Z,A,1,2 / 2024-01-12T16:00Z,A,1234,1235 / 2024-01-12T16:00Z,B,7,7.5 / 2024-01-15T16:00Z,A,9,9 / 2024-01-15T16:00Z,A,1240,1240 / 2024-01-16T16:00Z,A,1229.5,1230 / 2024-01-16T16:00Z,B,7.5,7.5"),
}  # fmt: skip

ONE = {
    "bars": lines("Date,Open,High,Low,Close,Volume,SMA / 2024-01-12,1,9,1,1234.5,5,3 / 2024-01-15,1,9,1,1240 / 2024-01-16,1,9,1,1229.75,5,3"),
    "empty adjusted close": lines("Date,Close*,Adj Close** / 2024-01-12,1234.5, / 2024-01-15,1240, / 2024-01-16,1229.75,"),
    "currency is no symbol": lines("Date,Close,Currency / 2024-01-12,1234.5,USD / 2024-01-15,1240,USD / 2024-01-16,1229.75,USD"),
    "no header": lines("2024.01.12,00:00,1230,1250,1220,1234.5,9 / 2024.01.15,00:00,1245,1250,1220,1240,9 / 2024.01.16,00:00,1240,1250,1220,1229.75,9"),
    "time apart": lines("<DATE>,<TIME>,<CLOSE> / 20240112,160000,1234.5 / 20240112,093000,1 / 20240115,160000,1240 / 20240116,160000,1229.75"),
    "chinese": lines("日期,开盘,收盘 / 2024年1月12日,1,1234.5 / 2024年1月15日,1,1240 / 2024年1月16日,1,1229.75").encode("gbk"),
    "russian": lines("Дата;Цена / 12.01.2024;1 234,5 / 15.01.2024;1 240 / 16.01.2024;1 229,75").encode("cp1251"),
}  # fmt: skip


@pytest.mark.parametrize("form", BOTH)
def test_a_table_in_any_form_gives_the_same_closes(read, form):
    assert closes(read(BOTH[form])) == {"A": A, "B": B}


@pytest.mark.parametrize("form", ONE)
def test_one_instruments_file_is_named_after_it(read, form):
    assert closes(read(ONE[form], "A.CSV")) == {"A": A}


def test_workbooks_parquet_and_zip_files(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Series", "Latest data"])
    book.active.append([2, date(2024, 1, 17)])
    for symbol, prices in {"A": A, "B": B, "hidden": B}.items():
        sheet = book.create_sheet(symbol)
        for row in [("Date", "Close"), *((date.fromisoformat(d), p) for d, p in prices.items())]:
            sheet.append(row)
    book["hidden"].sheet_state = "hidden"
    book.save(tmp_path / "book.csv")
    frame = pd.DataFrame({"A": A, "B": B}).astype({"B": "float32"})
    frame.set_axis(pd.DatetimeIndex(frame.index, tz="Asia/Tokyo")).to_parquet(
        tmp_path / "p.parquet"
    )
    with zipfile.ZipFile(tmp_path / "z.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("inner.csv", CLEAN)
    for name in ("book.csv", "p.parquet"):
        (tmp_path / f"{name}.gz").write_bytes(gzip.compress((tmp_path / name).read_bytes()))
    for name in ("book.csv", "p.parquet", "z.zip", "book.csv.gz", "p.parquet.gz"):
        assert closes(read_prices([tmp_path / name])) == {"A": A, "B": B}


def test_dates_that_a_spreadsheet_half_swapped_are_refused(tmp_path):
    days = [date(2024, 11, 1), date(2024, 12, 1), "15/01/2024", "16/01/2024"]
    pd.DataFrame({"date": days, "A": 1.5}).to_excel(tmp_path / "p.xlsx")
    with pytest.raises(InputError, match="swapped their day and month"):
        read_prices([tmp_path / "p.xlsx"])


def test_files_merge_by_instrument_and_date(tmp_path):
    (tmp_path / "old.csv").write_text("date,A\n2024-01-12,1234.5\n2024-01-15,1240\n2024-01-13,\n")
    (tmp_path / "new.csv").write_text("date,a\n2024-01-15,1240\n2024-01-16,1229.75\n")
    (tmp_path / "B.csv").write_text("date,price\n2024-01-12,7.25\n2024-01-16,7.5\n")
    table = read_prices([tmp_path / name for name in ("old.csv", "new.csv", "B.csv")])
    assert closes(table) == {"A": A, "B": B}
    assert (len(table.days), table.warnings) == (3, ("A and a are taken as one instrument",))


def test_numeric_codes_name_a_long_tables_instruments(read):
    table = read(lines("date,code,close / 2024-01-12,000001,9.5 / 2024-01-12,7203,2800"))
    assert closes(table) == {"000001": {"2024-01-12": 9.5}, "7203": {"2024-01-12": 2800}}


@pytest.mark.parametrize("ticker", ["LOW", "NAV", "BID", "DT", "RIC", "NA", "7203", "C", "=X"])
def test_a_ticker_that_looks_like_something_else(read, ticker):
    assert closes(read(CLEAN.replace("B", ticker))) == {"A": A, ticker: B}


@pytest.mark.parametrize(
    ("text", "option", "readings"),
    [
        ("date,A / 01/02/2024,5", "date_order", {"dmy": {"2024-02-01": 5}, "mdy": {"2024-01-02": 5}}),
        ("date;A / 2024-01-02;1.234", "decimal", {".": {"2024-01-02": 1.234}, ",": {"2024-01-02": 1234}}),
        ('date,A / 2024-01-02,"1,234"', "decimal", {".": {"2024-01-02": 1234}, ",": {"2024-01-02": 1.234}}),
        ("date,A / 2024-01-02,5 / 2024-01-02,6", "duplicates", {"first": {"2024-01-02": 5}, "last": {"2024-01-02": 6}}),
    ],
)  # fmt: skip
def test_an_ambiguity_names_the_option_that_settles_it(read, text, option, readings):
    with pytest.raises(InputError, match=f"line 2.*--{option.replace('_', '-')}.*{option} ="):
        read(lines(text))
    for value, expected in readings.items():
        assert closes(read(lines(text), **{option: value})) == {"A": expected}


def test_the_last_of_many_rows_can_settle_the_order_and_the_mark(read):
    table = read("date;A\n" + "01/02/2024;1.234\n" * 9000 + "13/02/2024;1.234,5\n")
    assert closes(table) == {"A": {"2024-02-01": 1234, "2024-02-13": 1234.5}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("1240", "12x0"), "line 3, column A: '12x0' is not a number"),
        (CLEAN.replace("1240", '"1240,5"'), "line 3, column A: '1240,5' is not a number with '.'"),
        (CLEAN.replace("1234.5", "1,234.5"), "line 2: 4 cells under a header of 3"),
        (CLEAN.replace("01-12", "02-30"), "line 2, column date: '2024-02-30' is not a date"),
        (CLEAN.replace("2024-01-12", "first"), "line 2, column date: 'first' is not a date"),
        (CLEAN.replace("2024-01-16", "today"), "line 4, column date: 'today' is not a date"),
        (CLEAN.replace("2024-01-16", ""), "line 4, column date: the date is missing"),
        (CLEAN.replace("1240,", '1240,"'), "line 3: a quote opens here"),
        (CLEAN.replace("1240", "12\x0040"), "line 3: a NUL character"),
        (CLEAN.replace(",B", ","), "line 2, column 3: a number in a column that has no name"),
        (CLEAN.replace(",B", ",A"), "A has two prices for 2024-01-12"),
        (CLEAN.removeprefix("date,A,B\n"), "line 1: the table has no header"),
        (
            lines("date,A / 13/01/2024,1 / 14/01/2024,1 / 01/15/2024,2"),
            "line 4.*when read day first",
        ),
        (lines("date,A / 24-01-12,1 / 24-01-15,2 / 24-01-16,3"), "year of two digits"),
        (lines("date,open,high,low / 2024-01-12,1,2,1"), "no column of closes"),
        (lines("A,B / 1,2 / 3,4"), "no column of dates"),
        (lines("date,A / 2024-01-12,N/A"), "holds no prices"),
        ("date,A,B\n", "no rows"),
        ("\n\n", "is empty"),
        ("<!DOCTYPE html><p>Sign in", "web page"),
        ('[{"date": "2024-01-12"}]', "is JSON"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "damaged or cut short"),
        (b"PK\x03\x04 half a workbook", "damaged"),
        (b"PAR1 half a file", "can't be read as Parquet"),
    ],
)
def test_a_fault_is_named_with_its_place(read, text, message):
    with pytest.raises(InputError, match=f"(?=.*A.csv).*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (CLEAN.replace(",1229.75,7.5\n", ",1229"), "line 4: fewer cells than the header"),
        (CLEAN.replace(",B", ",Price"), "these are left out: A"),
        (lines("date,BID,ASK,C1 / 2024-01-12,1,2,3"), "these are left out: C1"),
        (CLEAN.replace(",B", ",Size"), "not taken for prices, by their names: Size"),
    ],
)
def test_what_may_be_a_misreading_is_a_warning(read, text, warning):
    assert warning in "\n".join(read(text).warnings)


def test_every_vendor_file_reads_with_no_options():
    for name, expected in json.loads(market_file("vendor/expected.json").read_text()).items():
        found = next(iter(closes(read_prices([market_file(f"vendor/{name}")])).values()))
        first, last = min(found), max(found)
        ends = {"first_date": first, "first_close": found[first], "last_date": last}
        assert ends | {"last_close": found[last], "values": len(found)} == expected, name


def test_a_real_file_equals_pythons_reading_of_each_cell():
    path = market_file("daily/fx_ecb.csv")
    expected = pd.read_csv(path, index_col=0, dtype=str).map(float)
    np.testing.assert_array_equal(read_prices([path]).closes, expected)


class TestFactors:
    TEXT = lines(
        "date,Z,OIL,NEW / 2024-01-12,1,5, / 2024-01-15,2,-3, / 2024-01-16,,4,7 / 2024-01-17,8,6,7"
    )

    def test_columns_are_sorted_and_move_as_told(self, read):
        returns, warnings = factor_returns(read(self.TEXT), {"OIL"}, {"Z"}, 2)
        assert returns.symbols == ("OIL", "Z")
        np.testing.assert_allclose(returns.values.T, [[-8, 7, 2], np.log([2, np.nan, 4])])
        assert warnings[0].startswith("NEW has 1 return up to 2024-01-17, and the model needs")

    def test_a_held_price_below_zero_names_the_option(self, read):
        with pytest.raises(InputError, match=r"OIL is -3 on 2024-01-15.*OIL=difference.*desk file"):
            factor_returns(read(self.TEXT), set(), {"OIL"}, 1)
        assert factor_returns(read(self.TEXT), set(), {"Z"}, 1)[0].symbols == ("NEW", "Z")

    def test_a_price_below_zero_before_the_window_does_no_harm(self, read):
        returns, _ = factor_returns(read(self.TEXT), set(), {"OIL"}, 1, window=1)
        assert returns.values[-1, 1] == pytest.approx(np.log(1.5))
