"""Applying one message from the positions topic, or setting it aside."""

from itertools import chain

import msgspec
from msgspec.structs import astuple, replace

from monitor.desk.members import is_dropped, within
from monitor.engine.day import newcomers, restatement
from monitor.engine.events import (
    ActionData,
    ActionRecord,
    DismissalData,
    LateTradeData,
    LossData,
    Outbox,
    moment,
    name_for,
)
from monitor.engine.holdings.fills import as_paid
from monitor.engine.holdings.ledger import Ledger
from monitor.engine.holdings.portfolios import Portfolios
from monitor.engine.holdings.rejections import stand_in
from monitor.engine.inbox import Arrival, Inbox
from monitor.engine.measure.trust import LATE_POSITIONS
from monitor.engine.state import BookState
from monitor.instruments.upkeep import options_on
from streams.errors import Refusal
from streams.fields import quoted, rfc3339
from streams.frames import Rejection
from streams.instructions import (
    Acknowledgement,
    Adjustment,
    Correction,
    Dismissal,
    Instruction,
    Position,
    Rejected,
    Snapshot,
    Trade,
)
from streams.rejected import name_of
from tailwatch_text.spelling import nearest


def take(state: BookState, arrival: Arrival, describe: newcomers.Describe) -> bool:
    """Returns whether the official forecasts must be looked at again. Raises Refusal."""
    portfolios, message, changed = state.portfolios, arrival.instruction, False
    if isinstance(message, Trade):
        message = as_paid(state.market.valuer, message)
    if isinstance(message, Acknowledgement):
        state.alarms.acknowledgements.append(arrival)
    elif isinstance(message, Rejected):
        lack(portfolios, message)
    elif isinstance(message, Dismissal):
        if message.book == state.market.config.name:
            portfolio = dismiss(portfolios, message, state.out)
            _audit(state.out, message, "dismiss", message.rejection, portfolio)
        else:
            _vouch(portfolios, message.rejection)
    else:
        if isinstance(message, Correction):
            news, changed = True, restatement.correct(state, message)
            if message.book == state.market.config.name:
                close = f"{message.symbol} closed at {message.price:.10g} on {message.day}"
                _audit(state.out, message, "correct", close, None)
        elif isinstance(message, Adjustment):
            news, changed = True, _is_new_action(portfolios, message) and _adjust(state, message)
        elif news := _is_news(portfolios, message):
            changed = _book(state, message, describe)
        if portfolios.notes.rejections.open:
            portfolios.notes.rejections.make_good(message, portfolios.ledger.portfolios, news=news)
    return changed


def _audit(
    out: Outbox, message: Dismissal | Correction, action: str, subject: str, portfolio: str | None
) -> None:
    record = ActionRecord(
        id=name_for(message),
        action=action,
        time=moment(message.time),
        by=message.by,
        verified=False,
        reason=message.reason,
        portfolio=portfolio,
        subject=subject,
    )
    out.audit(record)


def refused(message: Instruction, refusal: Refusal) -> tuple[bytes, Rejected | None]:
    """A message as it is shown once rejected, and what the book then lacks."""
    fields = msgspec.structs.asdict(message)
    text = msgspec.json.encode(fields | {"time": rfc3339(fields["time"])})
    return text, stand_in(message, name_of(text), refusal)


def reject(portfolios: Portfolios, arrival: Arrival, refusal: Refusal, out: Outbox) -> None:
    text, rejected = refused(arrival.instruction, refusal)
    name = rejected.name if rejected and lack(portfolios, rejected) else None
    origin = arrival.source, arrival.offset
    out.output.rejections.append(
        Rejection(refusal.cause, str(refusal), *origin, text.decode(), name)
    )


def note_loss(portfolios: Portfolios, inbox: Inbox, source: str, reason: str, out: Outbox) -> None:
    """Input is gone. Prices are in doubt until they tick again, and positions until a snapshot."""
    today = portfolios.market.today
    today.lost.append(reason)
    if source.startswith(("ticks", "frames")):
        waiting = (time for news in inbox.later.values() for time, _ in news.prices.values())
        today.lost_ticks = max([today.start, today.last_tick or 0.0, *waiting]), reason
    if not source.startswith("ticks"):
        portfolios.notes.unverified = dict.fromkeys(portfolios.ledger.portfolios, reason)
    about = source, reason, today.now
    out.emit("data.lost", today.now, about, LossData(source, reason))


def _is_news(portfolios: Portfolios, message: Position | Snapshot | Trade) -> bool:
    config, name = portfolios.market.config, message.portfolio
    if config.books and message.book == config.name:
        raise Refusal("conflict", f"{config.name} is a total: send this to one of its members")
    if is_dropped(config, name):
        raise Refusal("unknown", f"the portfolio {quoted(name)} is retired")
    if name not in portfolios.ledger.portfolios:
        hint = nearest(name, config.portfolios)
        raise Refusal("unknown", f"the desk file has no portfolio {quoted(name)}{hint}")
    return portfolios.ledger.is_news(message)


def _book(
    state: BookState, message: Position | Snapshot | Trade, describe: newcomers.Describe
) -> bool:
    """Returns whether it has changed what is known of the positions at the last close."""
    portfolios, today, name = state.portfolios, state.market.today, message.portfolio
    ledger = portfolios.ledger
    if ledger.includes(message):
        ledger.add(message)
        return False
    stated = message.positions if isinstance(message, Snapshot) else {message.symbol: 1.0}
    if any(
        quantity and symbol not in state.market.valuer.index for symbol, quantity in stated.items()
    ):
        portfolios.settle()
        newcomers.adopt(portfolios, (symbol for symbol in stated if stated[symbol]), describe)
    late = message.time <= today.start
    whole = ledger.whole_of(name)
    before = _at_close(ledger, whole) if late else None
    ledger.add(message)
    if isinstance(message, Snapshot):
        portfolios.notes.unverified.pop(name, None)
        portfolios.notes.replacing.pop(name, None)
    elif isinstance(message, Trade):
        _fill(portfolios, message, state.out)
    if before is None or before == (after := _at_close(ledger, whole)):
        return False
    day = state.market.calendar.day_of(message.time)
    restatement.doubt_closed_days(
        state.published, whole, day, LATE_POSITIONS, today.start, state.out
    )
    return before[0] != after[0] or bool(before[1]) != bool(after[1])


def _at_close(ledger: Ledger, portfolio: str) -> tuple[dict[str, float], dict[str, float]]:
    ledger.order()
    holdings = ledger.portfolios[portfolio]
    return dict(holdings.held), dict(holdings.late)


def _fill(portfolios: Portfolios, trade: Trade, out: Outbox) -> None:
    today, valuer = portfolios.market.today, portfolios.market.valuer
    column = valuer.index.get(trade.symbol, -1)
    if column >= valuer.modelled and trade.quantity and not (valuer.cash | valuer.priced)[column]:
        today.prices.fill(trade, column)
    portfolios.check_fill(trade)
    if trade.time <= today.start and trade.book == portfolios.market.config.name:
        data = LateTradeData(
            trade.portfolio, trade.symbol, today.day, trade.trade_id, moment(trade.time)
        )
        out.emit("trade.late", today.start, (trade.trade_id, trade.version, today.day), data)


def _is_new_action(portfolios: Portfolios, action: Adjustment) -> bool:
    """The same symbol, terms and trading day are one action, unless their ids differ."""
    day_of, closed = (
        portfolios.market.calendar.day_of,
        (known for _, known in portfolios.market.past.adjustments),
    )
    for known in chain(portfolios.ledger.adjustments(), closed):
        if known.symbol != action.symbol:
            continue
        same_terms = (known.ratio, known.offset) == (action.ratio, action.offset)
        if known.action_id is None or action.action_id is None:
            if same_terms and day_of(known.time) == day_of(action.time):
                return False
        elif known.action_id == action.action_id:
            if not same_terms:
                name = quoted(action.action_id)
                raise Refusal("conflict", f"the action {name} came before with other terms")
            return False
    return True


def _adjust(state: BookState, action: Adjustment) -> bool:
    restatement.check_adjustment(state.portfolios, action)
    # Each option on a share that splits becomes as many options, at a strike that is divided.
    options = options_on(state.market.settings.universe, action.symbol) * (action.ratio != 1)
    splits = (replace(action, symbol=symbol, action_id=None) for symbol in options)
    actions = [action, *(each for each in splits if _is_new_action(state.portfolios, each))]
    for each in actions:
        state.portfolios.ledger.add(each)
    kind = "dividend" if action.dividend else "roll" if action.offset else "split"
    data = ActionData(
        *(action.symbol, state.market.calendar.day_of(action.time), kind, action.action_id),
        action.ratio if kind == "split" else None,
        action.offset if kind == "roll" else None,
        -action.offset if kind == "dividend" else None,
    )
    state.out.emit("action.applied", action.time, (*astuple(data), action.time), data)
    return restatement.adjust(state, actions)


def lack(portfolios: Portfolios, rejected: Rejected) -> bool:
    """Note that a message is missing, unless it was about nothing that the book has."""
    notes, holdings = portfolios.notes, portfolios.ledger.portfolios
    config, spared = portfolios.market.config, []
    if rejected.book in config.books:
        spared = [name for name in holdings if not name.startswith(within(rejected.book, ""))]
    if rejected.kind == "holding":
        # An order system's topic is read from its start, with whatever was wrong on it then.
        as_of = portfolios.ledger.opening.as_of
        meant = [rejected.portfolio] if rejected.portfolio in holdings else holdings.keys() - spared
        included = all(0 < rejected.time <= as_of.get(p, 0.0) for p in meant)
        named = rejected.portfolio if rejected.book != config.name or not config.books else None
        ours = not (included or (named and is_dropped(config, named)))
    else:
        held = any(rejected.symbol in each.current for each in holdings.values())
        ours = held or rejected.symbol is None or rejected.symbol in portfolios.market.valuer.index
    if ours and (oldest := notes.rejections.add(rejected, spared)):
        reason = "more messages were rejected than can be kept"
        notes.unverified |= dict.fromkeys(oldest.portfolios(holdings), reason)
    return ours


def _vouch(portfolios: Portfolios, name: str) -> Rejected | Trade | None:
    """End the doubt about a rejection or a fill, and give that."""
    notes = portfolios.notes
    if rejected := notes.rejections.dismiss(name):
        return rejected
    if trade := portfolios.ledger.journal.trade(name):
        # Whether its fill is in doubt just now depends on the ticks that have come.
        notes.vouched[name] = trade.version
        notes.off_market.pop(name, None)
    return trade


def dismiss(portfolios: Portfolios, dismissal: Dismissal, out: Outbox) -> str | None:
    """Returns the portfolio that it was about, if it named one. Raises Refusal."""
    if (found := _vouch(portfolios, dismissal.rejection)) is None:
        raise Refusal("unknown", f"no rejection {quoted(dismissal.rejection)} is open")
    name = found.name if isinstance(found, Rejected) else dismissal.rejection
    data = DismissalData(found.trade_id, found.portfolio, name, dismissal.by, dismissal.reason)
    out.emit(
        "rejection.dismissed", dismissal.time, (name, dismissal.time, data.by, data.reason), data
    )
    return found.portfolio
