"""Who is asking: by a named token, or by the word of a trusted proxy."""

import hmac
import ipaddress
import json
import logging
import re
import time
from typing import NamedTuple
from urllib.parse import urlsplit

from aiohttp import web

from monitor.desk.access import Access, Role
from streams.errors import SettingsError
from streams.fields import MAX_NAME_LENGTH
from streams.logins import secret

log = logging.getLogger("tailwatch")

TOKEN_VARIABLE, USERS_VARIABLE = "TAILWATCH_HTTP_TOKEN", "TAILWATCH_HTTP_USERS"
REREAD_SECONDS = 2.0

_LINE = re.compile(r"""("[^"]+"|[^\s:=,]+)\s*[\s:=,]\s*("[^"]+"|'[^']+'|\S+)\s*(#.*)?""")


class User(NamedTuple):
    name: str
    role: Role


class Identities:
    """The file of named tokens is read again as it is used, so a token can be withdrawn."""

    def __init__(self) -> None:
        self._shared = secret(TOKEN_VARIABLE)
        self._named, self._read = _named_tokens(self._shared), time.monotonic()

    def can_verify(self, access: Access | None) -> bool:
        return access is not None and bool(access.header or self._tokens())

    @property
    def has_tokens(self) -> bool:
        return bool(self._tokens())

    def may_read(self, request: web.Request) -> bool:
        """A token that is wrong is refused even where none is needed, so that it shows."""
        given = _bearer(request)
        if self._name_of(given) is not None or (self._shared and _same(given, self._shared)):
            return True
        return self._shared is None and not (given and self._tokens())

    def user(self, request: web.Request, access: Access | None) -> User | None:
        """Someone whom the desk file doesn't list is a viewer."""
        if access is None:
            return None
        name = self._name_of(_bearer(request))
        if name is None and access.header and _is_from(request, access.proxies):
            # Of two such headers, one may be the caller's own.
            given = request.headers.getall(access.header, [])
            name = given[0].strip() if len(given) == 1 else None
        if not name or len(name) > MAX_NAME_LENGTH or not name.isprintable():
            return None
        return User(name, access.users.get(name, "viewer"))

    def _name_of(self, token: str) -> str | None:
        found = [name for name, known in self._tokens().items() if _same(token, known)]
        return found[0] if found else None

    def _tokens(self) -> dict[str, str]:
        if time.monotonic() - self._read > REREAD_SECONDS:
            self._read = time.monotonic()
            try:
                self._named = _named_tokens(self._shared)
            except SettingsError as error:
                if self._named:
                    log.error("%s. No named token is taken until that is mended", error)
                self._named = {}
        return self._named


def is_from_another_site(request: web.Request) -> bool:
    """A browser says where a request comes from, and no page can make it say otherwise."""
    if site := request.headers.get("Sec-Fetch-Site"):
        return site not in ("same-origin", "none")
    if (origin := request.headers.get("Origin")) is None:
        return False
    try:
        return urlsplit(origin).netloc not in (
            request.host,
            request.headers.get("X-Forwarded-Host"),
        )
    except ValueError:
        return True


def _named_tokens(shared: str | None) -> dict[str, str]:
    """A name and a token on each line, or a JSON object of them. No error shows a token."""
    text, where, pairs = (secret(USERS_VARIABLE) or "").strip(), f"{USERS_VARIABLE}_FILE", []
    if text.startswith("{"):
        try:
            pairs = list(json.loads(text).items())
        except ValueError:
            raise SettingsError(f"{where}: not valid JSON") from None
    for number, line in enumerate([] if pairs else text.splitlines(), 1):
        if match := _LINE.fullmatch(line.strip()) if not line.strip().startswith("#") else None:
            pairs.append((match[1].strip('"'), match[2].strip("\"'")))
        elif line.strip() and not line.strip().startswith("#"):
            raise SettingsError(f"{where}: line {number}: expected a name and its token")
    tokens: dict[str, str] = {}
    for name, token in pairs:
        if str(token).lower() == "token":
            continue  # A table's heading.
        if not (isinstance(token, str) and token):
            raise SettingsError(f"{where}: {name} has no token")
        if name in tokens or token == shared or token in tokens.values():
            raise SettingsError(f"{where}: {name} is there twice, or has a token that is in use")
        tokens[name] = token
    return tokens


def _bearer(request: web.Request) -> str:
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    return given.strip() if scheme.lower() == "bearer" else ""


def _same(given: str, known: str) -> bool:
    return hmac.compare_digest(*(text.encode(errors="replace") for text in (given, known)))


def _is_from(request: web.Request, networks: tuple[str, ...]) -> bool:
    try:
        address = ipaddress.ip_address(request.remote or "")
    except ValueError:
        return False
    address = getattr(address, "ipv4_mapped", None) or address
    return any(address in ipaddress.ip_network(network) for network in networks)
