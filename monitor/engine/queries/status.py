"""A book's figures as they stand."""

import math
from collections.abc import Iterable, Mapping

import numpy as np
from msgspec import UNSET

from models.backtest.score import verdict
from models.contract import Estimates, Risk
from models.core.bars import in_prices
from models.core.errors import ModelError
from models.core.returns import Floats
from models.numerics.blas import one_thread
from monitor.desk.config import Limit
from monitor.engine.book import Book
from monitor.engine.events import moment
from monitor.engine.market.market import Market
from monitor.engine.measure.attribution import ByLevel, contributions
from monitor.engine.measure.early_warning import DayAhead
from monitor.engine.measure.incidents import KINDS, SEVERITIES, Incidents, Watch
from monitor.engine.measure.models import Models
from monitor.engine.measure.view import View
from monitor.engine.queries import answers
from monitor.engine.queries.answers import BookStatus, Doubted, LimitUse, RiskFigure, doubted
from monitor.engine.queries.breakdown import by_member, by_tag
from monitor.engine.queries.greeks import ladder, pnl_explained
from monitor.engine.state import BookState
from monitor.instruments.caveats import caveats

WORST_DAYS = 5


@one_thread()
def book_status(book: Book) -> BookStatus:
    state, market, trust = book.state, book.state.market, book.state.trust
    config, today, view = market.config, market.today, View.now(state.models)
    due = book.attribution.due(state.portfolios.positions)
    portfolios = {
        name: portfolio_status(book, view, name, name in due) for name in config.portfolios
    }
    instruments, correlation = _instruments(market, book.limits.official)
    status = BookStatus(
        book=config.name,
        currency=config.currency,
        config=market.settings.digest,
        model=config.model,
        levels=config.levels,
        day=today.day,
        time=moment(today.now),
        watermark=moment(state.inbox.watermark()),
        grace_seconds=config.grace,
        last_close=moment(today.start),
        next_close=moment(market.close),
        last_tick=moment(today.last_tick),
        stale=sorted(today.staleness.stale),
        holidays_known_until=market.calendar.holidays_known_until,
        rejections=open_rejections(state),
        unlisted={n: dict(state.portfolios.ledger.portfolios[n].current) for n in trust.unlisted()},
        portfolios=portfolios,
        models=[_model(state.models, spec) for spec in config.models],
        instruments=instruments,
        mean_correlation=known(correlation),
    )
    reasons = (reason for each in portfolios.values() for reason in each.degraded_reasons)
    return doubted(status, *reasons, *trust.of_book())


def risk_figures(market: Market, risks: list[Risk] | str, quantities: Floats) -> list[RiskFigure]:
    """One for each of the book's levels, with each holding's contribution if it is there."""
    if isinstance(risks, str):
        return [RiskFigure(level=x, var=None, es=None, reason=risks) for x in market.config.levels]
    symbols = [
        market.valuer.symbols[column] for column in market.valuer.at_risk(quantities).tolist()
    ]
    figures = [RiskFigure(level=r.level, var=r.var, es=r.es, reason=r.reason) for r in risks]
    for figure, risk in zip(figures, risks, strict=True):
        if risk.var_parts is not None:
            figure.contributions = contributions(symbols, risk.var_parts, risk.es_parts)
    return figures


def open_rejections(state: BookState) -> list[answers.OpenRejection]:
    rejected = (lack.rejected for lack in state.portfolios.notes.rejections.open.values())
    return [
        answers.OpenRejection(r.name, r.cause, r.reason, r.portfolio, r.symbol, r.trade_id)
        for r in rejected
    ]


def requests(incidents: Incidents, portfolio: str) -> list[answers.RequestedRaise]:
    return [
        answers.RequestedRaise(r.id, r.limit, r.max, moment(r.until), r.by, r.verified, r.reason)
        for r in incidents.requests.values()
        if r.portfolio == portfolio
    ]


def limit_use(
    state: BookState, portfolio: str, limit: Limit, value: float, parts: Floats | None = None
) -> LimitUse:
    watch, incidents, group = Watch(portfolio, "limit", limit), state.alarms.incidents, limit.of
    (warn, top), raised = incidents.thresholds(watch), incidents.raised.get(watch.key)
    if limit.by is not None and parts is not None and parts.any():
        groups = state.market.settings.groups[limit.by]
        group = groups.names[groups.of[np.flatnonzero(parts)[0]]]
    return LimitUse(
        *(limit.name, limit.measure, limit.level, limit.basis),
        *(known(value), known(warn), known(top), moment(raised[1] if raised else None)),
        known((0.0 if value <= 0 else value) / (top if top < math.inf else warn)),
        *(limit.horizon, limit.by, group),
    )


def portfolio_limits(
    book: Book,
    view: View,
    name: str,
    actual: float,
    live: Mapping[float, Risk | RiskFigure],
    *,
    judged: bool = False,
) -> list[LimitUse]:
    """`actual` is the day's P&L, and `live` has its risk where that is known already, by level.

    With `judged`, any other limit on VaR or ES has the value that it was last judged at.
    """
    state, uses = book.state, []
    for limit in state.market.config.portfolios[name].limits:
        value, parts = book.limits.value((name, "limit", limit.name)), None
        if limit.basis == "official":
            pass
        elif limit.measure == "loss":
            value = -actual
        elif limit.measure == "drawdown":
            value = max(state.published.drawdown(name) - actual, 0.0)
        elif (
            limit.level is not None
            and limit.level in live
            and limit.horizon == 1
            and limit.by is None
        ):
            found = getattr(live[limit.level], limit.measure)
            value = math.nan if found is None else found
        elif not (judged and limit.level and limit.by is None) or math.isnan(value):
            value, parts = view.measure(limit, state.portfolios.current(name))
        uses.append(limit_use(state, name, limit, value, parts))
        if state.market.config.keeps_bars and (limit.measure, limit.basis) == ("loss", "live"):
            thresholds = state.alarms.incidents.thresholds(Watch(name, "limit", limit))
            official, held = View.official(state.models), state.portfolios.current(name)
            uses[-1].chance = known(
                DayAhead.of(state.market, official, held).breach_chance(
                    state.market, value, thresholds
                )
            )
    return uses


def with_doubts(
    figures: Doubted, state: BookState, name: str, limits: list[LimitUse], failures: Iterable[str]
) -> Doubted:
    """A portfolio's figures, with all that the book doubts about them."""
    unmeasured = (each.name for each in limits if each.value is None and each.measure != "loss")
    return doubted(
        figures,
        *state.trust.of_portfolio(name),
        *failures,
        *(f"the limit {limit} can't be measured" for limit in unmeasured),
    )


def stress(market: Market, view: View, quantities: Floats) -> answers.Stress:
    exposures, at_risk = view.instant(quantities), len(market.valuer.at_risk(quantities))
    worst = view.past_days.worst(exposures, WORST_DAYS) if at_risk else []
    days = [answers.WorstDay(day, loss) for day, loss, _ in worst]
    return answers.Stress(view.named_losses(exposures), days)


def portfolio_status(book: Book, view: View, name: str, detail: bool) -> answers.PortfolioStatus:
    state, market, incidents = book.state, book.state.market, book.state.alarms.incidents
    config, record, row = (
        market.config,
        state.published.record,
        state.portfolios.positions.row[name],
    )
    current, held = state.portfolios.current(name), state.portfolios.ledger.portfolios[name].current
    hypothetical, actual = (float(pnl[row]) for pnl in state.portfolios.pnl())
    keys = [(name, spec, level) for spec in config.models for level in config.levels]
    risk = [
        RiskFigure(
            model=f.model, basis="official", level=f.level, var=f.var, es=f.es, reason=f.reason
        )
        for f in map(state.published.forecasts.get, keys)
        if f
    ]
    by_factor: ByLevel = {}
    for spec in config.models:
        if detail and spec == config.model and market.valuer.rests_on_others(current):
            risks, by_factor = view.risks_by_factor(spec, current, config.levels)
        else:
            risks = view.risks(spec, current, config.levels, detail=detail and spec == config.model)
        for figure in risk_figures(market, risks, current):
            figure.model, figure.basis = spec, "live"
            risk.append(figure)
    live = {each.level: each for each in risk if (each.model, each.basis) == (config.model, "live")}
    found = {x: f.contributions for x, f in live.items() if isinstance(f.contributions, dict)}
    fresh = moment(market.today.now), found, by_factor
    time, latest, by_factor = book.attribution.latest(name, current.tobytes(), *fresh)
    for level, figure in live.items():
        if figure.var is not None and level in latest:
            figure.contributions, figure.contributions_time = latest[level], time
            figure.factor_contributions = by_factor.get(level, UNSET)
    limits = portfolio_limits(book, view, name, actual, live)
    worth = market.valuer.worth(market.prices.price, market.today.now)
    columns = {symbol: market.valuer.index.get(symbol) for symbol in state.trust.unmodelled(held)}
    status = answers.PortfolioStatus(
        pnl={"hypothetical": hypothetical, "actual": actual},
        gross=view.gross(current),
        positions=dict(sorted(held.items())),
        unmodelled={
            s: answers.Unmodelled(held[s], None if at is None else known(held[s] * worth[at]))
            for s, at in columns.items()
        },
        risk=risk,
        limits=limits,
        incidents=[
            incidents.described(each) for each in incidents.open.values() if each.portfolio == name
        ],
        breaches=[
            answers.Breaches(
                *key[1:], incidents.totals.get(key, 0), incidents.acknowledged.get(key, 0)
            )
            for key in ((name, kind, severity) for kind in KINDS for severity in SEVERITIES)
        ],
        backtests=[
            {"model": key[1], "level": key[2], "verdict": verdict(score, key[2]), **score}
            for key in keys
            if (score := record.score(key))
        ],
        record=record.days((name, config.model, config.levels[-1])),
        stress=stress(market, view, current),
        nav=config.portfolios[name].nav,
        drawdown=max(state.published.drawdown(name) - actual, 0.0),
        requests=requests(incidents, name),
        tags=by_tag(state, view, current, latest.get(config.levels[-1], {})),
    )
    status.notes = caveats(market.valuer, current)
    if market.valuer.has_models:
        status.sensitivities, status.ladder = (
            view.sensitivities.summary(current),
            ladder(view, current),
        )
        status.pnl_explained = pnl_explained(state.portfolios, name)
    if config.members:
        status.members, status.diversification = by_member(state, view, current)
    failures = (str(figure.reason) for figure in live.values() if figure.var is None)
    return with_doubts(status, state, name, limits, failures)


def _model(models: Models, spec: str) -> answers.ModelStatus:
    standing = models.lineup.models[spec]
    fitted = standing.state.fitted if standing.state else None
    estimates = fitted.estimates() if fitted else Estimates()
    fitted_at = models.market.calendar.close_of(standing.fitted_on) if standing.fitted_on else None
    unsound = "its fit gives no forecast for some portfolio" if spec in models.unsound else None
    return answers.ModelStatus(
        *(spec, standing.fit, moment(fitted_at), standing.failure or unsound),
        *(fitted.warnings if fitted else (), estimates.params, estimates.series),
    )


def _instruments(
    market: Market, official: View
) -> tuple[dict[str, answers.InstrumentStatus], float]:
    """Volatility and mean correlation are the official forecast's, where it has a joint law."""
    prices, valuer, today = market.prices, market.valuer, market.today
    volatility, correlation = np.full(len(valuer.symbols), np.nan), math.nan
    try:
        covariance = official.covariance
    except ModelError:
        pass
    else:
        sigma = volatility[: valuer.modelled] = np.sqrt(np.diag(covariance))
        if (count := np.count_nonzero(sigma)) > 1:
            inverse = np.divide(1, sigma, out=np.zeros_like(sigma), where=sigma > 0)
            correlation = float(inverse @ covariance @ inverse - count) / (count * (count - 1))
    price, previous = (
        valuer.prices(prices.price, today.now),
        valuer.prices(prices.previous, today.since),
    )
    instruments = {
        symbol: answers.InstrumentStatus(
            *(known(price[at]), moment(prices.time[at]), known(previous[at])),
            *(known(volatility[at]), symbol in market.today.staleness.stale),
        )
        for at, symbol in enumerate(valuer.symbols[: market.settings.listed])
        if not valuer.cash[at]
    }
    for symbol, bar in bars_today(market).items():
        instruments[symbol].bar = bar
    return instruments, correlation


def bars_today(market: Market) -> dict[str, answers.Bar]:
    if (bars := market.bars_so_far()) is None:
        return {}
    quoted = in_prices(bars, market.prices.price[: len(bars)])
    return {
        s: answers.Bar(*map(known, bar))
        for s, bar in zip(market.valuer.symbols, quoted, strict=False)
    }


def known(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
