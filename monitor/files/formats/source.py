"""A file's content: unpacked, and as lines of text in whatever encoding it has."""

import codecs
import gzip
import io
import os
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from typing import IO, TYPE_CHECKING, Literal, TypeAlias, cast

from monitor.errors import InputError
from monitor.files.values import limits, names

if TYPE_CHECKING:
    import pandas as pd

Readable: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | pd.Series"
Kind = Literal["text", "xlsx", "xls", "parquet"]

_START = 4096
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("gb18030", "cp932", "cp949", "cp1251", "cp1256")
_SIGNATURES: dict[bytes, Kind] = {
    b"PK\x03\x04": "xlsx",
    b"\xd0\xcf\x11\xe0": "xls",
    b"PAR1": "parquet",
}
_ENDINGS = re.compile(r"(\.(csv|tsv|tab|txt|dat|prn|xls[xm]?|parquet|pq|gz|zip))+$", re.IGNORECASE)
_DAMAGE = (OSError, EOFError, zlib.error, zipfile.BadZipFile)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    stray = error.object[error.start : error.end]
    return stray.decode("cp1252", "replace") if error.encoding == "utf-8" else "\ufffd", error.end


codecs.register_error("tailwatch-1252", _as_windows_1252)


class Source:
    """An opened file, which can be read from its start again and again, one pass at a time.

    Its kind comes from its first bytes, since extensions are often wrong.
    """

    def __init__(self, name: str, content: IO[bytes]) -> None:
        self.name = name
        self.stem = _ENDINGS.sub("", Path(name).name)
        self.length = 0
        self._content = content
        start = self.rewound().read(_START)
        self.kind: Kind = _SIGNATURES.get(start[:4], "text")
        self._encoding = _encoding(start)

    def rewound(self) -> IO[bytes]:
        self._content.seek(0)
        return self._content

    def lines(self, errors: str = "tailwatch-1252") -> Iterator[str]:
        return chain.from_iterable(self.blocks(errors))

    def blocks(self, errors: str = "tailwatch-1252") -> Iterator[list[str]]:
        """Lines, some at a time. A block's first is cut just past MAX_LINE; no other is so long."""
        decoder = io.IncrementalNewlineDecoder(
            codecs.getincrementaldecoder(self._encoding)(
                errors if self._encoding == "utf-8-sig" else "replace"
            ),
            translate=True,
        )
        content, rest = self.rewound(), ""
        with _damage_reported(self.name):
            while chunk := content.read(1 << 16):
                lines = io.StringIO(decoder.decode(chunk)).readlines() or [""]
                whole = lines[-1].endswith("\n")
                lines[0] = (rest + lines[0])[: limits.MAX_LINE + 1]
                rest = "" if whole else lines.pop()
                yield lines
        if rest := rest + decoder.decode(b"", final=True):
            yield [rest]


@contextmanager
def open_source(path: Readable, *, streamed: bool = False) -> Iterator[Source]:
    """Open a file, a pipe, a gzip file or a zip of one file. Only `streamed` lifts MAX_BYTES.

    A DataFrame is read as the CSV file that it would make, and so passes the same checks.
    """
    name = name_of(path)
    with ExitStack() as stack:
        with _damage_reported(name):
            named = isinstance(path, str | os.PathLike)
            file = _seekable(name, stack, streamed) if named else _as_csv(path)
            content = _unpacked(name, file, stack)
            source = Source(name, content)
            packed = isinstance(content, gzip.GzipFile | zipfile.ZipExtFile)
            if not streamed if source.kind == "text" else packed:
                source.length = _measured_length(source)
        yield source


def name_of(path: Readable) -> str:
    if isinstance(path, str | os.PathLike):
        return os.fspath(path)
    if not hasattr(path, "to_csv"):
        raise InputError(f"expected a DataFrame or a file's path, not {type(path).__name__}")
    return "DataFrame"


def _as_csv(table: "pd.DataFrame | pd.Series") -> IO[bytes]:
    numbered = table.index.dtype.kind in "iu" and table.index.name is None
    label = None if any(table.index.names) or table.index.nlevels > 1 else "date"
    return io.BytesIO(table.to_csv(index=not numbered, index_label=label).encode("utf-8-sig"))


def _seekable(name: str, stack: ExitStack, streamed: bool) -> IO[bytes]:
    try:
        file = stack.enter_context(Path(name).open("rb"))  # noqa: SIM115
    except FileNotFoundError:
        raise InputError(f"{name}: no such file") from None
    except IsADirectoryError:
        raise InputError(f"{name} is a folder: name the files in it") from None
    except ValueError:
        raise InputError(f"{name!r} is not a file name") from None
    if os.path.isfile(name):
        return file
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    if streamed:
        shutil.copyfileobj(file, copy)
    while copy.tell() <= limits.MAX_BYTES and (chunk := file.read(limits.MIB)):
        copy.write(chunk)
    copy.seek(0)
    return copy


def _unpacked(name: str, file: IO[bytes], stack: ExitStack) -> IO[bytes]:
    start = file.read(4)
    file.seek(0)
    if start[:2] == b"\x1f\x8b":
        return cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=file, mode="rb")))
    if start != b"PK\x03\x04":
        return file
    try:
        archive = stack.enter_context(zipfile.ZipFile(file))
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if "[Content_Types].xml" in names:
            return file
        if "mimetype" in names:
            raise InputError(f"{name} is an OpenDocument file: save it as .xlsx or CSV")
        if len(names) != 1:
            raise InputError(f"{name} holds {len(names)} files: unzip it, and name those to read")
        return stack.enter_context(archive.open(names[0]))
    except (RuntimeError, UnicodeError) as error:
        raise InputError(f"{name} can't be unzipped: {error}") from None


def _measured_length(source: Source) -> int:
    """Count the lines, and refuse a file past MAX_BYTES, whatever size it claims to have."""
    content = source.rewound()
    size = feeds = returns = 0
    while chunk := content.read(limits.MIB):
        size += len(chunk)
        feeds, returns = feeds + chunk.count(b"\n"), returns + chunk.count(b"\r")
        if size > limits.MAX_BYTES:
            raise InputError(
                f"{source.name} is larger than the limit of {limits.MAX_BYTES // limits.MIB} MiB, "
                "unpacked: split it, or keep only the closes"
            )
    return max(feeds, returns)


def decoded(data: bytes) -> str:
    """A whole file's text, by the rules that a Source's lines follow."""
    encoding = _encoding(data[:_START])
    return data.decode(encoding, "tailwatch-1252" if encoding == "utf-8-sig" else "replace")


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(odd - even) > len(start) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    if "\ufffd" in start.decode("utf-8", "replace")[:-1]:
        # Nothing marks a code page, but only the right one spells a column's name. A table of
        # prices has too few words for a statistical detector, which misreads about half of them.
        for encoding in _CODE_PAGES:
            words = map(names.key, re.split("[\t\r\n,;|]", start.decode(encoding, "replace")))
            if any(not word.isascii() and word in names.DATE + names.CLOSE for word in words):
                return encoding
    return "utf-8-sig"


@contextmanager
def _damage_reported(name: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise InputError(f"{name} can't be read: {cause}") from None
