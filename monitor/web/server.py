"""The HTTP routes. These are all that a worker serves: none of Faust's own are mounted."""

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable

import msgspec
from aiohttp import web
from prometheus_client import generate_latest

from monitor.engine.actions import CAUSES
from monitor.errors import InputError
from monitor.web.acting import LEAST_ROLE, Acting
from monitor.web.address import Address
from monitor.web.board import Board
from monitor.web.host import Host, Peers
from monitor.web.identity import Identities, is_from_another_site
from monitor.web.metrics import exposition
from monitor.web.page import Page
from monitor.web.past import Past
from monitor.web.questions import Question, Questions
from monitor.web.replies import Problem, as_json, body_of
from monitor.web.reports import Reports
from monitor.web.tree import desk_tree, totals_above
from streams.fields import MAX_MESSAGE_BYTES, rfc3339

log = logging.getLogger("tailwatch")

# Probes can't send a token, and the page's own files hold no figures.
_OPEN_ROUTES = ("health", "readiness", "page", "static")
_BOOK = "/api/books/{book:[^/]+}"

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


@contextlib.asynccontextmanager
async def serving(routes: "Routes", address: Address) -> AsyncIterator[Address]:
    """Serve until the block ends; gives the address, with the port if 0 was asked for."""
    runner = web.AppRunner(_application(routes), access_log=None, shutdown_timeout=0.5)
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


def _application(routes: "Routes") -> web.Application:
    app = web.Application(client_max_size=MAX_MESSAGE_BYTES, middlewares=[routes.guard])
    page, past = Page(), Past(routes.host)
    app.router.add_get("/", page.file, name="page")
    app.router.add_get("/static/{name:.+}", page.file, name="static")
    app.router.add_get("/healthz", routes.health, name="health")
    app.router.add_get("/readyz", routes.readiness, name="readiness")
    app.router.add_get("/metrics", routes.metrics)
    app.router.add_get("/api/desk", routes.desk)
    app.router.add_get("/api/recent", past.recent)
    app.router.add_get("/api/audit", past.audit)
    app.router.add_get("/api/rejected", past.rejected)
    app.router.add_get("/api/books", routes.books)
    app.router.add_get(_BOOK, routes.book)
    app.router.add_get(_BOOK + "/portfolios/{portfolio:[^/]+}", routes.portfolio)
    app.router.add_get(_BOOK + "/days", past.days)
    app.router.add_get(_BOOK + "/days/{day}", past.day)
    app.router.add_get(_BOOK + "/incidents", past.incidents)
    app.router.add_post(_BOOK + "/what-if", routes.what_if)
    app.router.add_post(_BOOK + "/smallest-trade", routes.smallest_trade)
    acting = Acting(routes.host, routes.identities)
    app.router.add_post(_BOOK + f"/{{action:{'|'.join(LEAST_ROLE)}}}", acting.act)
    return app


class Routes:
    """Without `peers`, all the books that run are the host's."""

    def __init__(self, host: Host, peers: Peers | None = None) -> None:
        reports = Reports(host)
        self.host, self.identities, self.board = host, Identities(), Board(host, reports)
        self.questions = Questions(host, reports, self.board, peers)

    @web.middleware
    async def guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        response: web.StreamResponse
        try:
            if request.method == "POST" and is_from_another_site(request):
                raise Problem(403, "a page of another site may not send this")
            is_open = request.match_info.route.name in _OPEN_ROUTES
            if not (is_open or self.identities.may_read(request)):
                raise Problem(401, "send the header Authorization: Bearer TOKEN")
            response = await handler(request)
        except Problem as problem:
            response = problem.reply.response()
        if response.status == 401:
            response.headers["WWW-Authenticate"] = "Bearer"
        response.headers["Cache-Control"] = "no-store"
        response.headers["X-Content-Type-Options"] = "nosniff"
        return response

    async def health(self, request: web.Request) -> web.Response:
        return self._verdict(request, self.host.unhealthy())

    async def readiness(self, request: web.Request) -> web.Response:
        return self._verdict(request, self.host.unready())

    async def metrics(self, request: web.Request) -> web.Response:
        host = self.host
        statuses = await self.questions.statuses()
        now = time.time() if host.wall else None
        books = list(host.desk.watched), statuses, host.stopped(), now
        body = await asyncio.to_thread(exposition, *books) + generate_latest(host.registry)
        return web.Response(
            body=body, headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        )

    async def books(self, request: web.Request) -> web.Response:
        host, statuses = self.host, await self.questions.statuses()
        stopped, unwatched = host.stopped(), await self.questions.unwatched()
        others = [name for name in host.desk.watched if name not in {**statuses, **stopped}]
        books = {"books": statuses, "stopped": stopped, "unwatched": unwatched, "elsewhere": others}
        return as_json(self._about_worker() | books)

    async def desk(self, request: web.Request) -> web.Response:
        sight, desk = await self.board.sight(), self.host.desk
        known, access = sight.unwatched | sight.books, desk.access
        user, tokens = self.identities.user(request, access), self.identities.has_tokens
        rules = access and {"tokens": tokens, "raise": access.raises, "causes": CAUSES}
        return as_json(
            self._about_worker()
            | sight._asdict()
            | {
                "missing": [n for n in desk.watched if n not in known and n not in sight.stopped],
                "tree": desk_tree(desk, known),
                "standing_by": self.host.standing_by,
                "user": user and user._asdict(),
                "access": rules if self.identities.can_verify(access) else None,
            }
        )

    async def book(self, request: web.Request) -> web.Response:
        return (await self.questions.ask(request.match_info["book"], Question("status"))).response()

    async def portfolio(self, request: web.Request) -> web.Response:
        question = Question("portfolio", request.match_info["portfolio"].encode(errors="replace"))
        return (await self.questions.ask(request.match_info["book"], question)).response()

    async def smallest_trade(self, request: web.Request) -> web.Response:
        question = Question("smallest-trade", await body_of(request))
        return (await self.questions.ask(request.match_info["book"], question)).response()

    async def what_if(self, request: web.Request) -> web.Response:
        """With the same trades in each total that has the portfolio."""
        book, desk = request.match_info["book"], self.host.desk
        reply = await self.questions.ask(book, Question("what-if", await body_of(request)))
        if reply.status != 200 or not desk.totals:
            return reply.response()
        answer = msgspec.json.decode(reply.body)
        trades = {"trades": answer["trades"]} | ({} if book in desk.totals else {"member": book})
        question = Question("what-if", msgspec.json.encode(trades))
        above = totals_above(desk, book, answer["portfolio"])
        replies = [await self.questions.ask(total, question) for total in above]
        totals = {total: msgspec.Raw(each.body) for total, each in zip(above, replies, strict=True)}
        return as_json(answer | {"totals": totals})

    def _about_worker(self) -> dict[str, object]:
        clock = "wall" if self.host.wall else "event"
        return {"time": rfc3339(time.time()), "clock": clock, "problems": self.host.unready()}

    def _verdict(self, request: web.Request, problems: list[str]) -> web.Response:
        if not problems:
            return web.Response(text="ok\n")
        shown = problems if self.identities.may_read(request) else ["not ok"]
        return web.Response(status=503, text="".join(f"{problem}\n" for problem in shown))
