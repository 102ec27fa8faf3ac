"""Answers over HTTP, and reading a request's body."""

from typing import Any

import msgspec
from aiohttp import web

from monitor.engine.events import plain
from streams.fields import MAX_MESSAGE_BYTES


class Reply(msgspec.Struct):
    """A status and JSON, which may have come from another worker."""

    status: int
    body: bytes

    @classmethod
    def of(cls, document: Any, status: int = 200) -> "Reply":
        return cls(status, msgspec.json.encode(document, enc_hook=plain))

    def response(self) -> web.Response:
        return web.Response(body=self.body, status=self.status, content_type="application/json")


class Problem(Exception):
    """Ends a request with this status, and `{"error": ...}`."""

    def __init__(self, status: int, text: str) -> None:
        super().__init__(text)
        self.reply = Reply.of({"error": text}, status)


def as_json(document: Any, status: int = 200) -> web.Response:
    return Reply.of(document, status).response()


async def body_of(request: web.Request) -> bytes:
    try:
        return await request.read()
    except web.HTTPRequestEntityTooLarge:
        raise Problem(413, f"a request can be {MAX_MESSAGE_BYTES} bytes at most") from None
