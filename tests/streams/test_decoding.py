"""The message decoders: the forms that they take, their limits, and fuzzing."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streams.errors import Refusal
from streams.fields import MAX_MESSAGE_BYTES, MAX_NESTING
from streams.instructions import decode_instruction
from streams.ticks import FeedFormat, decode_plain, decode_ticks

NOON = 1_709_553_600  # 2024-03-04T12:00:00Z


def encoded(**fields):
    return json.dumps(fields).encode()


@pytest.mark.parametrize(
    "time",
    [
        "2024-03-04T12:00:00.25Z",
        "2024-03-04t12:00:00.250000000z",
        "2024-03-04 07:00:00.25-05:00",
        "2024-03-04T21:00:00.25+0900",
        NOON + 0.25,
        NOON * 1000 + 250,
        NOON * 10**6 + 250_000,
        NOON * 10**9 + 250_000_000,
        f"{NOON}.25",
        f"{NOON}250",
    ],
)
@pytest.mark.parametrize("price", [{"price": 10.5}, {"price": " 1.05e1"}, {"bid": "10", "ask": 11}])
def test_every_spelling_of_a_tick(time, price):
    raw = encoded(symbol="A", time=time, venue={"ignored": [1]}, **price)
    assert decode_ticks(raw, None) == [("A", NOON + 0.25, 10.5)]
    assert decode_plain(raw) in (None, ("A", NOON + 0.25, 10.5))


def test_a_batch_keeps_its_good_ticks():
    raw = json.dumps([{"symbol": "A", "time": NOON, "price": 1}, {"symbol": "B"}]).encode()
    good, bad = decode_ticks(raw, None)
    assert good == ("A", NOON, 1) and isinstance(bad, Refusal)


@pytest.mark.parametrize(("depth", "accepted"), [(MAX_NESTING - 1, True), (MAX_NESTING, False)])
def test_the_limit_on_nesting(depth, accepted):
    raw = b'{"symbol":"[[A","time":1,"price":1,"x":' + b"[" * depth + b"]" * depth + b"}"
    assert (decode_plain(raw) is not None) == accepted
    (item,) = decode_ticks(raw, None)
    assert item == ("[[A", 1, 1) if accepted else item.cause == "oversized"


def test_the_limit_on_size():
    raw = encoded(symbol="A", time=NOON, price=1, note="x" * MAX_MESSAGE_BYTES)
    assert decode_plain(raw) is None and decode_ticks(raw, None)[0].cause == "oversized"
    with pytest.raises(Refusal, match="past the limit"):
        decode_instruction(raw)


VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=12)
    | st.sampled_from(
        [
            NOON,
            10**400,
            "1e999",
            "2024-03-04T12:00:00Z",
            "0001-01-01T00:00:00+23:00",
            "2024-03-04",
            "A",
            1.5,
        ]
    ),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3)
    ),
    max_leaves=4,
)
KEYS = [
    "symbol",
    "time",
    "price",
    "bid",
    "ask",
    "book",
    "portfolio",
    "quantity",
    "trade_id",
    "version",
    "positions",
]
KEYS += ["ratio", "offset", "day", "reason", "by", "incident", "max", "until", "watermark", "close"]
SOUND = {
    "symbol": "A",
    "time": NOON,
    "price": 1.5,
    "book": "b",
    "portfolio": "p",
    "reason": "r",
    "by": "x",
}


@st.composite
def messages(draw):
    """Sound messages with some fields spoiled, and then perhaps some bytes."""
    fields = SOUND | draw(st.dictionaries(st.sampled_from(KEYS), VALUES, max_size=3))
    raw = json.dumps(fields).encode()
    cut = draw(st.integers(0, 3 * len(raw)))
    return raw if cut > len(raw) else raw[:cut] + draw(st.binary(max_size=3)) + raw[cut + 1 :]


@settings(max_examples=1500)
@given(messages() | st.binary(max_size=30) | st.none())
def test_no_message_crashes_a_decoder_and_the_hot_path_agrees_with_the_full_one(raw):
    full = decode_ticks(raw, None)
    assert full
    quick = decode_plain(raw)
    # The hot path leaves symbols to be stripped later, and doesn't read fields that it ignores.
    if quick is not None and quick[0] == quick[0].strip() and "valid JSON" not in str(full[0]):
        assert full == [quick]
    decode_ticks(raw, FeedFormat(symbol="book.0", items="positions", only={"by": ["x"]}))
    try:
        assert decode_instruction(raw)
    except Refusal as refusal:
        assert "\n" not in str(refusal)
