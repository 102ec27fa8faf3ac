"""The books' metrics. Every label's values come from the desk file, so a feed can add no series."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any

from prometheus_client import Metric
from prometheus_client.registry import Collector

from monitor.engine.status import Plain

ZONES = {"green": 0, "amber": 1, "red": 2}
MAX_CONTRIBUTIONS = 10

HELP = {
    "var": "Value at risk, in the book's currency.",
    "es": "Expected shortfall, in the book's currency.",
    "pnl": "The day's profit or loss so far, in the book's currency.",
    "gross_exposure": "The sum of the holdings' absolute values.",
    "var_contribution": "An instrument's part of the live VaR at the top level; the largest ten.",
    "stress_loss": "The loss in a named scenario.",
    "unmodelled_positions": "Positions that VaR and ES leave out for want of history.",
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
    "desk_book_info": "Always 1, for each book in the desk file, whichever worker owns it.",
    "book_stopped": "1 if this worker owns the book but can't run it.",
    "last_tick_timestamp_seconds": "The time of the newest tick.",
    "last_close_timestamp_seconds": "The time of the last close.",
    "next_close_timestamp_seconds": "The time at which the open day closes.",
    "close_overdue_seconds": "How long the open day has outlasted its close and grace period.",
    "last_refit_timestamp_seconds": "The close that ends the window of the model's fit.",
}

Sample = tuple[str, Mapping[str, Any], float | None]


class BookMetrics(Collector):
    """`names` are all the desk's books. `now` is the wall clock, or None under event time."""

    def __init__(
        self,
        names: Sequence[str],
        statuses: Mapping[str, Plain],
        stopped: Mapping[str, str],
        now: float | None,
    ) -> None:
        self._names, self._statuses, self._stopped, self._now = names, statuses, stopped, now

    def collect(self) -> Iterator[Metric]:
        families = {
            name: Metric(
                f"tailwatch_{name.removesuffix('_total')}",
                text,
                "counter" if name.endswith("_total") else "gauge",
            )
            for name, text in HELP.items()
        }
        for name in self._names:
            # Not labelled `book`: that label is on a worker's series only if it owns the book.
            families["desk_book_info"].add_sample("tailwatch_desk_book_info", {"name": name}, 1)
        samples = {book: list(_book(s, self._now)) for book, s in self._statuses.items()}
        samples |= {book: [("book_stopped", {}, 1)] for book in self._stopped}
        for book, found in samples.items():
            for name, labels, value in found:
                if value is not None:
                    texts = {"book": book} | {key: str(label) for key, label in labels.items()}
                    families[name].add_sample(f"tailwatch_{name}", texts, float(value))
        return (family for family in families.values() if family.samples)


def _book(status: Plain, now: float | None) -> Iterator[Sample]:
    yield "book_stopped", {}, 0
    yield "degraded", {}, status["degraded"]
    for cause, count in _causes(status).items():
        yield "degraded_reasons", {"cause": cause}, count
    yield "mean_correlation", {}, status["mean_correlation"]
    for moment in ("last_tick", "last_close", "next_close"):
        yield f"{moment}_timestamp_seconds", {}, _seconds(status[moment])
    reached = _seconds(status["watermark"]) if now is None else now
    due = (_seconds(status["next_close"]) or 0.0) + status["grace_seconds"]
    yield "close_overdue_seconds", {}, max((reached or 0.0) - due, 0.0)
    for symbol, instrument in status["instruments"].items():
        yield "stale", {"symbol": symbol}, instrument["stale"]
        yield "volatility", {"symbol": symbol}, instrument["volatility"]
    for fit in status["models"]:
        model, leads = {"model": fit["model"]}, fit["model"] == status["model"]
        yield "model_info", model | {"role": "model" if leads else "challenger"}, 1
        yield "last_refit_timestamp_seconds", model, _seconds(fit["last_refit"])
        yield "refit_failing", model, fit["failure"] is not None
        for symbol, params in [("", fit["params"]), *(fit["series"].items() if leads else ())]:
            for name, value in params.items():
                yield "model_parameter", model | {"symbol": symbol, "parameter": name}, value
    for name, portfolio in status["portfolios"].items():
        for metric, labels, value in _portfolio(portfolio, status["levels"][-1]):
            yield metric, {"portfolio": name, **labels}, value


def _causes(status: Plain) -> dict[str, int]:
    """Tell the doubts that a stale feed explains from the rest, which it must not silence."""
    unmodelled = {symbol for p in status["portfolios"].values() for symbol in p["unmodelled"]}
    about_stale = tuple(f"{symbol} " for symbol in status["stale"] if symbol not in unmodelled)
    counts, cause = {"stale": 0, "other": 0}, "other"
    for reason in status["degraded_reasons"]:
        if not reason.endswith("more instruments likewise"):
            cause = "stale" if reason.startswith(about_stale) else "other"
        counts[cause] += 1
    return counts


def _portfolio(portfolio: Plain, top_level: float) -> Iterator[Sample]:
    for basis, pnl in portfolio["pnl"].items():
        yield "pnl", {"basis": basis}, pnl
    yield "gross_exposure", {}, portfolio["gross"]
    yield "unmodelled_positions", {}, len(portfolio["unmodelled"])
    for risk in portfolio["risk"]:
        labels = {key: risk[key] for key in ("model", "level", "basis")}
        yield "var", labels, risk["var"]
        yield "es", labels, risk["es"]
        if risk["level"] == top_level:
            parts = sorted(risk.get("contributions", {}).items(), key=lambda p: -abs(p[1]["var"]))
            for symbol, part in parts[:MAX_CONTRIBUTIONS]:
                yield "var_contribution", {"symbol": symbol}, part["var"]
    for scenario, loss in portfolio["stress"]["scenarios"].items():
        yield "stress_loss", {"scenario": scenario}, loss
    for limit in portfolio["limits"]:
        yield "limit_utilization_ratio", {"limit": limit["name"]}, limit["utilization"]
    for counts in portfolio["breaches"]:
        labels = {"kind": counts["kind"], "severity": counts["severity"]}
        incidents = [i for i in portfolio["incidents"] if labels.items() <= i.items()]
        yield "breaches_total", labels, counts["total"]
        yield "acknowledgements_total", labels, counts["acknowledged"]
        yield "breaches_open", labels, len(incidents)
        yield "breaches_unacknowledged", labels, sum(not i["acknowledged"] for i in incidents)
    for backtest in portfolio["backtests"]:
        yield from _backtest(backtest)


def _backtest(backtest: Plain) -> Iterator[Sample]:
    labels = {"model": backtest["model"], "level": backtest["level"]}
    yield "backtest_observations", labels, backtest["observations"]
    yield "backtest_exceedances", labels, backtest["exceedances"]
    yield "backtest_history_observations", labels, backtest["from_history"]
    if not backtest["observations"]:
        return
    yield "backtest_zone", labels, ZONES.get(backtest["zone"])
    for test, outcome in backtest["tests"].items():
        yield "backtest_p_value", labels | {"test": test}, outcome["p_value"]
    for loss, value in backtest["losses"].items():
        yield "backtest_loss", labels | {"loss": loss}, value


def _seconds(moment: str | None) -> float | None:
    return None if moment is None else datetime.fromisoformat(moment).timestamp()
