"""A desk file with all the files that it names, so that another machine can load the same desk."""

import hashlib
import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path

import msgspec

from monitor.desk.history import DeskSetup, set_up
from monitor.desk.table import locating
from monitor.errors import InputError
from streams.errors import Unreadable
from streams.frames import check_version

BUNDLE_VERSION = 1
MAX_BUNDLE_BYTES = 256 * 1024 * 1024


class Bundle(msgspec.Struct, frozen=True):
    """`files` are by the names that the desk file gives them. Too large a desk has none."""

    version: int
    text: bytes
    files: dict[str, bytes] | None
    fingerprint: str

    @property
    def text_fingerprint(self) -> str:
        return hashlib.sha256(self.text).hexdigest()[:24]

    def packed(self) -> bytes:
        return zlib.compress(msgspec.msgpack.encode(self), 1)


def gather(path: Path, load: Callable[[Path], DeskSetup] = set_up) -> tuple[DeskSetup, Bundle]:
    """Load a desk, and keep the files that it was loaded from. Raises InputError."""
    named: dict[str, Path] = {}
    with locating(named.setdefault):
        setup = load(path)
    try:
        text, fingerprint, files = path.read_bytes(), hashlib.sha256(), {}
        fits = sum(each.stat().st_size for each in named.values()) <= MAX_BUNDLE_BYTES
        fingerprint.update(text)
        for name, each in sorted(named.items()):
            with each.open("rb") as file:
                fingerprint.update(hashlib.file_digest(file, "sha256").digest())
            files[name] = each.read_bytes() if fits else b""
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None
    kept = files if fits else None
    return setup, Bundle(BUNDLE_VERSION, text, kept, fingerprint.hexdigest()[:24])


def unpack(packed: bytes) -> DeskSetup:
    """Raises Unreadable, or InputError if this release can't load the desk."""
    try:
        check_version(data := zlib.decompress(packed), BUNDLE_VERSION, "a revision of the desk")
        bundle = msgspec.msgpack.decode(data, type=Bundle)
    except (zlib.error, msgspec.DecodeError) as error:
        raise Unreadable(f"a revision of the desk is corrupt: {error}") from None
    if bundle.files is None:
        raise InputError(f"its files are over {MAX_BUNDLE_BYTES >> 20} MiB, so Kafka lacks them")
    try:
        with tempfile.TemporaryDirectory(prefix="tailwatch-") as folder:
            places = {}
            for number, (name, contents) in enumerate(bundle.files.items()):
                # A reader may go by a file's own name, and nothing else of its path is used.
                places[name] = Path(folder, str(number), Path(name.replace("\\", "/")).name)
                places[name].parent.mkdir()
                places[name].write_bytes(contents)
            (path := Path(folder, "desk.toml")).write_bytes(bundle.text)
            with locating(lambda name, _: places.get(name, Path(folder, "missing"))):
                return set_up(path)
    except OSError as error:
        raise InputError(f"it needs a temporary folder to load: {error.strerror}") from None
