import io
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.files.formats.writing import write_csv
from monitor.files.values.dates import parse_stamp
from monitor.files.values.names import unguarded
from monitor.files.values.numbers import parse_number, parse_numbers

WITH_A_POINT = [
    "1234.5", "1,234.5", "1'234.5", "1’234.50", "1 234.5", "$1,234.50", "US$ 1234.5", "1234.5 USD",
    "+1.2345E+03", "１２３４．５", "۱۲۳۴٫۵", '="1234.5"', "'1234.5", " 1234.5\xa0", "123450%",
]  # fmt: skip


@pytest.mark.parametrize("text", WITH_A_POINT)
def test_spellings_of_a_number(text):
    assert parse_number(text, ".") == 1234.5


@pytest.mark.parametrize("text", ["1234,5", "1.234,5", "1\u202f234,50 €", "1,2345e3", "1 234,5 zł"])
def test_spellings_with_a_decimal_comma(text):
    assert parse_number(text, ",") == 1234.5


@pytest.mark.parametrize(
    "text", ["-5.5", "−5.5", "(5.5)", "($5.50)", "$(5.50)", "-$5.5", "$-5.5", "5.5-"]
)
def test_spellings_of_a_negative_number(text):
    assert parse_number(text, ".") == -5.5


def test_indian_grouping():
    assert parse_number("₹12,34,567.5", ".") == 1234567.5


@pytest.mark.parametrize(
    "text", ["", ".", "-", "N/A", "null", "NaN", "#N/A N/A", "#DIV/0!", "#REF!"]
)
def test_marks_for_no_value(text):
    assert math.isnan(parse_number(text, "."))


@pytest.mark.parametrize(
    "text",
    [
        "1,23",
        "12,34.5",
        "0,123",
        "1.2.3",
        "1_000",
        "inf",
        "1e999",
        "--5",
        "(5",
        "5k",
        "5²",
        "1 2",
        "####",
    ],
)
def test_what_is_not_a_number(text):
    assert parse_numbers(["1", text], ".") == [1, None]


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_parsing_is_correctly_rounded_on_the_slow_path_too(value):
    assert parse_number(repr(value).replace(".", ","), ",") == value


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-05", "2024/3/5", "2024.03.05", "20240305", "05/03/2024", "5.3.24", "5-Mar-24",
        "05MAR2024", "March 5th, 2024", "Tue, 5 Mar 2024", "5. März 2024", "5 de marzo de 2024",
        "2024-Mar-05", "2024年3月5日", "45356", 45356.0, 20240305.0,
    ],
)  # fmt: skip
def test_spellings_of_a_date(text):
    assert str(parse_stamp(text, "dmy")) == "2024-03-05"


@pytest.mark.parametrize(
    ("text", "time"),
    [
        ("3/5/2024 4:30 PM", "16:30:00"),
        ("3/5/2024 12:05 am", "00:05:00"),
        ("2024-03-05 16:30:00,250 UTC", "16:30:00.250Z"),
        ("2024-03-05T16:30+0530", "16:30:00+05:30"),
        ("03.05.2024 16:30:00.000 GMT-0500", "16:30:00.000-05:00"),
        ("2024-03-05 16:30 EST", "16:30:00-05:00"),
        ("2024-03-04 24:00", "00:00:00"),
        ("20240305-16:30:00.123", "16:30:00.123"),
        ("20240305 163000123", "16:30:00.123"),
        ("20240305163000", "16:30:00"),
        ("45356.6875", "16:30:00"),
        ("45356.66667", "16:00:00"),
        ("1709656200", "16:30:00Z"),
        ("1709656200250", "16:30:00.250000Z"),
        ("1709656200000000000", "16:30:00Z"),
    ],
)
def test_spellings_of_a_time(text, time):
    assert str(parse_stamp(text, "mdy")) == f"2024-03-05T{time}"


@pytest.mark.parametrize(
    "text",
    [
        "2024-02-30",
        "05/03/2024",
        "1445/12/15",
        "Mar 2024",
        "2024",
        "2024-03-05 25:00",
        "5 jui 2024",
    ],
)
def test_what_is_not_a_date_without_an_order(text):
    assert parse_stamp(text, None) is None


def test_written_text_cannot_be_a_formula_and_numbers_stay_numbers():
    stream = io.StringIO()
    write_csv([["=1+1", " @A", "-x", "a;=b", -1.5, math.nan, None, True]], ["+A", "B=C"], stream)
    assert stream.getvalue() == "'+A,B=C\n'=1+1,' @A,'-x,a;'=b,-1.5,,,true\n"
    assert [unguarded(text) for text in ("'=1+1", "a;'=b", "'A")] == ["=1+1", "a;=b", "'A"]
