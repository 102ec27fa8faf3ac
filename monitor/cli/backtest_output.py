"""A finished backtest as tables, JSON and CSV."""

from models.backtest.confidence_set import CONFIDENCE
from models.backtest.ranking import Rank
from monitor.analysis.backtest import BacktestResult
from monitor.analysis.score_rows import score_row
from monitor.cli.output import Format, print_csv, print_json, print_table, say
from monitor.report.comparison import Comparison
from monitor.report.wording import LOSSES, amounts, chance, gate, percent

_GATE_HEADINGS = {"kupiec": "Kupiec", "independence": "Indep.", "dynamic_quantile": "DQ"}


def print_backtest(found: BacktestResult, output: Format) -> None:
    if output is Format.json:
        print_json(found.to_dict())
    elif output is Format.csv:
        rows = found._standings(score_row)
        print_csv((list(row.values()) for row in rows), list(rows[0]))
    else:
        comparison = found._comparison
        say(f"{comparison.portfolio}.\n{comparison.setting()}")
        for level, ranked in comparison.standings.items():
            say(f"\n{comparison.summary(level)}\n")
            _print_ranking(comparison, ranked)
        say("\nThe p-values are simulated; together they decide the verdict at 5%.")
        if any(one.in_confidence_set for ranked in comparison.standings.values() for one in ranked):
            say(f"* In the {percent(CONFIDENCE)} model confidence set: tied for the lowest loss.")


def _print_ranking(comparison: Comparison, ranked: list[Rank]) -> None:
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
