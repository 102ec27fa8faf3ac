"""From a record's bytes to plain values, whatever the topic's format."""

import asyncio
import importlib
import logging
import time
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from streams.errors import Refusal, SettingsError
from streams.fields import MAX_MESSAGE_BYTES, parse_json
from streams.formats.registry import Registry, RegistryAway, Schema
from streams.settings import KafkaSettings

log = logging.getLogger("tailwatch")

RETRY_SECONDS = 1.0
UNKNOWN_SECONDS = 10.0
"""How long a registry must go on denying a schema. One of several nodes may just be behind."""

MAX_SCHEMAS = 1000
_HEADER_BYTES = 5

Reader = Callable[[bytes], Any]


class _Encoded(Protocol):
    @property
    def value(self) -> bytes | None: ...


class Decoder:
    """JSON. `waiting` says why the last call of `readable` held records back."""

    waiting: str | None = None

    @property
    def fetching(self) -> bool:
        """Whether it is too soon to offer again the records that were held back."""
        return False

    def readable(self, records: Sequence[_Encoded]) -> int:
        """How many of the records, from the first, can be decoded now. Offer the rest again."""
        return len(records)

    def __call__(self, raw: bytes | None) -> Any:
        """Raises Refusal."""
        if raw is None or _schema_id(raw) is None:
            return parse_json(raw)
        # A serializer for JSON Schema frames plain JSON, which needs no schema to be read.
        if not raw.startswith((b"{", b"["), _HEADER_BYTES):
            raise Refusal(
                "malformed", "not JSON: if it is Avro or Protobuf, set the topic's format"
            )
        return parse_json(raw[_HEADER_BYTES:])


class RegistryDecoder(Decoder):
    """Confluent's framing: a zero, the schema's id in four bytes, and the payload.

    Schemas are fetched in the background, so that a registry that is away holds up only the
    partitions that need it. Watermarks are JSON on any topic.
    """

    def __init__(self, form: str, registry: Registry) -> None:
        self._form, self._registry = form, registry
        self._compile: Callable[[Schema], Reader] = _module(form).reader
        self._readers: dict[int, Reader | Refusal] = {}
        self._fetching: asyncio.Task[None] | None = None

    @property
    def fetching(self) -> bool:
        return self._fetching is not None and not self._fetching.done()

    def readable(self, records: Sequence[_Encoded]) -> int:
        for count, record in enumerate(records):
            number = _schema_id(record.value)
            if number is not None and number not in self._readers:
                if not self.fetching:
                    self._fetching = asyncio.create_task(self._fetch(number))
                return count
        return len(records)

    def __call__(self, raw: bytes | None) -> Any:
        number = _schema_id(raw)
        if raw is None or number is None:
            if raw and not raw.lstrip().startswith(b"{"):
                raise Refusal("malformed", f"not {self._form} with a schema's id at its start")
            return parse_json(raw)
        if len(raw) > MAX_MESSAGE_BYTES:
            raise Refusal("oversized", f"{len(raw)} bytes is past the limit of {MAX_MESSAGE_BYTES}")
        read = self._readers[number]
        if isinstance(read, Refusal):
            raise Refusal(read.cause, str(read))
        try:
            return read(raw[_HEADER_BYTES:])
        except Exception as error:
            # On damaged bytes the libraries raise errors of almost every type.
            reason = f"not {self._form} of the schema with the id {number}: {error!r:.200}"
            raise Refusal("malformed", reason) from None

    async def _fetch(self, number: int) -> None:
        if len(self._readers) >= MAX_SCHEMAS:
            del self._readers[next(iter(self._readers))]
        denied: float | None = None
        while number not in self._readers:
            try:
                self._readers[number] = await self._reader(await self._registry.schema(number))
            except RegistryAway as away:
                if self.waiting != str(away):
                    log.warning("%s. Its topic waits", away)
                self.waiting, denied = str(away), None
            except Refusal as refusal:
                self.waiting, denied = str(refusal), denied or time.monotonic()
                if time.monotonic() - denied >= UNKNOWN_SECONDS:
                    self._readers[number] = refusal
            if number not in self._readers:
                await asyncio.sleep(RETRY_SECONDS)
        self.waiting = None

    async def _reader(self, schema: Schema) -> Reader | Refusal:
        if schema.kind != self._form:
            return Refusal("malformed", f"its schema is {schema.kind}, and the format {self._form}")
        try:
            return await asyncio.to_thread(self._compile, schema)
        except Exception as error:
            return Refusal("malformed", f"its schema can't be read: {error!s:.300}")


def decoder_for(form: str, settings: KafkaSettings) -> Decoder:
    """Raises SettingsError if the format's libraries or the registry's secrets are missing."""
    return Decoder() if form == "json" else RegistryDecoder(form, Registry(settings))


def _module(form: str) -> Any:
    try:
        return importlib.import_module(f"streams.formats.{form}")
    except ImportError:
        raise SettingsError(
            f'format = "{form}" needs more libraries. In the repository: pip install ".[{form}]"'
        ) from None


def _schema_id(raw: bytes | None) -> int | None:
    framed = raw is not None and len(raw) >= _HEADER_BYTES and raw[0] == 0
    return int.from_bytes(raw[1:_HEADER_BYTES]) if raw and framed else None
