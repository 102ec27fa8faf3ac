"""A finished backtest as tables, JSON and CSV."""

from typing import TextIO

from models.backtest.confidence_set import CONFIDENCE
from models.backtest.ranking import Standing
from monitor.cli.output import Format, print_csv, print_json, print_table, say
from monitor.cli.score_rows import score_row
from monitor.files.tables import write_csv
from monitor.report.comparison import Comparison
from monitor.report.wording import LOSSES, amounts, chance, gate, percent

_GATE_HEADINGS = {"kupiec": "Kupiec", "independence": "Indep.", "dynamic_quantile": "DQ"}


def print_comparison(comparison: Comparison, output: Format) -> None:
    standings = [standing for ranked in comparison.standings.values() for standing in ranked]
    if output is Format.json:
        results = [_identity(one) | one.score | _extras(comparison, one) for one in standings]
        refused = [{"model": model, "reason": why} for model, why in comparison.refused.items()]
        start, end = comparison.span
        print_json({"start": start, "end": end, "results": results, "refused": refused})
    elif output is Format.csv:
        rows = [
            _identity(one) | score_row(one.score) | _extras(comparison, one) for one in standings
        ]
        print_csv((list(row.values()) for row in rows), list(rows[0]))
    else:
        say(f"{comparison.portfolio}.\n{comparison.setting()}")
        for level, ranked in comparison.standings.items():
            say(f"\nVaR {percent(level)}. {comparison.conclusion(level)}\n")
            _print_ranking(comparison, ranked)
        say("\nThe p-values are simulated; together they decide the verdict at 5%.")
        if any(standing.in_confidence_set for standing in standings):
            say(f"* In the {percent(CONFIDENCE)} model confidence set: tied for the lowest loss.")


def write_forecasts(comparison: Comparison, stream: TextIO) -> None:
    """Each model's and level's days in order. A longer period is dated by its first day."""
    rows = (
        (day, model, level, *figures)
        for model, record in comparison.records.items()
        for column, level in enumerate(comparison.standings)
        for day, *figures in zip(
            comparison.days[record.rows].astype(str).tolist(),
            record.pnl.tolist(),
            record.var[:, column].tolist(),
            record.es[:, column].tolist(),
            strict=True,
        )
    )
    write_csv(rows, ["date", "model", "level", "pnl", "var", "es"], stream)


def _identity(standing: Standing) -> dict[str, object]:
    return {"model": standing.model, "level": standing.level, "rank": standing.rank}


def _extras(comparison: Comparison, standing: Standing) -> dict[str, object]:
    return {
        "in_confidence_set": standing.in_confidence_set,
        "sener_share": standing.sener_share,
        "failed_fits": len(comparison.records[standing.model].failures),
    }


def _print_ranking(comparison: Comparison, ranked: list[Standing]) -> None:
    losses = amounts(standing.score["losses"][comparison.loss] for standing in ranked)
    rows = []
    for standing, loss in zip(ranked, losses, strict=True):
        score = standing.score
        rows.append(
            [
                str(standing.rank),
                standing.model,
                f"{score['exceedances']:,}",
                f"{score['observations'] * (1 - standing.level):,.1f}",
                score["zone"] or "-",
                *(chance(score["tests"][name].get("simulated_p_value")) for name in _GATE_HEADINGS),
                loss + (" *" if standing.in_confidence_set else "  "),
                gate(score),
            ]
        )
    header = ["Rank", "Model", "Exceeded", "Expected", "Zone", *_GATE_HEADINGS.values()]
    loss = LOSSES[comparison.loss]
    print_table(rows, [*header, f"{loss[0].upper()}{loss[1:]} loss", "Verdict"], left=(1, 4, 9))
