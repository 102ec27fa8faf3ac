"""A book as plain values: what the API, the page and the metrics show."""

import math
from typing import Any

import numpy as np

from models.backtest.score import verdict
from models.contract import Risk
from models.errors import ModelError
from models.returns import Floats
from monitor.desk.config import Limit
from monitor.engine.book import Book
from monitor.engine.doubts import holding_doubts, price_doubts, unmodelled
from monitor.engine.incidents import KINDS, SEVERITIES, Watch
from monitor.engine.state import State
from monitor.engine.view import View
from streams.fields import rfc3339

WORST_DAYS = 5

Plain = dict[str, Any]


def book_status(book: Book) -> Plain:
    """A figure that isn't known is None."""
    state, today = book.state, book.state.today
    view = View.now(state)
    due = book.attribution.due(state.positions)
    portfolios = {
        name: _portfolio(book, view, name, name in due) for name in state.config.portfolios
    }
    reasons = [reason for p in portfolios.values() for reason in p["degraded_reasons"]]
    return {
        "book": state.config.name,
        "currency": state.config.currency,
        "config": state.terms.digest,
        "model": state.config.model,
        "levels": state.config.levels,
        "day": today.day.isoformat(),
        "time": rfc3339(today.now),
        "watermark": _moment(today.inbox.watermark()),
        "grace_seconds": state.config.grace,
        "last_close": rfc3339(today.start),
        "next_close": rfc3339(state.close),
        "last_tick": _moment(today.last_tick),
        "degraded": bool(reasons),
        "degraded_reasons": list(dict.fromkeys(reasons)),
        "stale": sorted(today.staleness.stale),
        "portfolios": portfolios,
        "models": [_model(state, spec) for spec in state.config.models],
        **_instruments(state, book.watcher.official),
    }


def described_risks(state: State, risks: list[Risk] | str, quantities: Floats) -> list[Plain]:
    """An entry for each of the book's levels, with each holding's contribution if it is there."""
    if isinstance(risks, str):
        return [{"level": x, "var": None, "es": None, "reason": risks} for x in state.config.levels]
    symbols = [state.valuer.symbols[column] for column in state.valuer.at_risk(quantities)]
    described = []
    for risk in risks:
        entry: Plain = {"level": risk.level, "var": risk.var, "es": risk.es, "reason": risk.reason}
        if risk.var_parts is not None:
            es_parts = [None] * len(symbols) if risk.es_parts is None else risk.es_parts.tolist()
            parts = zip(symbols, risk.var_parts.tolist(), es_parts, strict=True)
            entry["contributions"] = {symbol: {"var": var, "es": es} for symbol, var, es in parts}
        described.append(entry)
    return described


def described_limit(state: State, portfolio: str, limit: Limit, value: float) -> Plain:
    """`utilization` is against the maximum as it stands, or the warning if there is no other."""
    watch = Watch(portfolio, "limit", limit)
    warn, top = state.today.incidents.thresholds(watch)
    raised = state.today.incidents.raised.get(watch.key)
    return {
        "name": limit.name,
        "measure": limit.measure,
        "level": limit.level,
        "basis": limit.basis,
        "value": _known(value),
        "warn": _known(warn),
        "max": _known(top),
        "raised_until": _moment(raised[1] if raised else None),
        "utilization": _known((0.0 if value <= 0 else value) / (top if top < math.inf else warn)),
    }


def described_stress(view: View, quantities: Floats) -> Plain:
    exposures = view.exposures(quantities)
    worst = view.past_days.worst(exposures, WORST_DAYS) if len(exposures.delta) else []
    return {
        "scenarios": view.named_losses(exposures),
        "worst_days": [{"day": day.isoformat(), "loss": loss} for day, loss, _ in worst],
    }


def _portfolio(book: Book, view: View, name: str, detail: bool) -> Plain:
    state, today = book.state, book.state.today
    config, market, row = state.config, today.market, state.positions.row[name]
    current, holdings = state.positions.current[row], state.ledger.portfolios[name]
    hypothetical, actual = (
        float(x[row]) for x in state.positions.pnl(market.previous, market.price)
    )
    figures = [
        f for s in config.models for x in config.levels if (f := state.official.get((name, s, x)))
    ]
    risk: list[Plain] = [
        {
            "model": f.model,
            "basis": "official",
            "level": f.level,
            "var": f.var,
            "es": f.es,
            "reason": f.reason,
        }
        for f in figures
    ]
    for spec in config.models:
        risks = view.risks(spec, current, config.levels, detail=detail and spec == config.model)
        entries = described_risks(state, risks, current)
        if spec == config.model:
            book.attribution.fill(name, current.tobytes(), rfc3339(today.now), entries)
        risk += [{"model": spec, "basis": "live", **entry} for entry in entries]
    live = {e["level"]: e for e in risk if (e["model"], e["basis"]) == (config.model, "live")}
    limits = []
    for limit in config.portfolios[name].limits:
        if limit.basis == "official":
            value = book.watcher.value((name, "limit", limit.name))
        elif limit.measure == "loss":
            value = -actual
        elif limit.level in live:
            value = math.nan if (found := live[limit.level][limit.measure]) is None else found
        else:
            value = view.measure(limit, current)[0]
        limits.append(described_limit(state, name, limit, value))
    doubts = [
        doubt for figure in figures if figure.model == config.model for doubt in figure.doubts
    ]
    doubts += _live_doubts(state, name, holdings.held | holdings.current)
    doubts += [e["reason"] for e in live.values() if e["var"] is None]
    doubts += [
        f"the limit {limit['name']} can't be measured"
        for limit in limits
        if limit["value"] is None and limit["measure"] != "loss"
    ]
    return {
        "pnl": {"hypothetical": hypothetical, "actual": actual},
        "gross": view.gross(current),
        "positions": dict(sorted(holdings.current.items())),
        "unmodelled": _unmodelled(state, holdings.current),
        "degraded": bool(doubts),
        "degraded_reasons": list(dict.fromkeys(doubts)),
        "risk": risk,
        "limits": limits,
        "incidents": [i.described() for i in today.incidents.open.values() if i.portfolio == name],
        "breaches": [
            {
                "kind": kind,
                "severity": grade,
                "total": today.incidents.totals.get((name, kind, grade), 0),
                "acknowledged": today.incidents.acknowledged.get((name, kind, grade), 0),
            }
            for kind in KINDS
            for grade in SEVERITIES
        ],
        "backtests": [
            {"model": spec, "level": level, "verdict": verdict(score, level), **score}
            for spec in config.models
            for level in config.levels
            if (score := state.record.score((name, spec, level)))
        ],
        "record": state.record.days((name, config.model, config.levels[-1])),
        "stress": described_stress(view, current),
    }


def _live_doubts(state: State, portfolio: str, held: dict[str, float]) -> list[str]:
    today = state.today
    by_symbol = {
        symbol: f"is stale: its last price is from {_moment(last) or 'no known time'}"
        for symbol, last in today.staleness.stale.items()
    }
    for symbol, (_, price) in today.market.held.items():
        by_symbol[symbol] = f"has jumped to {price:.10g}, which awaits confirmation"
    doubts = [*price_doubts(state, held, by_symbol), *today.lost]
    doubts += holding_doubts(state, portfolio, state.ledger.portfolios[portfolio].current)
    if today.inbox.behind():
        doubts.append("the worker is behind the ticks, and catching up")
    if today.inbox.watermark() > state.close + state.config.grace + 60:
        doubts.append(f"the close of {today.day} is waiting for a partition that lags")
    return doubts


def _unmodelled(state: State, held: dict[str, float]) -> dict[str, Plain]:
    """Each is valued at its last tick or else its last trade, if it has had either."""
    valuer, prices, found = state.valuer, state.today.market.price, {}
    for symbol in unmodelled(state, held):
        column = valuer.index.get(symbol)
        price = math.nan if column is None else float(prices[column])
        if math.isnan(price):
            price = state.ledger.trade_price(symbol) or math.nan
        size = 1.0 if column is None else float(valuer.per_point(prices)[column])
        found[symbol] = {"quantity": held[symbol], "exposure": _known(held[symbol] * price * size)}
    return found


def _model(state: State, spec: str) -> Plain:
    standing = state.lineup.models[spec]
    fitted = standing.state.fitted if standing.state else None
    estimates = fitted.estimates() if fitted else None
    fitted_at = standing.fitted_on and state.calendar.close_of(standing.fitted_on)
    return {
        "model": spec,
        "fit": standing.fit,
        "last_refit": _moment(fitted_at or None),
        "failure": standing.failure
        or (
            "its fit gives no forecast for some portfolio" if spec in state.today.unsound else None
        ),
        "warnings": fitted.warnings if fitted else (),
        "params": estimates.params if estimates else {},
        "series": estimates.series if estimates else {},
    }


def _instruments(state: State, official: View) -> Plain:
    """Volatility and correlation are the official forecast's, where the model has a joint law."""
    market, valuer = state.today.market, state.valuer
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
    instruments = {
        symbol: {
            "price": _known(market.price[column]),
            "time": _moment(market.time[column]),
            "previous_close": _known(market.previous[column]),
            "volatility": _known(volatility[column]),
            "stale": symbol in state.today.staleness.stale,
        }
        for column, symbol in enumerate(valuer.symbols)
        if not valuer.cash[column]
    }
    return {"instruments": instruments, "mean_correlation": _known(correlation)}


def _known(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _moment(time: float | None) -> str | None:
    return rfc3339(time) if time else None
