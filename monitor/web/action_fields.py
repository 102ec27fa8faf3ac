"""From the fields of a request to the actions that it asks for."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from monitor.desk.config import BookConfig
from monitor.engine import actions
from monitor.engine.queries.diary import Diary, Story
from monitor.engine.queries.what_if import asked_portfolio
from streams.errors import Refusal
from streams.fields import MAX_TEXT_LENGTH, as_number, as_text, as_time, quoted
from tailwatch_text import forms
from tailwatch_text.spelling import nearest

_LENGTH = forms.duration.where(lambda seconds: 0 < seconds <= 366 * 86_400, "up to a year")
_OF_A_RAISE = ("max", "until", "for")
_KEYS = {
    "acknowledge": ("incident", "cause", *_OF_A_RAISE),
    "comment": ("incident", "cause", "comment"),
    "raise": ("portfolio", "limit", "incident", *_OF_A_RAISE),
    "approve": ("request", "approved", "limit", "incident"),
    "dismiss": ("rejection",),
}
# A message for Kafka has these too. They are taken, and not believed.
_IGNORED = ("book", "portfolio", "by", "time")

Fields = dict[str, Any]


@dataclass(frozen=True)
class Reader:
    """`signed` gives the fields that every action has, apart from its reason."""

    config: BookConfig
    diary: Diary
    signed: Callable[[], Fields]

    def read(self, kind: str, fields: Fields) -> list[actions.Action]:
        """In the order in which to send them. Raises Refusal."""
        known = (*_KEYS[kind], "reason", *_IGNORED)
        for key in fields.keys() - known:
            hint = nearest(key, known) or f"; it takes {', '.join(_KEYS[kind])} and reason"
            raise Refusal("malformed", f"{kind} has no field {quoted(key)}{hint}")
        said, cause = fields.get("reason", fields.get("comment")), fields.get("cause")
        optional = kind == "approve" or (kind == "comment" and cause is not None)
        reason = "" if said is None and optional else as_text(said, "reason", MAX_TEXT_LENGTH)
        if cause is not None and cause not in actions.CAUSES:
            raise Refusal("malformed", f'"cause" must be one of {", ".join(actions.CAUSES)}')
        signed: Fields = self.signed() | {"reason": reason}
        if kind == "raise":
            return [self._raise(fields, signed)]
        if kind == "approve":
            if not isinstance(approved := fields.get("approved", True), bool):
                raise Refusal("malformed", '"approved" must be true or false')
            return [actions.Approve(self._request(fields), approved, **signed)]
        if kind == "dismiss":
            return [actions.Dismiss(as_text(fields.get("rejection"), "rejection"), **signed)]
        incident = as_text(fields.get("incident"), "incident", MAX_TEXT_LENGTH)
        if kind == "comment":
            return [actions.Comment(incident, self._story(fields).portfolio, cause, **signed)]
        acknowledgement = actions.Acknowledge(incident, cause, **signed)
        if fields.keys().isdisjoint(_OF_A_RAISE):
            return [acknowledgement]
        # A raise that is granted may clear the incident, so it comes second.
        return [acknowledgement, self._raise(fields, self.signed() | {"reason": reason})]

    def _raise(self, fields: Fields, signed: Fields) -> actions.Raise:
        about = *self._limit(fields), as_number(fields.get("max"), "max")
        if ("until" in fields) == ("for" in fields):
            raise Refusal("malformed", 'give either "until", a time, or "for", such as "2h"')
        if "until" in fields:
            return actions.Raise(*about, as_time(fields["until"], "until"), **signed)
        try:
            return actions.Raise(*about, None, _LENGTH(fields["for"]), **signed)
        except ValueError as error:
            raise Refusal("malformed", f'"for" must be {error}') from None

    def _request(self, fields: Fields) -> str:
        """By its name, or by its limit if that has only one."""
        if "request" in fields or fields.keys().isdisjoint(("limit", "incident")):
            return as_text(fields.get("request"), "request")
        key = self._limit(fields)
        lines = [
            line
            for book, line in self.diary.audit()
            if (book, line.portfolio, line.limit) == (self.config.name, *key) and not line.refused
        ]
        answered = {line.request for line in lines if line.action in ("approve", "decline")}
        waiting = {line.request or "" for line in lines if line.action == "request"} - answered
        if len(waiting) != 1:
            raise Refusal("conflict", f'that limit has {len(waiting)} requests: name one "request"')
        return waiting.pop()

    def _limit(self, fields: Fields) -> tuple[str, str]:
        """A portfolio and the name of one of its limits."""
        if "incident" not in fields:
            return asked_portfolio(self.config, fields), as_text(fields.get("limit"), "limit")
        if (story := self._story(fields)).limit is None:
            raise Refusal("conflict", "a loss past VaR has no limit to raise")
        return story.portfolio, story.limit

    def _story(self, fields: Fields) -> Story:
        name = as_text(fields["incident"], "incident", MAX_TEXT_LENGTH)
        for story in self.diary.incidents(self.config.name):
            if story.incident == name:
                return story
        raise Refusal("unknown", f"book {self.config.name!r} has had no incident {quoted(name)}")
