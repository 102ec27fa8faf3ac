"""The JSON Schema, as an editor's validator takes it."""

import json
import re
import tomllib

import pytest
from jsonschema import Draft7Validator

from tests.support import ROOT, tailwatch

BOOK = '[books.b]\nhistory = "x.csv"\n'
MANUAL = "\n".join(page.read_text() for page in sorted((ROOT / "docs").glob("*.md")))


@pytest.fixture(scope="module")
def schema():
    found = json.loads(tailwatch("schema").stdout)
    Draft7Validator.check_schema(found)
    return found


def complaints(schema, text):
    values = json.loads(json.dumps(tomllib.loads(text), default=str))
    return [error.message for error in Draft7Validator(schema).iter_errors(values)]


def test_it_accepts_every_desk_file_that_we_show(schema):
    shown = re.findall(r"^```toml (desk|feed|kafka|trades)\n(.*?)^```", MANUAL, re.M | re.S)
    texts = [text + BOOK * (mark != "desk") for mark, text in shown]
    texts += [(ROOT / folder / "demo/desk.toml").read_text() for folder in ("monitor", "deploy")]
    texts += [
        '[instruments]\nVOD.L = { kind = "Spot", currency = "GBp" }\n'
        + BOOK
        + 'window = "250"\nlevels = "99%"\n[books.b.portfolios.p]\npositions = { VOD.L = 1 }'
    ]
    assert len(texts) > 6
    assert [found for text in texts for found in complaints(schema, text)] == []


@pytest.mark.parametrize(
    "text",
    [
        BOOK + "windw = 250",
        BOOK + "window = 2.5",
        BOOK + 'grace = "soon"',
        BOOK + 'portfolios.p.limits = [{ measure = "vol", max = 1 }]',
        BOOK + "portfolios.p.limits = [{ max = 1 }]",
        BOOK + "[instruments]\nA = { multiplyer = 5 }",
        BOOK + "[kafka]\npartitions = 0",
        "[books.b]",
    ],
)
def test_it_marks_a_mistake(schema, text):
    assert complaints(schema, text)


def keys_in(schema):
    if isinstance(schema, dict):
        yield from schema.get("properties", {})
        schema = list(schema.values())
    for part in schema if isinstance(schema, list) else ():
        yield from keys_in(part)


def test_the_manual_has_every_key(schema):
    keys = set(keys_in(schema))
    assert len(keys) > 60
    assert [key for key in keys if not re.search(rf"[`\[]{key}[`\]. ]|\b{key} = ", MANUAL)] == []
