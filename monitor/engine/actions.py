"""The console's actions. They reach a book as letters, so nobody who can only write to the topic
of positions can pass for someone whose name was verified.
"""

from msgspec import Struct

from monitor.desk.access import Role

CAUSES = ("market", "trade", "data", "model", "limit", "other")
"""What an incident can be put down to."""


class _Action(Struct, frozen=True, kw_only=True, tag=str.lower):
    """`at` is the wall clock. `time` is None under the event clock, where the book's own holds."""

    id: str
    by: str
    role: Role
    reason: str
    at: float
    time: float | None


class Acknowledge(_Action, frozen=True):
    incident: str
    cause: str | None = None


class Comment(_Action, frozen=True):
    """On an incident that is open or has cleared."""

    incident: str
    portfolio: str
    cause: str | None = None


class Raise(_Action, frozen=True):
    """Up to the time `until`, or for as many seconds as it `lasts`."""

    portfolio: str
    limit: str
    max: float
    until: float | None = None
    lasts: float = 0.0


class Approve(_Action, frozen=True):
    request: str
    approved: bool = True


class Dismiss(_Action, frozen=True):
    rejection: str


Action = Acknowledge | Comment | Raise | Approve | Dismiss
