"""The demo's closing tables, from the events of its run."""

from collections import Counter
from typing import Any

from models.backtest.score import verdict
from monitor.cli.output import print_table
from monitor.engine.measure.track_record import TrackRecord

Event = dict[str, Any]

_MEASURES = {
    "var": "VaR",
    "es": "ES",
    "loss": "day's loss",
    "stress": "stress loss",
    "gross": "gross exposure",
}


def print_summary(events: list[Event], record: TrackRecord, model: str, level: float) -> None:
    results = [event["data"] for event in events if event["type"] == "tailwatch.result"]
    days = sorted({result["day"] for result in results})
    percent, expected = f"{level * 100:g}%", len(days) * (1 - level)
    print(
        f"Tailwatch watched portfolios of the S&P 500, NASDAQ and oil through {days[0][:4]}.\n"
        f"Each evening it forecast the next day's {percent} VaR: the loss, in dollars, that\n"
        f"should be passed on only about {expected:.1f} of these {len(days)} days.\n"
    )
    print(f"Days that closed with a loss past the {percent} VaR")
    exceeded = [
        r for r in results if (r["model"], r["level"], r["exceeded"]) == (model, level, True)
    ]
    print_table(
        ([r["day"], r["portfolio"], f"{-r['pnl']:,.0f}", f"{r['var']:,.0f}"] for r in exceeded),
        ["Day", "Portfolio", "Loss", "VaR"],
        left=(0, 1),
    )
    print("\nBreaches, raised as they happened")
    _print_breaches([e for e in events if e["type"].endswith((".opened", ".escalated"))])
    print(f"\nBacktest verdicts at {percent}, over the last 250 days")
    pairs = dict.fromkeys((r["portfolio"], r["model"]) for r in results)
    last = {pair: record.score((*pair, level)) for pair in pairs}
    print_table(
        (
            [
                *(portfolio, spec, str(score["exceedances"]), score["zone"]),
                *(_p_value(score, "kupiec"), _p_value(score, "conditional_coverage")),
                _verdict(score, level),
            ]
            for (portfolio, spec), score in last.items()
        ),
        ["Portfolio", "Model", "Past VaR", "Light", "Kupiec", "Christoffersen", "Verdict"],
        left=(0, 1, 3, 6),
    )
    print(
        f"\n`{model}` is the book's model; the others are challengers, scored beside it.\n"
        "Kupiec tests how often VaR was passed; Christoffersen also whether it came in runs:\n"
        "a p-value under 0.05 counts against the model.\n\n"
        "Next: `tailwatch demo --serve` shows the console; `--write DIR` saves these files."
    )


def _print_breaches(breaches: list[Event]) -> None:
    first: dict[tuple[str, str], str] = {}
    counts = Counter[tuple[str, str]]()
    for event in breaches:
        data = event["data"]
        if data["kind"] == "var_exceeded":
            what = f"loss passed the {data['level'] * 100:g}% VaR during the day"
        else:
            line = "limit" if data["severity"] == "limit" else "warning level"
            what = f"{_MEASURES[data['measure']]} passed its {line} of {data['threshold']:,.0f}"
        counts[data["portfolio"], what] += 1
        first.setdefault((data["portfolio"], what), event["time"][:10])
    print_table(
        ([*key, str(counts[key]), first[key]] for key in sorted(counts)),
        ["Portfolio", "What", "Times", "First on"],
        left=(0, 1, 3),
    )


def _verdict(score: dict[str, Any], level: float) -> str:
    short = verdict(score, level).partition(":")[0]
    return "Fails, those days were foreseeable" if short == "Fails" else short


def _p_value(score: dict[str, Any], test: str) -> str:
    value = score["tests"][test]["p_value"]
    return "n/a" if value is None else "<0.001" if value < 0.001 else f"{value:.3f}"
