"""Reading schemas from a registry that speaks Confluent's API."""

from typing import NamedTuple
from urllib.parse import quote

import aiohttp
import msgspec

from streams.errors import Refusal
from streams.logins import basic_login, secret
from streams.settings import KafkaSettings

TIMEOUT_SECONDS = 5.0
MAX_REFERENCES = 200
_NO_SUCH_SCHEMA = 40403


class RegistryAway(Exception):
    """The registry gives no answer that we can use. Messages that need it must wait."""


class Schema(NamedTuple):
    """`imports` has the text of each schema that it refers to, by name, those needed first."""

    kind: str
    text: str
    imports: dict[str, str]


class _Reference(msgspec.Struct):
    name: str
    subject: str
    version: int


class _Entry(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str | None = None
    references: list[_Reference] | None = None


class _Fault(msgspec.Struct):
    error_code: int = 0


class Registry:
    def __init__(self, settings: KafkaSettings) -> None:
        assert settings.schema_registry
        self._url = settings.schema_registry.rstrip("/")
        self._tls = settings.web_tls()
        self._headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}
        if token := secret("TAILWATCH_REGISTRY_TOKEN"):
            self._headers["Authorization"] = f"Bearer {token}"
        elif username := secret("TAILWATCH_REGISTRY_USERNAME"):
            password = secret("TAILWATCH_REGISTRY_PASSWORD") or ""
            self._headers["Authorization"] = basic_login(username, password)

    async def schema(self, number: int) -> Schema:
        """Raises Refusal if the registry says that it has none such, or else RegistryAway."""
        timeout = aiohttp.ClientTimeout(total=TIMEOUT_SECONDS)
        try:
            async with aiohttp.ClientSession(headers=self._headers, timeout=timeout) as session:
                entry = await self._entry(session, f"schemas/ids/{number}", number)
                imports: dict[str, str] = {}
                await self._import(session, entry, imports, set())
        except (aiohttp.ClientError, OSError, msgspec.MsgspecError) as error:
            raise self._away(str(error) or "no answer in time") from None
        return Schema((entry.schema_type or "avro").lower(), entry.schema, imports)

    async def _import(
        self, session: aiohttp.ClientSession, entry: _Entry, imports: dict[str, str], seen: set[str]
    ) -> None:
        for reference in entry.references or ():
            if reference.name in seen:
                continue
            seen.add(reference.name)
            if len(seen) > MAX_REFERENCES:
                raise Refusal("oversized", f"its schema refers to over {MAX_REFERENCES} others")
            path = f"subjects/{quote(reference.subject, safe='')}/versions/{reference.version}"
            imported = await self._entry(session, f"{path}?deleted=true")
            await self._import(session, imported, imports, seen)
            imports[reference.name] = imported.schema

    async def _entry(
        self, session: aiohttp.ClientSession, path: str, number: int | None = None
    ) -> _Entry:
        async with session.get(f"{self._url}/{path}", ssl=self._tls) as response:
            body = await response.read()
        if response.status == 200:
            return msgspec.json.decode(body, type=_Entry)
        if response.status in (401, 403):
            raise self._away("it refuses the login; set TAILWATCH_REGISTRY_USERNAME and _PASSWORD")
        # A bare 404 may be a proxy's, or a wrong address, and must not cost us the message.
        if number is not None and response.status == 404 and _code(body) == _NO_SUCH_SCHEMA:
            raise Refusal("unknown", f"the schema registry has no schema with the id {number}")
        raise self._away(f"it answers {response.status} for {path}")

    def _away(self, why: str) -> RegistryAway:
        return RegistryAway(f"the schema registry at {self._url} is not available: {why}")


def _code(body: bytes) -> int | None:
    try:
        return msgspec.json.decode(body, type=_Fault).error_code
    except msgspec.MsgspecError:
        return None
