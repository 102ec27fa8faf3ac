"""The desk file as people type it, and its mistakes."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.desk.history import set_up
from monitor.desk.load import load_desk
from monitor.errors import InputError
from tests.desks import history
from tests.support import tailwatch

DESK = """\
[kafka]
brokers = ["127.0.0.1:9092"]
[instruments]
"VOD.L" = { currency = "GBP", multiplier = 0.01 }
GBPUSD = { fx = "GBP/USD" }
[books.macro]
currency = "USD"
close = "16:00"
timezone = "America/New_York"
calendar = "weekdays"
history = ["history.csv"]
window = 250
levels = [0.95, 0.99]
model = "ewma"
grace = 60
[books.macro.portfolios.main]
positions = { ES = 10, "VOD.L" = 200_000 }
limits = [{ measure = "var", level = 0.99, warn = 80_000, max = 100_000 }]
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "history.csv").write_text(history({"ES": 5000.0, "VOD.L": 70.0, "GBPUSD": 1.25}))
    (tmp_path / "desk.toml").write_text(DESK)
    return tmp_path / "desk.toml"


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ('"VOD.L"', "VOD.L"),
        ('"16:00"', "16:00:00"),
        ('"16:00"', '"4 PM"'),
        ('"16:00"', '"4:00pm"'),
        ('"USD"', '"usd"'),
        ('"GBP/USD"', '"gbpusd"'),
        ('currency = "GBP", multiplier = 0.01', 'currency = "GBp"'),
        ("America/New_York", "america/new york"),
        ('"weekdays"', '"Weekdays"'),
        ('["history.csv"]', "'.\\history.csv'"),
        ("[0.95, 0.99]", '["99%", 95]'),
        ("= 250", '= "250"'),
        ("grace = 60", 'grace = "1m"'),
        ("100_000", "1e5"),
        ('measure = "var"', 'measure = "VaR"'),
        (" = ", "\xa0=\t"),
        ("\n", "\r\n"),
    ],
)
def test_other_spellings_mean_the_same(path, clean, typed):
    expected = set_up(path).books["macro"]
    assert clean in DESK
    path.write_bytes(DESK.replace(clean, typed).encode())
    found = set_up(path).books["macro"]
    assert (found.config, found.universe) == (expected.config, expected.universe)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(path, encoding):
    path.write_bytes(DESK.replace("main", '"Zürich"').encode(encoding))
    assert list(load_desk(path).books["macro"].portfolios) == ["Zürich"]


@pytest.mark.parametrize(
    ("clean", "typed", "said"),
    [
        ("window =", "windw =", "books.macro.windw: unknown key; did you mean 'window'?"),
        ("[books.macro]", "[book.macro]", "book: unknown key; did you mean 'books'?"),
        ("warn =", "warning =", "limits[1].warning: unknown key; did you mean 'warn'?"),
        ('history = ["history.csv"]', "", "books.macro.history: this key is missing"),
        ("history.csv", "absent.csv", "absent.csv"),
        ("= 250", "= 2.5", "window: must be a whole number"),
        ("= 250", "= 10_000_000", "window: must be a whole number from 2 to 20000"),
        ("= 250", "= 5", "window: ewma needs at least"),
        ("0.95,", "0.05,", "levels: must be a confidence"),
        ('"ewma"', '"ewmma"', "ewma"),
        ('"16:00"', '"25:00"', "close: must be a time of day"),
        ('"16:00"', "16:00", "go between quotes"),
        ('"USD"', "“USD”", "straight quotes"),
        ("100_000", "100,000", "no commas"),
        ("100_000", "nan", "max: must be a number"),
        ("100_000", "70_000", "80,000 is above max"),
        ("New_York", "New_Yrok", "did you mean 'America/New_York'?"),
        ('"weekdays"', '"XNYZ"', "did you mean"),
        ("ES = 10", "ESS = 10", "the history has no 'ESS'; did you mean 'ES'?"),
        ('{ fx = "GBP/USD" }', "{}", "VOD.L is in GBP, and no exchange rate"),
        ('"var", level', '"loss", level', "a loss limit has no level"),
        ("warn = 80_000", 'warn_chance = "40%"', "warn_chance: only a live limit on the day's"),
        ("warn = 80_000", "warn_chance = 40", "warn_chance: must be a chance between 0 and 1"),
        ('"127.0.0.1:9092"', '"kafka://x"', "brokers: must be a list of addresses"),
        ("[kafka]", '[kafka]\npassword = "hunter2"', "set TAILWATCH_KAFKA_PASSWORD"),
        ("[kafka]", "[kafka]\ngather = 50", 'gather: must be at most "600ms"'),
        ("grace = 60", "stress = { crash = { ES = -20 } }", "can't fall by 100% or more"),
        ("grace = 60", "x = " + "[" * 5000, "nested far deeper"),
        ("grace = 60", "x." * 50_000 + "x = 1", "nested far deeper"),
        ("grace = 60", "#" * 9_000_000, "8 MiB at most"),
        ("portfolios.main", 'portfolios."a\\nb"', "printable characters"),
    ],
    ids=lambda text: text[:30],
)
def test_a_mistake_is_named_with_its_file_and_key(path, clean, typed, said):
    assert clean in DESK
    path.write_text(DESK.replace(clean, typed))
    with pytest.raises(InputError) as caught:
        set_up(path)
    assert str(caught.value).startswith(f"{path}: ") and said in str(caught.value)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    "command", [["check"], ["run"], ["replay", "x.csv"], ["feed", "x.csv"], ["export"]]
)
def test_every_command_gives_one_line_and_exit_2(path, command):
    path.write_text(DESK.replace("window", "windw"))
    done = tailwatch(command[0], path, *command[1:], check=False)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)


def test_check_prints_the_first_forecast(path):
    lines = tailwatch("check", path, "--format", "csv").stdout.splitlines()
    assert [line.split(",")[:5] for line in lines[1:]] == [
        ["macro", "main", "2024-03-04", "ewma", level] for level in ("0.95", "0.99")
    ]


VALUES = [
    '""',
    "0",
    "-1",
    "1e300",
    "true",
    "[]",
    "{}",
    "[[]]",
    "[{}]",
    '["x"]',
    "2024-01-01",
    '"\\u0000"',
    '"~x/y"',
    '"../.."',
]


@settings(max_examples=250)
@given(st.sampled_from(DESK.splitlines()), st.integers(0, 4), st.sampled_from(VALUES))
def test_no_wrong_value_gives_anything_but_an_input_error(tmp_path_factory, line, place, value):
    pieces = line.split(" = ")
    place = min(place + 1, len(pieces) - 1)
    rest = (
        pieces[place].partition(",")[2]
        if place < len(pieces) - 1
        else "}]"[: line.count("{") + line.count("[{")]
    )
    pieces[place] = value + ("," + rest if rest.strip("}]") else rest)
    path = tmp_path_factory.getbasetemp() / "fuzzed.toml"
    path.write_text(DESK.replace(line, " = ".join(pieces)))
    try:
        assert load_desk(path).books
    except InputError as error:
        assert str(error).startswith(str(path))
