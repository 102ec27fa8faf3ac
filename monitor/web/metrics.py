"""The books' metrics. Every label's values come from the desk file, so a feed can add no series."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from functools import lru_cache
from itertools import chain
from typing import Any

from msgspec import UNSET

from monitor.engine.measure.attribution import Contribution
from monitor.engine.queries.answers import BookStatus, PortfolioStatus

ZONES = {"green": 0, "amber": 1, "red": 2}
MAX_CONTRIBUTIONS = 10

HELP = {
    "var": "Value at risk, in the book's currency.",
    "es": "Expected shortfall, in the book's currency.",
    "pnl": "The day's profit or loss so far, in the book's currency.",
    "gross_exposure": "The sum of the holdings' absolute values.",
    "var_contribution": "An instrument's part of the live VaR at the top level; the largest ten.",
    "var_factor_contribution": "A risk factor's part of that VaR, for a portfolio of derivatives.",
    "sensitivity": "Delta, gamma, vega, theta, DV01 or CS01, by underlying, curve or node.",
    "pnl_explained": "The part of the day's P&L that a sensitivity explains.",
    "caveats": "Risks that the figures leave out by the desk's choice; the API names them.",
    "stress_loss": "The loss in a named scenario.",
    "unmodelled_positions": "Positions that VaR and ES leave out for want of history.",
    "limit_breach_chance": "The chance that a loss limit is breached by the close.",
    "limit_utilization_ratio": "A limit's value over its maximum, or else over its warning.",
    "breaches_total": "Incidents that opened at, or escalated to, this severity.",
    "breaches_open": "Open incidents.",
    "breaches_unacknowledged": "Open incidents that nobody has acknowledged.",
    "acknowledgements_total": "Breaches of this severity that were acknowledged.",
    "backtest_observations": "Days in the backtest, which covers the last 250.",
    "backtest_exceedances": "Days in the backtest on which the loss passed VaR.",
    "backtest_history_observations": "Days in the backtest that come from history.",
    "backtest_zone": "The Basel traffic light: 0 green, 1 amber, 2 red.",
    "backtest_p_value": "A backtest's p-value.",
    "backtest_loss": "A backtest's loss function; lower is better.",
    "model_info": "Always 1. The role is model or challenger.",
    "model_parameter": "A fitted parameter; a joint one has no symbol.",
    "refit_failing": "1 if the model's last refit failed, so that an older fit stands.",
    "volatility": "The official forecast of a day's volatility, in the unit of the returns.",
    "mean_correlation": "The official forecast of the mean correlation between instruments.",
    "stale": "1 if a held instrument has stopped ticking.",
    "degraded": "1 if any figure of the book is in doubt; its API says why.",
    "degraded_reasons": "Reasons for doubt; the cause is stale if they concern a stale instrument.",
    "portfolio_degraded": "1 if any figure of the portfolio is in doubt.",
    "rejections_open": "Rejected messages that have been neither made good nor dismissed.",
    "read_to_timestamp_seconds": "The wall-clock time up to which all of the book's input is read.",
    "out_of_date": "1 if that time is older than the book's max_lag.",
    "silent_seconds": "How long the book has had no price at all, if far past its pace; else 0.",
    "holidays_known_seconds": "From the open day to the end of the calendar's known holidays.",
    "desk_book_info": "Always 1, for each book in the desk file, whichever worker owns it.",
    "book_stopped": "1 if this worker owns the book but can't run it.",
    "last_tick_timestamp_seconds": "The time of the newest tick.",
    "last_close_timestamp_seconds": "The time of the last close.",
    "next_close_timestamp_seconds": "The time at which the open day closes.",
    "close_overdue_seconds": "How long the open day has outlasted its close and grace period.",
    "last_refit_timestamp_seconds": "The close that ends the window of the model's fit.",
}

Sample = tuple[str, str, float | None]
"""A metric, its labels as text, and its value if that is known."""

_UNUSUAL = {"inf": "+Inf", "-inf": "-Inf", "nan": "NaN"}


def exposition(
    names: Sequence[str],
    statuses: Mapping[str, BookStatus],
    stopped: Mapping[str, str],
    now: float | None,
) -> bytes:
    """In Prometheus's text format, which its client takes several times as long to write.

    `names` are all the desk's books. `now` is the wall clock, or None under event time.
    """
    # Not labelled `book`: that label is on a worker's series only if it owns the book.
    samples: list[Iterable[Sample]] = [[("desk_book_info", _label("name", n), 1) for n in names]]
    samples += [_book(s, _label("book", b), now) for b, s in statuses.items() if b not in stopped]
    samples.append([("book_stopped", _label("book", book), 1) for book in stopped])
    families = {
        name: [
            f"# HELP tailwatch_{name} {text}\n",
            f"# TYPE tailwatch_{name} {'counter' if name.endswith('_total') else 'gauge'}\n",
        ]
        for name, text in HELP.items()
    }
    for name, labels, value in chain.from_iterable(samples):
        if value is not None:
            text = repr(float(value))
            families[name].append(f"tailwatch_{name}{{{labels}}} {_UNUSUAL.get(text, text)}\n")
    return b"".join("".join(lines).encode() for lines in families.values() if len(lines) > 2)


@lru_cache(maxsize=2**14)
def _label(name: str, value: object) -> str:
    text = str(value).replace("\\", r"\\").replace("\n", r"\n").replace('"', r"\"")
    return f'{name}="{text}"'


def _book(status: BookStatus, book: str, now: float | None) -> Iterator[Sample]:
    yield "book_stopped", book, 0
    yield "degraded", book, status.degraded
    for cause, count in _causes(status).items():
        yield "degraded_reasons", f"{book},{_label('cause', cause)}", count
    yield "rejections_open", book, len(status.rejections)
    yield "out_of_date", book, status.out_of_date
    yield "silent_seconds", book, status.silent_seconds or 0.0
    if known := status.holidays_known_until:
        ahead = known - status.day
        yield "holidays_known_seconds", book, ahead.total_seconds()
    yield "mean_correlation", book, status.mean_correlation
    for moment in ("last_tick", "last_close", "next_close", "read_to"):
        yield f"{moment}_timestamp_seconds", book, _seconds(getattr(status, moment))
    reached = _seconds(status.watermark) if now is None else now
    due = (_seconds(status.next_close) or 0.0) + status.grace_seconds
    yield "close_overdue_seconds", book, max((reached or 0.0) - due, 0.0)
    for symbol, instrument in status.instruments.items():
        labels = f"{book},{_label('symbol', symbol)}"
        yield "stale", labels, instrument.stale
        yield "volatility", labels, instrument.volatility
    for fit in status.models:
        model, leads = f"{book},{_label('model', fit.model)}", fit.model == status.model
        yield "model_info", f"{model},{_label('role', 'model' if leads else 'challenger')}", 1
        yield "last_refit_timestamp_seconds", model, _seconds(fit.last_refit)
        yield "refit_failing", model, fit.failure is not None
        for symbol, params in [("", fit.params), *(fit.series.items() if leads else ())]:
            labels = f"{model},{_label('symbol', symbol)}"
            for name, value in params.items():
                yield "model_parameter", f"{labels},{_label('parameter', name)}", value
    for name, portfolio in status.portfolios.items():
        yield from _portfolio(portfolio, f"{book},{_label('portfolio', name)}", status.levels[-1])


def _causes(status: BookStatus) -> dict[str, int]:
    """Tell the doubts that a stale feed explains from the rest, which it must not silence."""
    unmodelled = {symbol for p in status.portfolios.values() for symbol in p.unmodelled}
    about_stale = tuple(f"{symbol} " for symbol in status.stale if symbol not in unmodelled)
    counts, cause = {"stale": 0, "other": 0}, "other"
    for reason in status.degraded_reasons:
        if not reason.endswith("more instruments likewise"):
            cause = "stale" if reason.startswith(about_stale) else "other"
        counts[cause] += 1
    return counts


def _portfolio(portfolio: PortfolioStatus, own: str, top_level: float) -> Iterator[Sample]:
    for basis, pnl in portfolio.pnl.items():
        yield "pnl", f"{own},{_label('basis', basis)}", pnl
    yield "portfolio_degraded", own, portfolio.degraded
    yield "gross_exposure", own, portfolio.gross
    yield "unmodelled_positions", own, len(portfolio.unmodelled)
    for risk in portfolio.risk:
        labels = f"{own},{_label('model', risk.model)},{_label('level', risk.level)}"
        labels += f",{_label('basis', risk.basis)}"
        yield "var", labels, risk.var
        yield "es", labels, risk.es
        if risk.level == top_level:
            yield from _largest("var_contribution", own, risk.contributions or {})
            yield from _largest("var_factor_contribution", own, risk.factor_contributions or {})
    yield "caveats", own, len(portfolio.notes)
    for measure, sensitivity in (portfolio.sensitivities or {}).items():
        labels = f"{own},{_label('measure', measure)}"
        for symbol, amount in sensitivity.by.items():
            yield "sensitivity", f"{labels},{_label('symbol', symbol)}", amount
    for part, amount in (portfolio.pnl_explained or {}).items():
        yield "pnl_explained", f"{own},{_label('part', part)}", amount
    for scenario, loss in portfolio.stress.scenarios.items():
        yield "stress_loss", f"{own},{_label('scenario', scenario)}", loss
    for limit in portfolio.limits:
        labels = f"{own},{_label('limit', limit.name)}"
        yield "limit_utilization_ratio", labels, limit.utilization
        if limit.chance is not UNSET:
            yield "limit_breach_chance", labels, limit.chance
    for counts in portfolio.breaches:
        labels = f"{own},{_label('kind', counts.kind)},{_label('severity', counts.severity)}"
        incidents = [
            i for i in portfolio.incidents if (i.kind, i.severity) == (counts.kind, counts.severity)
        ]
        yield "breaches_total", labels, counts.total
        yield "acknowledgements_total", labels, counts.acknowledged
        yield "breaches_open", labels, len(incidents)
        yield "breaches_unacknowledged", labels, sum(not i.acknowledged for i in incidents)
    for backtest in portfolio.backtests:
        yield from _backtest(backtest, own)


def _largest(metric: str, own: str, parts: Mapping[str, Contribution]) -> Iterator[Sample]:
    for symbol in sorted(parts, key=lambda each: -abs(parts[each].var))[:MAX_CONTRIBUTIONS]:
        yield metric, f"{own},{_label('symbol', symbol)}", parts[symbol].var


def _backtest(backtest: Mapping[str, Any], own: str) -> Iterator[Sample]:
    labels = f"{own},{_label('model', backtest['model'])},{_label('level', backtest['level'])}"
    yield "backtest_observations", labels, backtest["observations"]
    yield "backtest_exceedances", labels, backtest["exceedances"]
    yield "backtest_history_observations", labels, backtest["from_history"]
    if not backtest["observations"]:
        return
    yield "backtest_zone", labels, ZONES.get(backtest["zone"])
    for test, outcome in backtest["tests"].items():
        yield "backtest_p_value", f"{labels},{_label('test', test)}", outcome["p_value"]
    for loss, value in backtest["losses"].items():
        yield "backtest_loss", f"{labels},{_label('loss', loss)}", value


def _seconds(moment: datetime | None) -> float | None:
    return None if moment is None else moment.timestamp()
