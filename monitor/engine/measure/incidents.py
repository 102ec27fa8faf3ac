"""Incidents: a breach opens once, may escalate, and clears only when the value is well back."""

import math
from collections.abc import Callable
from datetime import date
from typing import NamedTuple

from msgspec import Struct

from monitor.desk.config import Limit
from monitor.engine.events import Contributor, IncidentData, Trigger, moment
from streams.instructions import Acknowledgement

KINDS = ("var_exceeded", "limit")
SEVERITIES = ("warning", "limit")
GROWTH = 1.25
"""An acknowledgement lapses once the value is this many times what was acknowledged."""

Contributors = list[Contributor]
WatchKey = tuple[str, str, str]


class Watch(NamedTuple):
    """A value that is watched against thresholds: a limit, or the day's loss against its VaR."""

    portfolio: str
    kind: str
    limit: Limit

    @property
    def key(self) -> WatchKey:
        return self.portfolio, self.kind, self.limit.name


class Incident(Struct):
    """`steps` counts its events, and numbers their ids. `cause` is how someone classed it.

    `answered` is its last acknowledgement, even if that has lapsed.
    """

    id: str
    portfolio: str
    kind: str
    limit: Limit
    severity: str
    value: float
    threshold: float
    opened: float
    contributors: Contributors
    acknowledgement: Acknowledgement | None = None
    steps: int = 0
    covers: float | None = None
    verified: bool = False
    trigger: Trigger | None = None
    cause: str | None = None
    answered: Acknowledgement | None = None

    def described(self, lowest_threshold: float) -> IncidentData:
        limit, ack = self.limit, self.acknowledgement
        name = limit.name if self.kind == "limit" else None
        about = self.portfolio, self.id, self.kind, name, limit.measure, self.severity, limit.level
        sizes = self.value, self.threshold
        data = IncidentData(*about, *sizes, moment(self.opened), self.contributors, ack is not None)
        data.clears_at = limit.clear * lowest_threshold
        data.trigger, data.cause = self.trigger, self.cause
        if ack is not None:
            data.by, data.reason, data.verified = ack.by, ack.reason, self.verified
            data.max, data.until, data.covers = ack.max, moment(ack.until), self.covers
        return data


class RaiseRequest(Struct, frozen=True):
    """Someone's wish for a limit to be `max` up to the time `until`."""

    id: str
    portfolio: str
    limit: str
    max: float
    until: float
    by: str
    verified: bool
    reason: str

    @property
    def key(self) -> WatchKey:
        return self.portfolio, "limit", self.limit


Announce = Callable[[str, Incident, float], None]
"""Publishes a step of an incident, such as "opened", at a time."""


class Incidents(Struct):
    """`raised` has the temporary limits, each with its end, and `beneath` lower ones that outlast
    them. `requests` for more await approval.

    `totals` counts breaches by portfolio, kind and severity, and `acknowledged` their answers.
    """

    open: dict[WatchKey, Incident] = {}
    raised: dict[WatchKey, tuple[float, float]] = {}
    opened_today: dict[WatchKey, int] = {}
    totals: dict[tuple[str, str, str], int] = {}
    acknowledged: dict[tuple[str, str, str], int] = {}
    beneath: dict[WatchKey, list[tuple[float, float]]] = {}
    requests: dict[str, RaiseRequest] = {}

    def find(self, name: str) -> WatchKey | None:
        return next((key for key, known in self.open.items() if known.id == name), None)

    def described(self, incident: Incident) -> IncidentData:
        watch = Watch(incident.portfolio, incident.kind, incident.limit)
        return incident.described(min(self.thresholds(watch)))

    def thresholds(self, watch: Watch) -> tuple[float, float]:
        """The warning and the limit as they stand now; infinite where there is none."""
        warn, top = (math.inf if x is None else x for x in (watch.limit.warn, watch.limit.max))
        if watch.key not in self.raised:
            return warn, top
        # An edit may since have put the limit itself higher.
        raised = self.raised[watch.key][0]
        return (max(raised, warn), top) if top == math.inf else (warn, max(raised, top))

    def quiet_band(self, watch: Watch) -> tuple[float, float]:
        """The values between which `judge` would change nothing."""
        warn, top = self.thresholds(watch)
        incident = self.open.get(watch.key)
        if incident is None:
            return -math.inf, min(warn, top)
        if incident.severity == "limit":
            return watch.limit.clear * top, self._outgrown_at(watch.key)
        return watch.limit.clear * min(warn, top), min(top, self._outgrown_at(watch.key))

    def judge(
        self,
        watch: Watch,
        value: float,
        when: tuple[date, float],
        sources: Callable[[], tuple[Contributors, Trigger | None]],
        announce: Announce,
    ) -> None:
        """Act on a value that has left its quiet band, `when` it did: the day and the time."""
        warn, top = self.thresholds(watch)
        incident, (day, time) = self.open.get(watch.key), when
        severity, threshold = ("limit", top) if value > top else ("warning", min(warn, top))
        if incident is None:
            count = self.opened_today[watch.key] = self.opened_today.get(watch.key, 0) + 1
            name = f"{watch.portfolio}/{watch.limit.name}/{day}/{count}"
            incident = Incident(name, *watch, severity, value, threshold, time, [])
            incident.contributors, incident.trigger = sources()
            self.open[watch.key] = incident
            self._announce("opened", incident, time, announce)
        elif value < watch.limit.clear * min(warn, top):
            self.clear(watch.key, value, time, announce)
        elif severity == "limit" or value > self._outgrown_at(watch.key):
            incident.severity, incident.value, incident.threshold = severity, value, threshold
            (incident.contributors, incident.trigger), incident.acknowledgement = sources(), None
            self._announce("escalated", incident, time, announce)
        else:
            # Still open, but no longer past the limit: passing it again escalates again.
            incident.severity, incident.value, incident.threshold = severity, value, threshold

    def clear(self, key: WatchKey, value: float, time: float, announce: Announce) -> None:
        incident = self.open.pop(key)
        incident.value = value
        self._announce("cleared", incident, time, announce)

    def acknowledge(
        self, key: WatchKey, ack: Acknowledgement, value: float, verified: bool, announce: Announce
    ) -> None:
        incident = self.open[key]
        if incident.acknowledgement is None:
            counted = incident.portfolio, incident.kind, incident.severity
            self.acknowledged[counted] = self.acknowledged.get(counted, 0) + 1
        if not math.isnan(value):
            incident.value = value
        incident.acknowledgement, incident.answered, incident.verified = ack, ack, verified
        incident.covers = max(incident.value, incident.threshold)
        self._announce("acknowledged", incident, ack.time, announce)

    def lift(self, key: WatchKey, limit: float, until: float) -> None:
        """Raise a limit for a while. The highest of those that have not ended holds."""
        known = [self.raised[key], *self.beneath.pop(key, ())] if key in self.raised else []
        self._stack(key, [*known, (limit, until)], 0.0)

    def expire(self, time: float) -> bool:
        """End the temporary limits whose time is up, and their acknowledgements with them."""
        self.requests = {name: each for name, each in self.requests.items() if each.until > time}
        ended = [key for key, (_, until) in self.raised.items() if until <= time]
        for key in ended:
            del self.raised[key]
            self._stack(key, self.beneath.pop(key, []), time)
            if key in self.open:
                self.open[key].acknowledgement = None
        return bool(ended)

    def _stack(self, key: WatchKey, raises: list[tuple[float, float]], time: float) -> None:
        kept: list[tuple[float, float]] = []
        for limit, until in sorted(raises, reverse=True):
            if until > (kept[-1][1] if kept else time):
                kept.append((limit, until))
        if kept:
            self.raised[key] = kept[0]
        if kept[1:]:
            self.beneath[key] = kept[1:]

    def _outgrown_at(self, key: WatchKey) -> float:
        """The value past which an acknowledgement lapses. A raised limit covers all below it."""
        incident = self.open[key]
        if incident.acknowledgement is None or incident.covers is None:
            return math.inf
        return max(GROWTH * incident.covers, self.raised.get(key, (0.0, 0.0))[0])

    def _announce(self, step: str, incident: Incident, time: float, announce: Announce) -> None:
        if step in ("opened", "escalated"):
            counted = incident.portfolio, incident.kind, incident.severity
            self.totals[counted] = self.totals.get(counted, 0) + 1
        incident.steps += 1
        announce(step, incident, time)
