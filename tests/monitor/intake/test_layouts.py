"""Feeds and order systems' messages in their own layouts, from files."""

import json
import subprocess
import sys

import pytest
from pytest import approx

from monitor.desk.load import load_desk
from monitor.errors import InputError
from streams.errors import Refusal
from streams.formats.decoders import Decoder
from streams.ticks import FeedFormat, decode_ticks
from tests.desks import MON
from tests.monitor.intake.order_system import NOON, Monday, desk_in, saved
from tests.support import tailwatch

ARRAYS = [
    {"event": "heartbeat"},
    [
        7,
        [["101.0", "1", "1709553600.1", "s"], ["102.0", "2", "1709553601.2", "b"]],
        "trade",
        "A/USD",
    ],
    [8, ["90.0", "91.0", "1709553602.0"], "spread", "A/USD"],
]
SPOT = [{"stream": "a@bookTicker", "data": {"u": 1, "s": "A", "b": "101.5", "a": "102.5"}}]
FUTURES = '[feed]\nsymbol = "data.s"\ntime = "data.T"\nbid = "data.b"\nask = "data.a"\n'
FUTURES += 'only = { data.e = "bookTicker" }'
TRADES = """[[trades]]
topic = "fills"
trade_id = "exec.id"
symbol = "ric"
quantity = "exec.qty"
price = "exec.px"
only = { desk = "EQ" }
side = { path = "side", sell = [2, 5] }
cancel = { state = "X" }
"""


def fill(name, side, quantity, **more):
    execution = {"id": name, "qty": quantity, "px": 101, "commission": 1}
    return {"exec": execution, "ric": "A", "time": NOON, "side": side, "desk": "EQ"} | more


@pytest.mark.parametrize("table", ["[feed]", '[[feeds]]\ntopic = "other"', "[[feeds]]"])
@pytest.mark.parametrize(
    "paths",
    [
        'symbol = "3"\nprice = "1.-1.0"\ntime = "1.-1.2"\nonly = { 2 = "trade" }',
        'items = "1"\nsymbol = "$.-1"\nprice = 0\ntime = 2\nonly = { "$.2" = "trade" }',
    ],
)
def test_a_feed_of_arrays(tmp_path, table, paths):
    desk = desk_in(tmp_path, top=f'{table}\n{paths}\naliases = {{ "A/USD" = "A" }}')
    day = Monday(desk, f"time,symbol,price\n{NOON},B,49\n", ticks=ARRAYS)
    assert (day.prices, day.actual, day.reasons) == ({"A": 102, "B": 49}, approx(190), [])


def test_a_batch_of_arrays_is_still_a_batch():
    feed = FeedFormat(symbol="0", time="1", price="2")
    assert decode_ticks(b'[["A", 5, 1], ["B", 6, 2]]', feed) == [("A", 5, 1), ("B", 6, 2)]


def test_a_table_of_ticks_fits_a_feed_that_shares_some_of_our_names(tmp_path):
    desk = desk_in(tmp_path, top='[feed]\nprice = "last"')
    day = Monday(
        desk,
        f"time,symbol,price\n{NOON},B,49\n",
        ticks=[{"symbol": "A", "time": NOON, "last": 102}],
    )
    assert day.prices == {"A": 102, "B": 49}


@pytest.mark.parametrize("extra", [{"offset": 5}, {"dividend": 1.5}, {"ratio": 2}])
def test_a_tick_is_no_corporate_action(tmp_path, extra):
    quote = {"symbol": "A", "time": NOON, "last": 102} | extra
    day = Monday(desk_in(tmp_path, top='[feed]\nprice = "last"'), [quote], ticks=[])
    assert (day.positions["A"], day.actual) == (100, approx(200))


def test_json_in_a_registrys_framing_needs_no_registry():
    assert Decoder()(b'\0\0\0\0\7{"a": 1}') == {"a": 1}
    with pytest.raises(Refusal, match="set the topic's format"):
        Decoder()(b"\0\0\0\0\7\2A")


def test_a_mapping_that_ignores_every_message_says_so(tmp_path, caplog):
    Monday(desk_in(tmp_path, top=FUTURES), SPOT)
    assert "file.jsonl: no tick was found" in caplog.text and '"data.e" is missing' in caplog.text


def test_a_file_has_no_kafka_time(tmp_path):
    top = FUTURES.replace("data.T", "kafka").partition("only")[0]
    (reason,) = Monday(desk_in(tmp_path, top=top), SPOT).reasons
    assert "a Kafka record's time" in reason


def test_trades_in_the_order_systems_layout(tmp_path, caplog):
    fills = [fill("1", 2, 40), fill("2", "1", 7), fill("3", 1, 900), fill("4", 1, 5, desk="FX")]
    fills += [{"exec": {"id": "3"}, "time": NOON, "desk": "EQ", "state": "X"}, fill("5", None, 1)]
    day = Monday(desk_in(tmp_path, top=TRADES), fills)
    assert (day.positions["A"], day.actual) == (67, approx(190 - 40 + 7))
    assert day.reasons == ['"side" is missing'] and day.portfolio["degraded"]
    assert [record.message for record in caplog.records] == [
        "the field 'exec.commission' is not used, and could change a figure"
    ]


@pytest.mark.parametrize(
    ("as_of", "held", "degraded"), [("13:00", 100, False), ("11:00", 60, True)]
)
def test_what_the_opening_positions_include_is_neither_counted_nor_missed(
    tmp_path, as_of, held, degraded
):
    desk = desk_in(tmp_path, top=TRADES, portfolio=f"positions_as_of = {MON}T{as_of}:00Z")
    day = Monday(desk, [fill("1", 2, 40), fill("2", 1, 5, account="closed long ago")])
    assert (day.positions["A"], day.portfolio["degraded"]) == (held, degraded)


def test_check_shows_what_a_desk_makes_of_a_sample(tmp_path):
    desk = desk_in(tmp_path, top=f"{FUTURES}\n{TRADES}")
    tick = {"data": SPOT[0]["data"] | {"e": "bookTicker", "T": 1709553600000}}
    crossed = {"data": tick["data"] | {"b": "103"}}
    split = {"symbol": "B", "time": f"{MON}T08:00:00Z", "ratio": 2}
    sample = saved(
        tmp_path, [tick, *SPOT, crossed, fill("1", 5, 40), fill("2", 1, 1, desk="FX"), split]
    )
    done = tailwatch("check", desk, "--sample", sample, "--format", "json")
    found = json.loads(done.stdout)["messages"]
    assert found[0] == {"line": 1, "kind": "tick", "symbol": "A", "time": NOON, "price": 102}
    assert [m["kind"] for m in found[1:]] == ["ignored", "rejected", "trade", "ignored", "split"]
    assert (found[3]["quantity"], found[4]["reason"]) == (-40, "\"desk\" is 'FX'")
    done = tailwatch("check", desk, "--sample", saved(tmp_path, SPOT))
    assert '"data.e" is missing' in done.stdout and "no tick or trade was found" in done.stderr


@pytest.mark.parametrize(
    ("top", "said"),
    [
        ('[[trades]]\nsymbol = "ric"', r"trades\[1\].topic: this key is missing"),
        ('[[trades]]\ntopic = "t"\nformat = "avro"', "needs schema_registry"),
        ('[[trades]]\ntopic = "t"\n[[feeds]]\ntopic = "t"', "can be read only once"),
        ('[[trades]]\ntopic = "tailwatch.positions"', "in use by the desk itself"),
        ('[[trades]]\ntopic = "t"\nside = { sell = 1, buy = 1 }', "is in sell too"),
        ('[[trades]]\ntopic = "t"\nqty = "q"', "unknown key"),
        ('[kafka]\nschema_registry = "registry:8081"', "an address such as"),
        ('[kafka]\nschema_registry = "https://me:sesame@host"', "keep the login out"),
        ('[kafka]\ntoken_url = "https://host"', "OAUTHBEARER"),
    ],
)
def test_a_mistake_in_a_layout_is_named(tmp_path, top, said):
    with pytest.raises(InputError, match=said) as caught:
        load_desk(desk_in(tmp_path, top=top))
    assert "sesame" not in str(caught.value)


@pytest.mark.parametrize(("form", "library"), [("avro", "fastavro"), ("protobuf", "grpc_tools")])
def test_a_format_without_its_library_gives_the_command_to_install_it(form, library):
    script = (
        f"import sys; sys.modules['{library}'] = None\n"
        "from streams.formats.decoders import KafkaSettings, decoder_for\n"
        f"decoder_for('{form}', KafkaSettings(schema_registry='http://registry.invalid'))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stderr.strip().endswith(f'pip install ".[{form}]"')
