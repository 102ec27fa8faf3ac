"""Raising a limit for a while: the same rules, whichever way the wish arrives."""

from monitor.desk.config import BookConfig
from monitor.engine.measure.incidents import Incidents, RaiseRequest
from streams.errors import Refusal
from streams.fields import quoted, rfc3339
from tailwatch_text.spelling import nearest

MAX_REQUESTS = 200


def check_raise(wish: RaiseRequest, config: BookConfig, incidents: Incidents, time: float) -> None:
    """Raise Refusal unless it would raise a limit, and by no more than the desk allows."""
    if wish.portfolio not in config.portfolios:
        hint = nearest(wish.portfolio, config.portfolios)
        raise Refusal("unknown", f"there is no portfolio {quoted(wish.portfolio)}{hint}")
    limits = {limit.name: limit for limit in config.portfolios[wish.portfolio].limits}
    if wish.limit not in limits:
        hint = nearest(wish.limit, limits)
        raise Refusal("unknown", f"{wish.portfolio} has no limit {quoted(wish.limit)}{hint}")
    usual = limits[wish.limit].max or limits[wish.limit].warn or 0.0
    if wish.max <= usual:
        raise Refusal("conflict", f'"max" must be above the limit itself, {usual:,.10g}')
    if wish.until <= time:
        raise Refusal("late", f"it would have ended already, at {rfc3339(wish.until)}")
    standing, until = incidents.raised.get(wish.key, (0.0, 0.0))
    if wish.max < standing and wish.until <= until:
        raise Refusal(
            "conflict",
            f"the limit is already raised to {standing:,.10g} until {rfc3339(until)}, and a raise "
            "never lowers it",
        )
    rules = config.raises
    if rules and rules.at_most and wish.max > rules.at_most * usual * (1 + 1e-12):
        raise Refusal(
            "conflict",
            f"a limit can be raised to {rules.at_most:.0%} of itself at most, which is "
            f"{rules.at_most * usual:,.10g}",
        )
    if rules and rules.longest and wish.until > time + rules.longest:
        latest = rfc3339(int(time + rules.longest))
        raise Refusal("conflict", f"a raise can last until {latest} at most")


def grant_or_queue(
    wish: RaiseRequest, config: BookConfig, incidents: Incidents, *, needs_approval: bool = False
) -> bool:
    """For one that has been checked. Returns whether it is in force at once."""
    if not (needs_approval or (config.raises and config.raises.approval)):
        incidents.lift(wish.key, wish.max, wish.until)
        return True
    if len(incidents.requests) >= MAX_REQUESTS:
        raise Refusal("conflict", f"{MAX_REQUESTS} raises await approval already")
    incidents.requests[wish.id] = wish
    return False
