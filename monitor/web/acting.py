"""The routes that act. Each sends its book a letter, and waits for the audit trail's answer."""

import asyncio
import time
import uuid
from typing import Any

import msgspec
from aiohttp import web

from monitor.desk.access import ROLES, Role
from monitor.engine.actions import Action
from monitor.engine.letters import seal
from monitor.engine.queries.diary import Diary
from monitor.web.action_fields import Reader
from monitor.web.host import Host
from monitor.web.identity import Identities, User
from monitor.web.past import diary_of
from monitor.web.replies import Problem, as_json, body_of
from streams import clients
from streams.errors import Refusal
from streams.fields import parse_json, quoted
from streams.instructions import given_fields

ANSWER_SECONDS = 10.0
MAX_WAITING = 32

LEAST_ROLE: dict[str, Role] = {
    "acknowledge": "trader",
    "comment": "trader",
    "raise": "trader",
    "approve": "risk",
    "dismiss": "risk",
}


class Acting:
    def __init__(self, host: Host, identities: Identities) -> None:
        self._host, self._identities = host, identities
        self._waiting = 0

    async def act(self, request: web.Request) -> web.Response:
        book, kind = request.match_info["book"], request.match_info["action"]
        user = self._user(request, kind)
        if (config := self._host.desk.watched.get(book)) is None:
            raise Problem(404, f"the desk has no book {quoted(book)}")
        if self._host.standing_by:
            raise Problem(503, "workers of an older release still have the books")
        body, diary = await body_of(request), await diary_of(self._host)

        def signed() -> dict[str, Any]:
            times = {"at": (now := time.time()), "time": now if self._host.wall else None}
            return {"id": uuid.uuid4().hex[:12], "by": user.name, "role": user.role, **times}

        try:
            actions = Reader(config, diary, signed).read(kind, given_fields(parse_json(body)))
        except Refusal as refusal:
            raise Problem(404 if refusal.cause == "unknown" else 400, str(refusal)) from None
        if self._waiting >= MAX_WAITING:
            raise Problem(429, f"{MAX_WAITING} actions are waiting already")
        self._waiting += 1
        try:
            answers = [await self._send(book, action, diary) for action in actions]
        finally:
            self._waiting -= 1
        return as_json(answers[-1], 202 if answers[-1]["outcome"] == "waiting" else 200)

    def _user(self, request: web.Request, kind: str) -> User:
        access = self._host.desk.access
        if not self._identities.can_verify(access):
            raise Problem(
                403,
                "the console is read-only: acting needs [access] in the desk file, and named "
                "tokens or a proxy's header",
            )
        if (user := self._identities.user(request, access)) is None:
            raise Problem(401, "acting needs a verified name: send your own token")
        if ROLES.index(user.role) < ROLES.index(LEAST_ROLE[kind]):
            raise Problem(403, f"{user.name} has the role {user.role}, which may not {kind}")
        return user

    async def _send(self, book: str, action: Action, diary: Diary) -> dict[str, Any]:
        with diary.expecting(action.id) as answer:
            try:
                await self._host.write_to(book, seal(action))
            except clients.TRANSIENT:
                raise Problem(
                    503, "Kafka has not confirmed it: look in the audit trail before trying again"
                ) from None
            try:
                record = await asyncio.wait_for(answer, ANSWER_SECONDS)
            except TimeoutError:
                return {"id": action.id, "outcome": "waiting"}
        if record.refused:
            raise Problem(409, record.refused)
        outcome = "awaits approval" if record.action == "request" else "done"
        return {"book": book, "outcome": outcome, **msgspec.to_builtins(record)}
