"""Tokens for SASL OAUTHBEARER: from a token endpoint, or as something else keeps them fresh."""

import ssl
import time
from functools import cache
from typing import Protocol

import aiohttp
import msgspec
from aiokafka.abc import AbstractTokenProvider
from aiokafka.errors import KafkaConnectionError

from streams.errors import SettingsError
from streams.logins import basic_login, secret

TOKEN_VARIABLE = "TAILWATCH_KAFKA_TOKEN"
TIMEOUT_SECONDS = 10.0
_SHARE_OF_LIFE = 0.8


class TokenSettings(Protocol):
    """The part of Kafka's settings that says how to get a token."""

    @property
    def token_url(self) -> str | None: ...
    @property
    def token_scope(self) -> str | None: ...
    @property
    def token_extensions(self) -> tuple[tuple[str, str], ...]: ...
    def login(self) -> tuple[str, str]: ...
    def web_tls(self) -> ssl.SSLContext: ...
    def __hash__(self) -> int: ...


class _Grant(msgspec.Struct):
    access_token: str
    expires_in: float = 60.0


class Tokens(AbstractTokenProvider):
    """Asked for a token at each new connection. `failure` is why the last attempt gave none."""

    def __init__(self, settings: TokenSettings) -> None:
        self._settings = settings
        self._token, self._good_until = "", 0.0
        self.failure: str | None = None
        if settings.token_url is None and not secret(TOKEN_VARIABLE):
            raise SettingsError(
                f"OAUTHBEARER needs kafka.token_url, {TOKEN_VARIABLE} or {TOKEN_VARIABLE}_FILE"
            )
        self._login = settings.login() if settings.token_url else None

    def extensions(self) -> dict[str, str]:
        return dict(self._settings.token_extensions)

    async def token(self) -> str:
        try:
            token = await self._granted() if self._login else secret(TOKEN_VARIABLE) or ""
        except (aiohttp.ClientError, OSError, msgspec.MsgspecError, SettingsError) as error:
            self.failure = f"no OAuth token: {str(error) or 'no answer in time'}"
            # To aiokafka this is a broker that can't be reached, which it tries again.
            raise KafkaConnectionError(self.failure) from None
        self.failure = None
        return token.strip()

    async def _granted(self) -> str:
        """The client credentials grant (RFC 6749, section 4.4)."""
        settings, asked = self._settings, time.monotonic()
        assert settings.token_url and self._login
        if asked < self._good_until:
            return self._token
        form = {"grant_type": "client_credentials"}
        form |= {"scope": settings.token_scope} if settings.token_scope else {}
        async with (
            aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=TIMEOUT_SECONDS)) as session,
            session.post(
                settings.token_url,
                data=form,
                headers={"Authorization": basic_login(*self._login)},
                ssl=settings.web_tls(),
                allow_redirects=False,
            ) as response,
        ):
            if response.status != 200:
                raise SettingsError(f"{settings.token_url} answers {response.status}")
            grant = msgspec.json.decode(await response.read(), type=_Grant, strict=False)
        self._token = grant.access_token
        self._good_until = asked + _SHARE_OF_LIFE * grant.expires_in
        return self._token


@cache
def tokens_for(settings: TokenSettings) -> Tokens:
    """All of a process's clients share one token."""
    return Tokens(settings)
