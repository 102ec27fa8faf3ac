"""A finished backtest, and what it comes to in plain words."""

from dataclasses import dataclass

from models.backtest.confidence_set import CONFIDENCE
from models.backtest.ranking import Rank
from models.backtest.records import Backtest, Rolled
from models.backtest.score import NEVER_EXCEEDED, verdict
from models.catalogue import Spec
from monitor.files.history.prices import Days
from monitor.report.wording import LOSSES, counted, objection, percent


@dataclass(frozen=True, eq=False)
class Comparison:
    """`days` dates the rows of the returns, and `portfolio` says in words what was held.

    `standings` has each level's models in order of rank. `refused` are the models with no
    record, and why. `doubted` are the holdings whose prices have a finding or a long gap.
    """

    days: Days
    backtest: Backtest
    specs: dict[str, Spec]
    portfolio: str
    loss: str
    records: dict[str, Rolled]
    standings: dict[float, list[Rank]]
    refused: dict[str, str]
    warnings: tuple[str, ...]
    doubted: list[str]

    @property
    def span(self) -> tuple[str, str]:
        """The first and the last day that was forecast."""
        rows = self.backtest.plan.rows
        return str(self.days[rows[0]]), str(self.days[rows[-1] + self.backtest.plan.horizon - 1])

    def setting(self) -> str:
        plan = self.backtest.plan
        what = "One-day forecasts"
        if plan.horizon > 1:
            what = f"Forecasts for {plan.horizon}-day periods that don't overlap,"
        return (
            f"{what} from {self.span[0]} to {self.span[1]}, with a window of {plan.window:,} "
            f"returns and a refit every {counted(plan.refit, 'day').removeprefix('1 ')}."
        )

    def verdict(self, standing: Rank) -> str:
        return verdict(
            standing.score, standing.level, "period" if self.backtest.plan.horizon > 1 else "day"
        )

    def summary(self, level: float) -> str:
        """The conclusion, with all that speaks against it."""
        best, conclusion = self.standings[level][0].score, self.conclusion(level)
        if best["passed"] and not best["exceedances"] and NEVER_EXCEEDED not in conclusion:
            conclusion += NEVER_EXCEEDED
        return f"VaR {percent(level)}. {conclusion} {objection(best)}".rstrip()

    def conclusion(self, level: float) -> str:
        """Which model to trust at a level."""
        best, *others = standings = self.standings[level]
        if not others or best.score["passed"] is None:
            return self.verdict(best)
        passing = [standing for standing in standings if standing.score["passed"]]
        name = f"'{best.model}'"
        loss = f"lowest {LOSSES[self.loss]} loss"
        if not passing:
            return (
                f"No model passes at {percent(level)}, so trust none as it stands. "
                f"Of the {len(standings)}, {name} has the {loss}."
            )
        if len(passing) == 1:
            return f"Of {len(standings)} models, only {name} passes at {percent(level)}."
        text = (
            f"{len(passing)} of {len(standings)} models pass at {percent(level)}, and of those "
            f"{name} has the {loss}."
        )
        if not best.in_confidence_set:
            return text
        if tied := [standing.model for standing in passing[1:] if standing.in_confidence_set]:
            rivals = f"'{tied[0]}'" if len(tied) == 1 else f"{len(tied)} of the others"
            return f"{text} Its lead over {rivals} may be chance."
        return f"{text} Its lead over the rest is clear at {percent(CONFIDENCE)} confidence."
