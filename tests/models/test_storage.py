"""Stored fits: refusing bad bytes, and opening what earlier releases stored.

`samples/` has fits as a release stored them, and in `var.json` what they then forecast. Never
change one: when a new kind of state is added, add a sample of it.
"""

import json
import struct
import zlib
from pathlib import Path

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from models import storage
from models.catalogue import parse_spec
from models.contract import Day
from models.core.errors import ModelError
from models.core.exposures import Exposures
from models.storage import dump, load
from tests.models.simulated import market, named

SAMPLES = Path(__file__).with_name("samples")
RECORDED = json.loads((SAMPLES / "var.json").read_text())
DATA = (SAMPLES / "dcc.bin").read_bytes()


def next_var(fit):
    exposures = Exposures.linear(np.array([1.0, -0.4]), np.ones(2, dtype=bool))
    return fit.step(Day(np.array([-0.02, 0.01]))).forecast().risk(exposures, [0.99])[0].var


def sealed(tree, version=1):
    body = msgspec.msgpack.encode(tree)
    return struct.pack("<5sHI", b"TWFIT", version, zlib.crc32(body)) + body


@pytest.mark.parametrize("name", RECORDED)
def test_an_earlier_release_s_fit_opens_and_forecasts_as_it_did(name):
    # Simulated figures may move within their error when scipy's scrambling changes.
    tolerance = 0.015 if name.startswith(("copula", "default", "intraday", "realized")) else 0.003
    fit = load((SAMPLES / f"{name}.bin").read_bytes())
    assert next_var(fit) == pytest.approx(RECORDED[name], rel=tolerance)


def test_every_stored_class_has_a_sample():
    stored = b"".join(file.read_bytes() for file in SAMPLES.glob("*.bin"))
    assert [
        tag for tag in storage._CLASSES if b"@" + msgspec.msgpack.encode(tag) not in stored
    ] == []


@given(st.integers(0, len(DATA) - 1), st.integers(1, 255))
def test_a_changed_or_cut_byte_is_refused(place, change):
    for data in (DATA[:place], DATA[:place] + bytes([DATA[place] ^ change]) + DATA[place + 1 :]):
        with pytest.raises(ModelError):
            load(data)


def test_a_newer_format_is_refused_as_such():
    with pytest.raises(ModelError, match="format 2 by a newer release"):
        load(sealed({}, version=2))


@pytest.mark.parametrize(
    "tree",
    [
        [],
        {"@": "gpd"},
        {"@": "joint"},
        {"@": "default", "joint": {"@": "pathlib:Path"}, "history": None},
    ],
)
def test_only_known_classes_with_their_fields_are_built(tree):
    with pytest.raises(ModelError, match="corrupt"):
        load(sealed(tree))


def test_a_fit_is_stored_without_its_draws():
    fit = parse_spec("copula:dynamics=dcc").fit(named(market(1000, 2)))
    before = dump(fit)
    next_var(fit)
    assert dump(fit) == before and len(before) < 3000
