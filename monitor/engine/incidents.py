"""Incidents: a breach opens once, may escalate, and clears only when the value is well back."""

import math
from collections.abc import Callable
from datetime import date
from typing import Any, NamedTuple

from msgspec import Struct

from monitor.desk.config import Limit
from monitor.engine.events import Outbox
from streams.errors import Refusal
from streams.fields import rfc3339
from streams.instructions import Acknowledgement

KINDS = ("var_exceeded", "limit")
SEVERITIES = ("warning", "limit")

Contributors = list[dict[str, Any]]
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
    """`steps` counts its events, and numbers their ids."""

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

    def described(self) -> dict[str, Any]:
        described = {
            "portfolio": self.portfolio,
            "incident": self.id,
            "kind": self.kind,
            "limit": self.limit.name if self.kind == "limit" else None,
            "measure": self.limit.measure,
            "severity": self.severity,
            "level": self.limit.level,
            "value": self.value,
            "threshold": self.threshold,
            "opened": rfc3339(self.opened),
            "contributors": self.contributors,
            "acknowledged": self.acknowledgement is not None,
        }
        if (ack := self.acknowledgement) is not None:
            until = None if ack.until is None else rfc3339(ack.until)
            described |= {"by": ack.by, "reason": ack.reason, "max": ack.max, "until": until}
        return described


class Incidents(Struct):
    """`raised` has the temporary limits, each with its end.

    `totals` counts breaches by portfolio, kind and severity, and `acknowledged` their answers.
    """

    open: dict[WatchKey, Incident] = {}
    raised: dict[WatchKey, tuple[float, float]] = {}
    opened_today: dict[WatchKey, int] = {}
    totals: dict[tuple[str, str, str], int] = {}
    acknowledged: dict[tuple[str, str, str], int] = {}

    def thresholds(self, watch: Watch) -> tuple[float, float]:
        """The warning and the limit as they stand now; infinite where there is none."""
        warn, top = (math.inf if x is None else x for x in (watch.limit.warn, watch.limit.max))
        if watch.key not in self.raised:
            return warn, top
        raised = self.raised[watch.key][0]
        return (raised, top) if top == math.inf else (warn, raised)

    def quiet_band(self, watch: Watch) -> tuple[float, float]:
        """The values between which `judge` would change nothing."""
        warn, top = self.thresholds(watch)
        incident = self.open.get(watch.key)
        if incident is None:
            return -math.inf, min(warn, top)
        if incident.severity == "limit":
            return watch.limit.clear * top, math.inf
        return watch.limit.clear * min(warn, top), top

    def judge(
        self,
        watch: Watch,
        value: float,
        moment: tuple[date, float],
        contributors: Callable[[], Contributors],
        out: Outbox,
    ) -> None:
        """Act on a value that has left its quiet band, at a `moment`: the day and the time."""
        warn, top = self.thresholds(watch)
        incident, (day, time) = self.open.get(watch.key), moment
        severity, threshold = ("limit", top) if value > top else ("warning", min(warn, top))
        if incident is None:
            count = self.opened_today[watch.key] = self.opened_today.get(watch.key, 0) + 1
            name = f"{watch.portfolio}/{watch.limit.name}/{day}/{count}"
            incident = Incident(name, *watch, severity, value, threshold, time, contributors())
            self.open[watch.key] = incident
            self._announce("opened", incident, time, out)
        elif value < watch.limit.clear * min(warn, top):
            self.clear(watch.key, value, time, out)
        elif severity == "limit":
            incident.severity, incident.value, incident.threshold = severity, value, threshold
            incident.contributors, incident.acknowledgement = contributors(), None
            self._announce("escalated", incident, time, out)
        else:
            # Still open, but no longer past the limit: passing it again escalates again.
            incident.severity, incident.value, incident.threshold = severity, value, threshold

    def clear(self, key: WatchKey, value: float, time: float, out: Outbox) -> None:
        incident = self.open.pop(key)
        incident.value = value
        self._announce("cleared", incident, time, out)

    def acknowledge(
        self, ack: Acknowledgement, value_of: Callable[[WatchKey], float], out: Outbox
    ) -> bool:
        """Returns False if no such incident is open. Raises Refusal for a limit that can't be."""
        key = next((key for key, known in self.open.items() if known.id == ack.incident), None)
        if key is None:
            return False
        incident = self.open[key]
        if incident.acknowledgement == ack:
            return True
        if ack.max is not None and ack.until is not None:
            if incident.kind != "limit":
                raise Refusal("conflict", 'a loss past VaR has no limit to raise: leave out "max"')
            usual = incident.limit.max or incident.limit.warn or 0.0
            if ack.max <= usual:
                raise Refusal("conflict", f'"max" must be above the limit itself, {usual:,.10g}')
            self.raised[key] = ack.max, ack.until
        if incident.acknowledgement is None:
            counted = incident.portfolio, incident.kind, incident.severity
            self.acknowledged[counted] = self.acknowledged.get(counted, 0) + 1
        incident.acknowledgement = ack
        if not math.isnan(value := value_of(key)):
            incident.value = value
        self._announce("acknowledged", incident, ack.time, out)
        if ack.max is not None and incident.value <= ack.max:
            incident.severity = "warning"
        return True

    def expire(self, time: float) -> bool:
        """End the temporary limits whose time is up, and their acknowledgements with them."""
        ended = [key for key, (_, until) in self.raised.items() if until <= time]
        for key in ended:
            del self.raised[key]
            if key in self.open:
                self.open[key].acknowledgement = None
        return bool(ended)

    def _announce(self, step: str, incident: Incident, time: float, out: Outbox) -> None:
        if step in ("opened", "escalated"):
            counted = incident.portfolio, incident.kind, incident.severity
            self.totals[counted] = self.totals.get(counted, 0) + 1
        incident.steps += 1
        out.emit(f"breach.{step}", time, (incident.id, incident.steps), incident.described())
