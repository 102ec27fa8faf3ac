"""A book's answer to what people do. All of it goes into the audit trail, refusals too."""

from msgspec.structs import replace

from monitor.engine.actions import Acknowledge, Action, Approve, Comment, Dismiss, Raise
from monitor.engine.day.messages import dismiss
from monitor.engine.events import ActionRecord, moment, name_for
from monitor.engine.letters import Dismissed, seal
from monitor.engine.measure.incidents import RaiseRequest
from monitor.engine.measure.limits import Limits
from monitor.engine.oversight.raises import check_raise, grant_or_queue
from monitor.engine.state import BookState
from streams.errors import Refusal
from streams.fields import quoted
from streams.instructions import Acknowledgement, Dismissal

_EVENTS = {
    "comment": "breach.commented",
    "request": "limit.requested",
    "raise": "limit.raised",
    "approve": "limit.raised",
    "decline": "limit.declined",
}


def act(state: BookState, limits: Limits, action: Action) -> float:
    """Carry out a verified person's action, or record why not. Returns its time."""
    time = state.market.today.now if action.time is None else action.time
    record = ActionRecord(
        id=action.id,
        action=type(action).__name__.lower(),
        time=moment(time),
        at=moment(action.at),
        by=action.by,
        verified=True,
        reason=action.reason,
    )
    try:
        if isinstance(action, Acknowledge | Comment):
            _on_incident(state, limits, action, time, record)
        elif isinstance(action, Raise):
            _raise(state, action, time, record)
        elif isinstance(action, Approve):
            _approve(state, action, time, record)
        else:
            _dismiss(state, action, time, record)
    except Refusal as refusal:
        record.refused = str(refusal)
    _note_raise(state, limits, record)
    _publish(state, record, time)
    limits.rearm()
    return time


def acknowledge(state: BookState, limits: Limits, ack: Acknowledgement) -> bool:
    """One from the topic of positions. False if no such incident is open. Raises Refusal."""
    incidents, config = state.alarms.incidents, state.market.config
    if (key := incidents.find(ack.incident)) is None:
        return False
    incident, name = incidents.open[key], name_for(ack)
    if ack in (incident.acknowledgement, incident.answered) or name in incidents.requests:
        return True
    record = ActionRecord(
        id=name,
        action="acknowledge",
        time=moment(ack.time),
        by=ack.by,
        verified=False,
        reason=ack.reason,
        portfolio=incident.portfolio,
        incident=incident.id,
    )
    records = [record]
    if ack.max is not None and ack.until is not None:
        wish = RaiseRequest(name, key[0], key[2], ack.max, ack.until, ack.by, False, ack.reason)
        records.append(raising := replace(record, id=f"{name}-raise", action="raise"))
        _describe(raising, wish)
        try:
            if incident.kind != "limit":
                raise Refusal("conflict", 'a loss past VaR has no limit to raise: leave out "max"')
            check_raise(wish, config, incidents, ack.time)
            if not grant_or_queue(wish, config, incidents):
                raising.action, ack = "request", replace(ack, max=None, until=None)
        except Refusal as refusal:
            state.out.audit(replace(raising, refused=str(refusal)))
            raise
    incidents.acknowledge(key, ack, limits.value(key), False, limits.announce)
    _note_raise(state, limits, records[-1])
    for each in records:
        _publish(state, each, ack.time)
    limits.rearm()
    return True


def _note_raise(state: BookState, limits: Limits, record: ActionRecord) -> None:
    """An incident that a raise has just put under its limit is a warning, until it clears."""
    if record.action in ("raise", "approve") and record.max and not record.refused:
        key = record.portfolio or "", "limit", record.limit or ""
        if key in state.alarms.incidents.open and limits.value(key) <= record.max:
            state.alarms.incidents.open[key].severity = "warning"


def _publish(state: BookState, record: ActionRecord, time: float) -> None:
    state.out.audit(record)
    if record.refused is None and record.action in _EVENTS:
        state.out.emit(_EVENTS[record.action], time, (record.id,), record)


def _on_incident(
    state: BookState,
    limits: Limits,
    action: Acknowledge | Comment,
    time: float,
    record: ActionRecord,
) -> None:
    incidents, record.incident, record.cause = state.alarms.incidents, action.incident, action.cause
    key = incidents.find(action.incident)
    if key is not None and action.cause:
        incidents.open[key].cause = action.cause
    if isinstance(action, Comment):
        record.portfolio = action.portfolio
    elif key is None:
        raise Refusal("unknown", f"no incident {quoted(action.incident)} is open")
    else:
        record.portfolio = key[0]
        ack = Acknowledgement(
            state.market.config.name, time, action.incident, record.reason, record.by
        )
        incidents.acknowledge(key, ack, limits.value(key), True, limits.announce)


def _raise(state: BookState, action: Raise, time: float, record: ActionRecord) -> None:
    incidents, config = state.alarms.incidents, state.market.config
    until = time + action.lasts if action.until is None else action.until
    about = action.id, action.portfolio, action.limit
    wish = RaiseRequest(*about, action.max, until, action.by, True, action.reason)
    _describe(record, wish)
    if wish.key in incidents.open:
        record.incident = incidents.open[wish.key].id
    check_raise(wish, config, incidents, time)
    if not grant_or_queue(wish, config, incidents, needs_approval=action.role != "risk"):
        record.action = "request"


def _approve(state: BookState, action: Approve, time: float, record: ActionRecord) -> None:
    incidents, record.request = state.alarms.incidents, action.request
    record.action = "approve" if action.approved else "decline"
    if (wish := incidents.requests.get(action.request)) is None:
        raise Refusal("unknown", f"no raise {quoted(action.request)} awaits approval")
    _describe(record, wish)
    if wish.key in incidents.open:
        record.incident = incidents.open[wish.key].id
    if action.approved:
        if wish.by.casefold() == action.by.casefold():
            raise Refusal("conflict", f"{action.by} asked for this raise: another must approve it")
        check_raise(wish, state.market.config, incidents, time)
        incidents.lift(wish.key, wish.max, wish.until)
    del incidents.requests[wish.id]


def _dismiss(state: BookState, action: Dismiss, time: float, record: ActionRecord) -> None:
    record.subject = action.rejection
    dismissal = Dismissal(
        state.market.config.name, time, action.rejection, action.reason, action.by
    )
    record.portfolio = dismiss(state.portfolios, dismissal, state.out)
    state.out.output.letters += [(total, seal(Dismissed(dismissal))) for total in state.ties.told]


def _describe(record: ActionRecord, wish: RaiseRequest) -> None:
    record.portfolio, record.limit, record.request = wish.portfolio, wish.limit, wish.id
    record.max, record.until = wish.max, moment(wish.until)
