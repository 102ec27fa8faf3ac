"""Damaged files are read or refused. Nothing else is raised."""

import io
import json
import os
import random

import numpy as np
import pandas as pd
import pytest

from monitor.errors import InputError
from monitor.files.history.forecasts import read_forecasts
from monitor.files.history.prices import read_prices
from monitor.files.history.returns import read_returns
from monitor.files.messages.reader import read_messages
from monitor.files.values.options import ReadOptions
from tests.monitor.files.test_prices import BOTH, CLEAN, ONE

ROUNDS = int(os.environ.get("TAILWATCH_FUZZ_ROUNDS", 1200))
PIECES = (
    *',;\t|"\n\r .-:()%\0{[', "", ",,,,", "\n\n", "date", "time", "close", "symbol", "Ticker",
    "book", "var", "level", "Total", "sep=", "1e999", "9" * 30, "45000", "0", "²", "٣", "é",
    "24:00", "1/2/3", "2024-02-30", "9999999999", "T00:00:00+99:99", " 23:59:60", "N/A",
    "\ufeff", "\u2028",
)  # fmt: skip


def samples():
    frame = pd.read_csv(io.StringIO(CLEAN))
    workbook = io.BytesIO()
    frame.to_excel(workbook)
    texts = [
        *BOTH.values(),
        *ONE.values(),
        "date,model,level,pnl,var,es\n2024-01-12,m,0.99,-1,2,3\n2024-01-15,m,0.99,1.5,2,3\n",
        "time,book,portfolio,symbol,side,quantity,day,positions\n1705320000,b,p,A,buy,5,1/13/24,{}\n",
        '[\n{"time": "2024-01-12", "price": 1},\n{"time": 1705320000}\n]\n',
        "A,B\n0.1,0.2\n-0.3,0.4\n",
        workbook.getvalue(),
        frame.to_parquet(),
    ]
    return [text.encode() if isinstance(text, str) else text for text in texts]


def damaged(rng, content):
    for _ in range(rng.randint(1, 4)):
        start = rng.randrange(len(content) + 1)
        piece = rng.choice(PIECES).encode() if rng.random() < 0.9 else rng.randbytes(2)
        content = (
            content[:start] + piece + content[start + rng.choice([0, 1, len(piece), 12, 60]) :]
        )
    return content


def check_prices(path):
    table = read_prices([path])
    assert table.closes.shape == (len(table.days), len(set(table.symbols)))
    assert (np.diff(table.days).astype(int) > 0).all()
    assert np.isfinite(table.closes).any(axis=1).all()
    assert not np.isinf(table.closes).any()


def check_messages(path):
    is_json = any(mark in path.read_bytes() for mark in (b"{", b"["))
    for line, message in read_messages(path):
        assert line > 0
        assert is_json or isinstance(json.loads(message), dict)


def check_forecasts(path):
    table = read_forecasts(path, 0.99, {}, ReadOptions())
    assert np.isfinite([table.pnl, table.var]).all()


def check_returns(path):
    table = read_returns([path], ReadOptions())
    assert table.values.shape[1] == len(table.symbols)


@pytest.mark.parametrize("check", [check_prices, check_messages, check_forecasts, check_returns])
@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
def test_a_damaged_file_is_read_or_refused(tmp_path, check):
    rng, path, originals = random.Random(check.__name__), tmp_path / "file.csv", samples()
    if check is check_forecasts:
        originals = [text.replace(b"A,B", b"pnl,var") for text in originals]
    refused = 0
    for _ in range(ROUNDS):
        path.write_bytes(content := damaged(rng, rng.choice(originals)))
        try:
            check(path)
        except InputError:
            refused += 1
        except Exception as error:
            error.add_note(f"the file: {content[:600]!r}")
            raise
    assert 0 < refused < ROUNDS
