import gzip
import resource
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

from tests.support import tailwatch

CAP = 1 << 30
MEBIBYTE_OF_ROWS = b"2024-01-12,1.25\n" * (1 << 16)


def endless_gzip(path):
    path.write_bytes(gzip.compress(b"date,A\n") + gzip.compress(MEBIBYTE_OF_ROWS) * 4096)


def many_rows(path):
    path.write_bytes(gzip.compress(b"date,A\n") + gzip.compress(MEBIBYTE_OF_ROWS) * 70)


def many_cells(path):
    header = "date," + ",".join(f"S{i}" for i in range(999)) + "\n"
    path.write_bytes(
        gzip.compress((header + ("2024-01-12" + ",1" * 999 + "\n") * 26_000).encode(), 1)
    )


def many_columns(path):
    path.write_text("date" + ",A" * 6000 + "\n2024-01-12" + ",1" * 6000)


def long_line(path):
    path.write_text("date,A\n2024-01-12,1\n2024-01-15," + "1" * 2_000_000)


def sparse_long_table(path):
    days = (np.datetime64("1990-01-01") + np.arange(9000)).astype(str)
    path.write_text(
        "date,symbol,price\n" + "".join(f"{d},S{i % 3000},1\n" for i, d in enumerate(days))
    )


def swollen_workbook(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("[Content_Types].xml", b" " * (65 << 20))


def long_parquet(path):
    pd.DataFrame({"date": np.zeros(4_000_001, dtype="int8")}).to_parquet(path)


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
@pytest.mark.parametrize(
    ("make", "limit"),
    [
        (endless_gzip, "256 MiB"),
        (many_rows, "4,000,000 rows"),
        (many_cells, "25,000,000 cells"),
        (many_columns, "5,000"),
        (long_line, "1 MiB"),
        (sparse_long_table, "25,000,000 closes"),
        (swollen_workbook, "64 MiB"),
        (long_parquet, "4,000,000 rows"),
    ],
)
def test_a_file_past_a_limit_is_refused_within_a_gibibyte(tmp_path, make, limit, monkeypatch):
    make(tmp_path / "prices")
    # Each BLAS thread reserves memory, so the cap would otherwise depend on the cores.
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    done = tailwatch(
        "prices",
        tmp_path / "prices",
        check=False,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (CAP, CAP)),
    )
    assert done.returncode == 2
    assert "limit" in done.stderr
    assert limit in done.stderr
