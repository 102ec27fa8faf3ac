"""Reading model specs."""

import re
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from models.catalogue import ALL, CATALOGUE, MGARCH28, parse_spec
from models.core.errors import ModelError
from tests.models.specs import ARCH_VARIANTS, EVERY
from tests.support import ROOT


def test_specs_that_mean_the_same_are_equal():
    assert parse_spec(" GARCH: dist = T ,vol=garch") == parse_spec("garch:dist=t")
    assert parse_spec("ewma:decay=.94") == parse_spec("ewma") != parse_spec("ewma:decay=0.97")


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("gacrh", "unknown model 'gacrh'; did you mean 'garch'?"),
        ("", "the models are default, normal"),
        ("garch:vols=gjr", "did you mean 'vol'?"),
        ("garch:vol=grj", "must be garch|gjr|egarch|auto, not 'grj'; did you mean 'gjr'?"),
        ("normal:x=1", "it takes none"),
        ("garch:vol", "vol needs a value"),
        ("garch:vol=gjr,vol=gjr", "given twice"),
        ("ewma:decay=nan", "decay must be 0.5..0.9999"),
        ("ewma:decay=1", "decay must be"),
        ("gev:block=2.5", "block must be 1..260"),
        ("copula:draws=1000000000", "draws must be auto|1000..1048576"),
        ("dcc:lags=2", "need mean=var"),
        ("bekk:form=full,asymmetric=true", "no asymmetric term"),
        ("dcc:integrated=true,asymmetric=true", "integrated"),
        ("copula:family=frank,dynamics=dcc", "only the t and gaussian"),
    ],
)
def test_a_bad_spec_says_what_is_wrong(spec, message):
    with pytest.raises(ModelError, match=re.escape(message)):
        parse_spec(spec)


OPTIONS = [option for entry in CATALOGUE.values() for option in entry.options]
PIECES = sorted({*":,=", *(o.name for o in OPTIONS), *(w for o in OPTIONS for w in o.words)})


@given(st.sampled_from(list(CATALOGUE)), st.lists(st.sampled_from(PIECES) | st.text(), max_size=8))
def test_any_text_is_a_model_or_a_one_line_refusal(name, pieces):
    try:
        assert parse_spec(f"{name}:{''.join(pieces)}").min_returns >= 20
    except ModelError as error:
        assert "\n" not in str(error) and len(str(error)) < 600


def test_the_lists_cover_the_catalogue():
    assert {parse_spec(spec).name for spec in ALL} == set(CATALOGUE) - {"realized"}
    assert len(set(map(parse_spec, MGARCH28))) == 28
    used = {option for spec in EVERY + ARCH_VARIANTS for option in parse_spec(spec).options}
    assert {(o.name, o.read(word)) for o in OPTIONS for word in o.words} <= used


def test_the_manual_names_every_model_and_option():
    manual = (ROOT / "docs" / "models.md").read_text("utf-8")
    for entry in CATALOGUE.values():
        row = next(line for line in manual.splitlines() if line.startswith(f"| `{entry.name}`"))
        assert all(f"`{option.name}`" in row for option in entry.options), entry.name


def test_parsing_loads_no_numerical_library():
    code = (
        "import sys; from models.catalogue import *; [parse_spec(spec) for spec in ALL];"
        "print({'numba', 'scipy', 'numpy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
