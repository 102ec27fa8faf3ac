"""The HTTP routes. These are all that a worker serves: none of Faust's own are mounted."""

import asyncio
import contextlib
import hmac
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any

import msgspec
from aiohttp import web
from prometheus_client import generate_latest

from monitor.engine.events import plain
from monitor.engine.what_if import what_if
from monitor.errors import InputError
from monitor.web.address import Address
from monitor.web.host import Host, Statuses
from monitor.web.metrics import BookMetrics
from monitor.web.page import Page
from streams.errors import Refusal
from streams.fields import MAX_MESSAGE_BYTES, parse_json, quoted, rfc3339
from streams.settings import secret

log = logging.getLogger("tailwatch")

TOKEN_VARIABLE = "TAILWATCH_HTTP_TOKEN"
MAX_WAITING_WHAT_IFS = 8

# Probes can't send a token, and the page's own files hold no figures.
_OPEN_ROUTES = ("health", "readiness", "page", "static")

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


@contextlib.asynccontextmanager
async def serving(host: Host, address: Address) -> AsyncIterator[Address]:
    """Serve until the block ends; gives the address, with the port if 0 was asked for."""
    runner = web.AppRunner(_application(host), access_log=None, shutdown_timeout=0.5)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, *address).start()
        except OSError as error:
            raise InputError(
                f"can't listen on {address}: {error.strerror}. Choose another with --http"
            ) from None
        bound = Address(address.host, runner.addresses[0][1])
        log.info("serving on http://%s", bound)
        yield bound
    finally:
        await runner.cleanup()


def _application(host: Host) -> web.Application:
    routes = _Routes(host, secret(TOKEN_VARIABLE))
    app = web.Application(client_max_size=MAX_MESSAGE_BYTES, middlewares=[routes.guard])
    page = Page()
    app.router.add_get("/", page.file, name="page")
    app.router.add_get("/static/{name}", page.file, name="static")
    app.router.add_get("/healthz", routes.health, name="health")
    app.router.add_get("/readyz", routes.readiness, name="readiness")
    app.router.add_get("/metrics", routes.metrics)
    app.router.add_get("/api/books", routes.books)
    app.router.add_get("/api/books/{book:[^/]+}", routes.book)
    app.router.add_post("/api/books/{book:[^/]+}/what-if", routes.what_if)
    return app


class _Routes:
    def __init__(self, host: Host, token: str | None) -> None:
        self._host, self._statuses = host, Statuses(host)
        self._token = token
        self._what_ifs = 0

    @web.middleware
    async def guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        response: web.StreamResponse
        if request.match_info.route.name in _OPEN_ROUTES or self._is_authorized(request):
            response = await handler(request)
        else:
            response = _json({"error": "send the header Authorization: Bearer TOKEN"}, 401)
            response.headers["WWW-Authenticate"] = "Bearer"
        response.headers["Cache-Control"] = "no-store"
        response.headers["X-Content-Type-Options"] = "nosniff"
        return response

    async def health(self, request: web.Request) -> web.Response:
        return self._verdict(request, self._host.unhealthy())

    async def readiness(self, request: web.Request) -> web.Response:
        return self._verdict(request, self._host.unready())

    async def metrics(self, request: web.Request) -> web.Response:
        host = self._host
        statuses = await self._statuses.current()
        now = time.time() if host.wall else None
        books = BookMetrics(host.names, statuses, host.stopped(), now)
        body = await asyncio.to_thread(generate_latest, books) + generate_latest(host.registry)
        return web.Response(
            body=body, headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        )

    async def books(self, request: web.Request) -> web.Response:
        host, statuses = self._host, await self._statuses.current()
        stopped = host.stopped()
        return _json(
            {
                "time": rfc3339(time.time()),
                "clock": "wall" if host.wall else "event",
                "problems": host.unready(),
                "books": statuses,
                "stopped": stopped,
                "elsewhere": [n for n in host.names if n not in statuses and n not in stopped],
            }
        )

    async def book(self, request: web.Request) -> web.Response:
        name = request.match_info["book"]
        status = (await self._statuses.current(name)).get(name)
        return self._absent(name) if status is None else _json(status)

    async def what_if(self, request: web.Request) -> web.Response:
        name = request.match_info["book"]
        try:
            proposal = parse_json(await request.read())
            if (book := self._host.books().get(name)) is None:
                return self._absent(name)
            if self._what_ifs >= MAX_WAITING_WHAT_IFS:
                return _json({"error": f"{MAX_WAITING_WHAT_IFS} what-ifs are waiting already"}, 429)
            self._what_ifs += 1
            try:
                return _json(await self._host.call(what_if, book, proposal))
            finally:
                self._what_ifs -= 1
        except web.HTTPRequestEntityTooLarge:
            return _json({"error": f"a request can be {MAX_MESSAGE_BYTES} bytes at most"}, 413)
        except Refusal as refusal:
            return _json({"error": str(refusal)}, 400)

    def _is_authorized(self, request: web.Request) -> bool:
        if self._token is None:
            return True
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        tokens = (text.encode(errors="replace") for text in (given.strip(), self._token))
        return hmac.compare_digest(*tokens) and scheme.lower() == "bearer"

    def _verdict(self, request: web.Request, problems: list[str]) -> web.Response:
        if not problems:
            return web.Response(text="ok\n")
        shown = problems if self._is_authorized(request) else ["not ok"]
        return web.Response(status=503, text="".join(f"{problem}\n" for problem in shown))

    def _absent(self, name: str) -> web.Response:
        if name not in self._host.names:
            return _json({"error": f"the desk has no book {quoted(name)}"}, 404)
        why = self._host.stopped().get(name)
        problem = f"is stopped: {why}" if why else "is still opening, or is with another worker"
        return _json({"error": f"book {name!r} {problem}"}, 503)


def _json(document: Any, status: int = 200) -> web.Response:
    body = msgspec.json.encode(document, enc_hook=plain)
    return web.Response(body=body, status=status, content_type="application/json")
